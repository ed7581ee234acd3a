//! Visits what one version changed, for the commands that print it.

use varvemap::{Snapshot, Store, Version};

/// A key whose value differs between two states.
pub struct Difference<'a> {
    pub keyspace: &'a str,
    pub key: &'a [u8],
    pub old: Option<&'a [u8]>,
    pub new: Option<&'a [u8]>,
}

/// Visits what turns the state `from` into the state `to`. `None` is the state with no key.
pub fn for_each_difference<E: From<varvemap::Error>>(
    from: Option<&Snapshot>,
    to: &Snapshot,
    mut visit: impl FnMut(Difference) -> Result<(), E>,
) -> Result<(), E> {
    if let Some(from) = from {
        for change in from.diff(to) {
            let change = change?;
            let (old, new) = (change.old.as_deref(), change.new.as_deref());
            visit(Difference { keyspace: &change.keyspace, key: &change.key, old, new })?;
        }
        return Ok(());
    }
    for keyspace in to.keyspaces()? {
        let mut rows = to.keyspace(&keyspace).iter();
        while let Some((key, value)) = rows.next_ref().transpose()? {
            visit(Difference { keyspace: &keyspace, key, old: None, new: Some(value) })?;
        }
    }
    Ok(())
}

/// The state before the kept version `version`, if that is kept too.
pub fn state_before(store: &Store, version: Version) -> varvemap::Result<Option<Snapshot>> {
    let listed = store.versions(..version).next_back().transpose()?.map(|info| info.version);
    // The empty version 0 is never listed.
    let before = listed.or((store.oldest() < version).then(|| store.oldest()));
    before.map(|before| store.snapshot_at(before)).transpose()
}
