//! The bytes of one file. `design/format.md` gives the layout.
//!
//! Update, index and base files share one format: values, sorted tables of fixed-width rows, and
//! a directory. A file never changes once it is finished. No byte of it reaches a caller before
//! its checksum has passed, and no length is trusted before it is known to fit in the file.

mod area;
mod block;
mod builder;
mod check;
mod chunked;
mod cursor;
mod directory;
mod entry;
pub(crate) mod envelope;
mod file;
mod inspect;
mod layout;
mod lookup;
mod merge;
mod stamp;
pub(crate) mod value;
mod versions;
pub(crate) mod wire;
mod writer;

pub(crate) use area::Scratch;
pub(crate) use check::Salvaged;
pub(crate) use chunked::{CHUNK, Chunks};
pub(crate) use cursor::Direction;
pub(crate) use directory::{BaseRole, Lineage, Role, UpdateRole};
pub(crate) use entry::{Entry, Row, Window};
pub(crate) use file::DataFile;
pub(crate) use lookup::Table;
pub(crate) use merge::Merge;
pub(crate) use stamp::{FileNo, Mark, Stamp, Totals};
pub(crate) use versions::tag_key;
pub(crate) use writer::Writer;
