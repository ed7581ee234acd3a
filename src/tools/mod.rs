//! Work on a store's files as a whole: copying, checking, salvaging and describing them.

mod check_pack;
mod copy;
mod copy_target;
mod describe;
mod inspect;
mod repair;
mod report;
mod verify;

pub use report::{Problem, Report};
#[cfg(feature = "remote")]
pub(crate) use {check_pack::check_part, copy_target::CopyTarget};
