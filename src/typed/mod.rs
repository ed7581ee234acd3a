//! Typed tables: keyspaces whose keys and values are Rust types.
//!
//! This is a layer over batches and snapshots, and knows nothing of files. A table's rows live in
//! the keyspace of its name, and one row of `.tables` records how they are encoded. Encodings,
//! names and that record are stored data and never change; `design/tables.md` specifies them.

#[cfg(feature = "bincode")]
mod bincode;
mod bulk;
mod codec;
#[cfg(feature = "bincode")]
mod guard;
mod iter;
#[cfg(feature = "json")]
mod json;
mod key;
mod lookup;
mod range;
mod read;
mod record;
mod table;
mod transaction;
mod write;

#[cfg(feature = "bincode")]
pub use self::bincode::Bincode;
pub use bulk::TableBulk;
pub use codec::{Codec, Raw};
pub use iter::{TableHistory, TableIter, TableKeys};
#[cfg(feature = "json")]
pub use json::Json;
pub use key::TableKey;
pub use lookup::{AsKey, KeyPrefix};
pub use range::TableRange;
pub use read::TableView;
pub use table::Table;
pub use transaction::TransactionTable;
pub use write::TableBatch;
