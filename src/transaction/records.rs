//! The records of the typed tables that a transaction writes.
//!
//! A commit writes a record only if the head lacks it, as for a batch. The transaction's own state
//! must show the same, so a record that it would lack is among its writes, but not in its batch.

use std::sync::Arc;

use crate::batch::Batch;
use crate::key::{RECORDS_KEYSPACE, keyspace_prefix};
use crate::overlay::Writes;
use crate::slice::Slice;

#[derive(Clone, Default)]
pub(super) struct TableRecords(Arc<Vec<Record>>);

#[derive(Clone)]
struct Record {
    table: &'static str,
    /// The stored key of its row.
    key: Vec<u8>,
    text: Slice,
    /// Whether the row is among the writes only because the base lacks it.
    is_implied: bool,
}

impl TableRecords {
    /// Declares a table. `is_shown` says whether the transaction's state has the record already.
    pub fn declare(
        &mut self,
        writes: &mut Writes,
        table: &'static str,
        text: &str,
        is_shown: bool,
    ) {
        if self.0.iter().any(|record| record.table == table && record.text == text) {
            return;
        }
        let key = [&keyspace_prefix(RECORDS_KEYSPACE), table.as_bytes()].concat();
        let (text, is_implied) =
            (Slice::from(text.as_bytes()), !is_shown && writes.get(&key).is_none());
        if !is_shown {
            writes.set(&key, Some(text.clone()));
        }
        Arc::make_mut(&mut self.0).push(Record { table, key, text, is_implied });
    }

    /// Follows an untyped write to the keys that it `touched`. A declared record cannot be deleted.
    pub fn after_write(&mut self, writes: &mut Writes, touched: impl Fn(&[u8]) -> bool) {
        for record in Arc::make_mut(&mut self.0).iter_mut().filter(|record| touched(&record.key)) {
            record.is_implied = false;
            if writes.get(&record.key) == Some(None) {
                writes.set(&record.key, Some(record.text.clone()));
            }
        }
    }

    #[inline]
    pub fn is_implied(&self, key: &[u8]) -> bool {
        self.0.iter().any(|record| record.is_implied && record.key == key)
    }

    pub fn declare_in(&self, batch: &mut Batch) {
        for record in self.0.iter() {
            batch.declare(RECORDS_KEYSPACE, record.table.as_bytes(), &record.text);
        }
    }
}
