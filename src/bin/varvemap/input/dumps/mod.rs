//! One state of a store, as a program printed it.
//!
//! A program's output has no stray lines and always ends its last one, so these readers are
//! stricter than those of files that people save.

mod ldb;
mod mdb;
mod scan;

pub use self::ldb::Ldb;
pub use self::mdb::Mdb;
pub use self::scan::Scan;
