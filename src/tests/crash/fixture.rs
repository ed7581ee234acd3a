//! A small store whose contents follow from its version ids, for the single cases.

use std::sync::Mutex;

use crate::fs::sim::SimDisk;
use crate::pack::PackNo;
use crate::sync::lock;
use crate::tuning::Tuning;
use crate::{Batch, Durability, Options, Store, Version};

pub(super) const HOME: &str = "/ledger";

pub(super) fn options(disk: &SimDisk, durability: Durability) -> Options {
    Options::new().durability(durability).on(disk.shared(), Tuning::tiny())
}

pub(super) fn open(disk: &SimDisk) -> Store {
    options(disk, Durability::Sync).open(HOME).unwrap()
}

/// A new store with the versions from 1 to `head`.
pub(super) fn filled(durability: Durability, head: Version) -> (SimDisk, Store) {
    let disk = SimDisk::new(head);
    let store = options(&disk, durability).open(HOME).unwrap();
    for version in 1..=head {
        store.commit(&batch(version)).unwrap();
    }
    (disk, store)
}

/// Overwrites one key with a value of several pages.
pub(super) fn batch(version: Version) -> Batch {
    let mut batch = Batch::new();
    batch.put("key", value(version));
    batch
}

fn value(version: Version) -> Vec<u8> {
    format!("version {version:04}").repeat(150).into_bytes()
}

/// Checks the head, and the value at each kept version.
#[track_caller]
pub(super) fn assert_whole(store: &Store, head: Version) {
    assert_eq!(store.head(), head);
    for version in store.oldest().max(1)..=head {
        assert_eq!(
            store.snapshot_at(version).unwrap().get("key").unwrap().unwrap(),
            value(version)
        );
    }
}

/// The pack of a version, which has it to itself, until the first crash or rollback.
pub(super) fn update_file(version: Version) -> String {
    format!("{HOME}/{}", PackNo(version).name())
}

/// Keeps the warnings and errors about folders that a test has asked for.
struct Logger(Mutex<Vec<(&'static str, String)>>);

static LOGGER: Logger = Logger(Mutex::new(Vec::new()));

impl log::Log for Logger {
    fn enabled(&self, _: &log::Metadata<'_>) -> bool {
        true
    }

    fn log(&self, record: &log::Record<'_>) {
        let line = record.args().to_string();
        for (_, lines) in lock(&self.0).iter_mut().filter(|(folder, _)| line.contains(folder)) {
            *lines += &line;
        }
    }

    fn flush(&self) {}
}

/// Starts to listen for a folder that no other test uses. The result takes what was logged so far.
pub(super) fn listen(folder: &'static str) -> impl Fn() -> String {
    // Only the first test to come here sets it.
    let _ = log::set_logger(&LOGGER);
    log::set_max_level(log::LevelFilter::Warn);
    let mut folders = lock(&LOGGER.0);
    let index = folders.len();
    folders.push((folder, String::new()));
    move || std::mem::take(&mut lock(&LOGGER.0)[index].1)
}
