//! One folder's names: in the cache, on the disk, and on their way between the two.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::inode::Inode;

type Names = BTreeMap<Arc<str>, Inode>;

/// A change that reaches the disk whole or not at all. A rename within a folder does both parts.
#[derive(Clone, Debug)]
struct Change {
    remove: Option<Arc<str>>,
    set: Option<(Arc<str>, Inode)>,
}

impl Change {
    fn apply(&self, names: &mut Names) {
        if let Some(name) = &self.remove {
            names.remove(name);
        }
        names.extend(self.set.clone());
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Entries {
    cached: Arc<Names>,
    stored: Arc<Names>,
    unsynced: Vec<Change>,
}

impl Entries {
    pub fn get(&self, name: &str) -> Option<Inode> {
        self.cached.get(name).copied()
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, Inode)> {
        self.cached.iter().map(|(name, inode)| (&**name, *inode))
    }

    /// Every inode that a crash could leave in this folder.
    pub fn possible(&self) -> impl Iterator<Item = Inode> {
        let unsynced = self.unsynced.iter().filter_map(|change| Some(change.set.as_ref()?.1));
        self.stored.values().copied().chain(unsynced)
    }

    pub fn is_at_risk(&self) -> bool {
        !self.unsynced.is_empty()
    }

    pub fn change(&mut self, remove: Option<&str>, set: Option<(&str, Inode)>) {
        let set = set.map(|(name, inode)| (name.into(), inode));
        let change = Change { remove: remove.map(Arc::from), set };
        change.apply(Arc::make_mut(&mut self.cached));
        self.unsynced.push(change);
    }

    pub fn sync(&mut self) {
        self.stored = Arc::clone(&self.cached);
        self.unsynced.clear();
    }

    pub fn after_power_cut(&self, mut keeps: impl FnMut() -> bool) -> Self {
        let mut stored = Arc::clone(&self.stored);
        for change in self.unsynced.iter().filter(|_| keeps()) {
            change.apply(Arc::make_mut(&mut stored));
        }
        Self { cached: Arc::clone(&stored), stored, unsynced: Vec::new() }
    }
}
