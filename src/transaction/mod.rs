//! Transactions: writes in memory over a base, checked against the head when they are committed.
//!
//! `overlay` holds the writes and the record of reads, and `read` reads through them. This folder
//! has the public types, the rules of conflict, and what becomes of a state that others stand on.
//! `design/transactions.md` gives the reasons.

mod commit;
mod conflict;
mod fold;
mod handle;
mod keyspace;
mod records;

pub use handle::Transaction;
pub use keyspace::TransactionKeyspace;
