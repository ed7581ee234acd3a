//! The stock: empty packs whose names are already durable, so that a commit needs one sync.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::error::{Error, Result};
use crate::fs::Dir;
use crate::pack::{PackNo, address};
use crate::sync::{LockOrder, OrderedMutex};

/// Makes the empty files of the next packs before commits need them.
#[derive(Debug)]
pub(super) struct Stock {
    dir: Dir,
    /// The most files that are made at once.
    most: u64,
    /// The files from the next pack's up to this one are ready. Zero until the first commit.
    end: AtomicU64,
    making: OrderedMutex<Making>,
}

#[derive(Debug, Default)]
struct Making {
    /// How many files were made last time. It starts small, for programs that commit once.
    batch: u64,
    /// No file from this one on has been made.
    made_end: PackNo,
    /// The last subfolder whose name was made durable.
    folder: String,
}

/// Tells the stock where the log stands.
pub(super) trait PackNumbers {
    fn next_pack(&self) -> PackNo;
    /// Has a manifest open the numbers below `end`, since recovery looks at no others.
    fn open_below(&self, end: PackNo) -> Result<()>;
}

impl Stock {
    pub fn new(dir: Dir, most: u64) -> Self {
        Self {
            dir,
            most,
            end: AtomicU64::new(0),
            making: OrderedMutex::new(LockOrder::Stock, Making::default()),
        }
    }

    /// Makes sure that the file of the next pack is ready.
    pub fn ensure(&self, numbers: &impl PackNumbers) -> Result<()> {
        if numbers.next_pack().0 >= self.end.load(Ordering::Acquire) {
            self.refill(&mut self.making.lock(), 1, numbers)?;
        }
        Ok(())
    }

    /// Makes the stock anew, since some of it is gone.
    pub fn remake(&self, numbers: &impl PackNumbers) -> Result<()> {
        let mut making = self.making.lock();
        (making.batch, making.folder) = (0, String::new());
        self.end.store(0, Ordering::Release);
        self.refill(&mut making, 1, numbers).map(drop)
    }

    /// Makes more files if commits are using them up. Returns whether it did.
    pub fn top_up(&self, numbers: &impl PackNumbers) -> Result<bool> {
        let mut making = self.making.lock();
        let wanted = making.batch;
        self.refill(&mut making, wanted, numbers)
    }

    /// Calls `then` with the numbers of the files that may be waiting for a commit.
    pub fn with_waiting<T>(
        &self,
        numbers: &impl PackNumbers,
        then: impl FnOnce(PackNo, PackNo) -> T,
    ) -> T {
        let (making, next) = (self.making.lock(), numbers.next_pack());
        then(next, making.made_end.max(next))
    }

    fn refill(&self, making: &mut Making, wanted: u64, numbers: &impl PackNumbers) -> Result<bool> {
        let next = numbers.next_pack().0;
        let start = self.end.load(Ordering::Acquire).max(next);
        if start - next >= wanted {
            return Ok(false);
        }
        // After a failure it starts small again, as there may be only a few inodes left.
        let batch = (2 * std::mem::take(&mut making.batch)).clamp(2, self.most);
        let end = start + batch;
        numbers.open_below(PackNo(end))?;
        making.made_end = making.made_end.max(PackNo(end));
        for number in start..end {
            let (name, folder) = (PackNo(number).name(), address::folder(number));
            if making.folder != folder {
                self.dir.ensure_folder(&folder)?;
                making.folder.clone_from(&folder);
            }
            self.dir.in_folder(&name, || self.dir.create(&name))?;
            if number + 1 == end || address::folder(number + 1) != folder {
                self.dir.sync(&folder).map_err(Error::halts_unless_unopened)?;
            }
        }
        making.batch = batch;
        self.end.store(end, Ordering::Release);
        Ok(true)
    }
}
