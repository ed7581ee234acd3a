//! Commits pieces: a version of one piece as a `Batch`, and a longer one as a `Bulk`.

use varvemap::{Batch, Bulk, Result, Store};

use super::piece::{Change, Description, Piece};

#[derive(Default)]
pub struct Committer {
    batch: Batch,
    /// The version whose last piece has not come. Dropping it leaves no trace.
    bulk: Option<Bulk>,
}

impl Committer {
    pub fn take(&mut self, store: &Store, piece: &Piece) -> Result<()> {
        match (self.bulk.take(), &piece.end) {
            (None, Some(description)) => self.commit_batch(store, piece, description),
            (None, None) => self.extend_bulk(store.bulk()?, piece),
            (Some(bulk), _) => self.extend_bulk(bulk, piece),
        }
    }

    fn commit_batch(
        &mut self,
        store: &Store,
        piece: &Piece,
        description: &Description,
    ) -> Result<()> {
        let batch = &mut self.batch;
        batch.clear();
        for Change { keyspace, key, value, .. } in piece.changes() {
            let mut keyspace = batch.keyspace(keyspace);
            match value {
                Some(value) => keyspace.put(key, value),
                None => keyspace.delete(key),
            };
        }
        if let Some(version) = description.version {
            batch.set_version(version);
        }
        if let Some(tag) = &description.tag {
            batch.set_tag(tag);
        }
        if let Some(time) = description.time {
            batch.set_time(time);
        }
        store.commit(batch).map(drop)
    }

    fn extend_bulk(&mut self, mut bulk: Bulk, piece: &Piece) -> Result<()> {
        for change in piece.changes() {
            bulk.set_keyspace(change.keyspace);
            change.write_to(&mut bulk)?;
        }
        let Some(description) = &piece.end else {
            self.bulk = Some(bulk);
            return Ok(());
        };
        description.apply_to(&mut bulk);
        bulk.commit().map(drop)
    }
}
