//! Packs: the files that hold update files, back to back. `design/format.md` gives the layout.
//!
//! A sequence number says when a commit happened, and a [`PackAddress`] says where it lies. So an
//! update file, here called a *member*, can move to another pack and no index changes. A closed
//! pack of many members ends in a *member table* of their offsets, which is no key table.
//!
//! - A finished member never changes, and only the handle that made a pack appends to it.
//! - Each member's frame is bound to its pack and its offset, so that no copy of one counts.

pub(crate) mod address;
mod file;
mod format1;
mod frame;
mod list;
mod member;
mod offsets;
mod record;
mod walk;
mod writer;

pub(crate) use address::{PackAddress, PackNo};
pub(crate) use file::Pack;
pub(crate) use frame::{FIRST_MEMBER, Frame, PackHeader};
pub(crate) use list::PackList;
pub(crate) use member::{NewMember, UpdateFile, start_member};
pub(crate) use record::{PackRecord, is_member_table};
pub(crate) use walk::{Frames, Step};
pub(crate) use writer::PackWriter;
