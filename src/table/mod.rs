//! The bytes of one file. `design/format.md` gives the layout.
//!
//! Update, index and base files share one format: values, sorted tables of fixed-width rows, and
//! a directory. A file never changes once it is finished. No byte of it reaches a caller before
//! its checksum has passed, and no length is trusted before it is known to fit in the file.

mod block;
mod builder;
mod check;
mod check_lifespans;
mod chunked;
mod commit;
mod cursor;
mod directory;
mod entry;
pub(crate) mod envelope;
mod fences;
mod file;
mod inspect;
mod key_table;
mod layout;
mod lifespan;
mod live;
mod lz4;
mod memtable;
mod merge;
mod older;
mod pages;
mod partition;
mod row_pages;
mod seq;
mod small;
mod store_dir;
mod stretch;
pub(crate) mod value;
mod versions;
pub(crate) mod wire;
mod writer;

pub(crate) use check::{Cost, Salvaged};
pub(crate) use chunked::{CHUNK, Chunks};
pub(crate) use commit::{CommitMeta, CommitPosition, RunningTotals};
pub(crate) use cursor::Direction;
pub(crate) use directory::{BaseRole, Directory, FileRole, StoreIdentity, UpdateRole};
pub(crate) use entry::Entry;
pub(crate) use file::DataFile;
pub(crate) use key_table::KeyTable;
pub(crate) use live::{LiveMerge, LiveRows};
pub(crate) use memtable::Memtable;
pub(crate) use merge::Merge;
pub(crate) use older::{OlderKeys, OlderTables};
pub(crate) use pages::PageBuffer;
pub(crate) use partition::Partition;
pub(crate) use seq::{SeqNo, SeqRange};
pub(crate) use small::{MAX_SMALL_ROWS, SmallCommit, SmallRows};
pub(crate) use store_dir::StoreDir;
pub(crate) use versions::tag_key;
pub(crate) use writer::{Body, DataFileWriter};
