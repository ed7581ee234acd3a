//! The model of a transaction: its base, its writes, its reads, and the rules of conflict.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::path::PathBuf;
use std::rc::Rc;
use std::time::SystemTime;

use crate::Version;
use crate::tests::reference::{Action, Bounds, FullKey, State, Timeline, contains};

#[derive(Clone)]
pub(super) enum ModelBase {
    Committed(Timeline),
    Pending(Rc<PendingModel>),
}

#[derive(Clone)]
pub(super) struct PendingModel {
    /// The folder of the store that its base came from.
    pub home: PathBuf,
    pub base: ModelBase,
    pub actions: Vec<Action>,
    pub version: Option<Version>,
    pub tag: Option<Vec<u8>>,
    pub time: SystemTime,
    /// Shared with the clones and the snapshots that have the same writes.
    pub fate: Rc<RefCell<Fate>>,
    /// Shared with all clones and snapshots.
    pub reads: Rc<RefCell<Reads>>,
}

#[derive(Default)]
pub(super) struct Fate {
    /// Each commit of these writes, and whether it went on its own base.
    pub commits: Vec<(State, bool)>,
    /// The history up to the last one that did.
    pub became: Option<Timeline>,
}

#[derive(Default)]
pub(super) struct Reads {
    pub keys: BTreeSet<FullKey>,
    pub stretches: Vec<(String, Bounds)>,
    pub everything: bool,
}

/// Why a commit does or does not conflict.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Verdict {
    OnItsBase,
    ReadsStillHold,
    KeyDiffers,
    StretchDiffers,
    ReadEverything,
    BaseNotCommitted,
    BaseDiscarded,
    /// Only this handle still knows, as the versions around it were cleaned up.
    BaseDiscardedLongAgo,
}

impl Verdict {
    pub const EVENTS: [(Self, &str); 8] = [
        (Self::OnItsBase, "a transaction that goes on its base"),
        (Self::ReadsStillHold, "a transaction whose reads hold on a later head"),
        (Self::KeyDiffers, "a transaction's conflict over a key"),
        (Self::StretchDiffers, "a transaction's conflict over a stretch"),
        (Self::ReadEverything, "a transaction's conflict after a read of everything"),
        (Self::BaseNotCommitted, "a transaction's conflict with a base that is not committed"),
        (Self::BaseDiscarded, "a transaction's conflict with a discarded base"),
        (Self::BaseDiscardedLongAgo, "a transaction's conflict with a base discarded long ago"),
    ];

    pub fn conflicts(self) -> bool {
        !matches!(self, Self::OnItsBase | Self::ReadsStillHold)
    }
}

impl ModelBase {
    pub fn state(&self) -> State {
        match self {
            Self::Committed(past) => past.head().clone(),
            Self::Pending(pending) => pending.state(),
        }
    }

    /// What `history` lists of it.
    fn past(&self) -> Timeline {
        match self {
            Self::Committed(past) => past.clone(),
            Self::Pending(pending) => {
                pending.fate.borrow().became.clone().unwrap_or_else(|| pending.past())
            }
        }
    }

    pub fn depth(&self) -> usize {
        if let Self::Pending(pending) = self { 1 + pending.base.depth() } else { 0 }
    }
}

impl PendingModel {
    pub fn on(base: ModelBase, home: PathBuf, time: SystemTime) -> Self {
        let (actions, version, tag, fate, reads) = Default::default();
        Self { home, base, actions, version, tag, time, fate, reads }
    }

    /// The version that it would make on its base.
    pub fn state(&self) -> State {
        let base = self.base.state();
        let next = base.after(&self.actions);
        let (version, time) = (self.version.unwrap_or(next.version), self.time.max(base.time));
        State { version, tag: self.tag.clone(), time, ..next }
    }

    pub fn past(&self) -> Timeline {
        self.base.past().with(self.state())
    }

    pub fn has_bad_id(&self) -> bool {
        let base = self.base.state();
        base.is_committed() && self.version.is_some_and(|version| version <= base.version)
    }

    /// Notes a point read, unless its own writes answer it.
    pub fn note_key(&self, key: &FullKey) {
        let answers = |action: &Action| match action {
            Action::Put(other, _) | Action::Delete(other) => other == key,
            Action::DeleteRange(space, bounds) => *space == key.0 && contains(bounds, &key.1),
        };
        if !self.actions.iter().any(answers) {
            self.reads.borrow_mut().keys.insert(key.clone());
        }
    }

    /// Judges a commit. `discarded` has the fingerprints that this handle rolled back.
    pub fn verdict(&self, timeline: &Timeline, discarded: &BTreeSet<u128>) -> Verdict {
        let became = match &self.base {
            ModelBase::Committed(past) => vec![(past.head().clone(), true)],
            ModelBase::Pending(pending) => pending.fate.borrow().commits.clone(),
        };
        let shows = |state: &State| state.is_committed() && timeline.has_rolled_back(state);
        let is_gone = |state: &State| shows(state) || discarded.contains(&state.fingerprint());
        let Some((under, is_exact)) = became.iter().find(|(state, _)| !is_gone(state)) else {
            return match became.last() {
                None => Verdict::BaseNotCommitted,
                Some((state, _)) if shows(state) => Verdict::BaseDiscarded,
                Some(_) => Verdict::BaseDiscardedLongAgo,
            };
        };
        let (reads, differences) = (self.reads.borrow(), self.base.state().diff(timeline.head()));
        let is_passed = |(space, key): &FullKey| {
            reads.stretches.iter().any(|(name, bounds)| **name == **space && contains(bounds, key))
        };
        if *is_exact && under.fingerprint() == timeline.head().fingerprint() {
            Verdict::OnItsBase
        } else if reads.everything {
            Verdict::ReadEverything
        } else if differences.iter().any(|(key, ..)| reads.keys.contains(key)) {
            Verdict::KeyDiffers
        } else if differences.iter().any(|(key, ..)| is_passed(key)) {
            Verdict::StretchDiffers
        } else {
            Verdict::ReadsStillHold
        }
    }
}
