//! Work on a store's files as a whole: copying, checking, salvaging and describing them.

mod check_pack;
mod copy;
mod describe;
mod inspect;
mod repair;
mod report;
mod verify;

pub use report::{Problem, Report};
