//! What Linux knows about this process, its files and its disk.

use std::collections::HashSet;
use std::fs::{self, File, Metadata};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

/// The unit of `st_blocks` and of a device's statistics, whatever its real sectors are.
const SECTOR: u64 = 512;

/// Bytes that this process has sent towards the disk.
pub fn bytes_written() -> Result<u64> {
    let text = fs::read_to_string("/proc/self/io")?;
    let count = text.lines().find_map(|line| line.strip_prefix("write_bytes: "));
    Ok(count.context("/proc/self/io has no write_bytes")?.parse()?)
}

/// Waits until the engine's threads have been quiet for a while, and returns how long they worked.
pub fn settle() -> Result<Duration> {
    const STEP: Duration = Duration::from_millis(50);
    const QUIET: Duration = Duration::from_secs(1);
    const PATIENCE: Duration = Duration::from_secs(600);

    let start = Instant::now();
    let mut worked = Duration::ZERO;
    let mut written = bytes_written()?;
    let mut was_running = false;
    while start.elapsed() < worked + QUIET {
        std::thread::sleep(STEP);
        let before = std::mem::replace(&mut written, bytes_written()?);
        // Seen twice, since a timer that only ticks is caught running now and then.
        let running = active_threads()? > 1;
        if written != before || (running && was_running) {
            worked = start.elapsed();
        }
        was_running = running;
        ensure!(worked < PATIENCE, "the background work does not end");
    }
    Ok(worked)
}

/// Threads that are running or waiting for the disk, this one included.
fn active_threads() -> Result<usize> {
    let mut active = 0;
    for task in fs::read_dir("/proc/self/task")? {
        // A thread may have ended since the listing.
        let stat = fs::read_to_string(task?.path().join("stat")).unwrap_or_default();
        let state = stat.rsplit_once(") ").map_or("", |(_, rest)| rest);
        active += usize::from(state.starts_with(['R', 'D']));
    }
    Ok(active)
}

#[derive(Default)]
pub struct DiskUse {
    /// Allocated blocks, so holes are free and preallocation is not. Hard links count once.
    pub bytes: u64,
    pub files: u64,
}

pub fn disk_in_use(dir: &Path) -> Result<DiskUse> {
    let (mut disk, mut seen) = (DiskUse::default(), HashSet::new());
    walk(dir, &mut |_, metadata| {
        if metadata.is_dir() || metadata.nlink() == 1 || seen.insert(metadata.ino()) {
            disk.bytes += metadata.blocks() * SECTOR;
        }
        disk.files += u64::from(metadata.is_file());
        Ok(())
    })?;
    Ok(disk)
}

/// Drops the folder's files from the page cache.
pub fn evict(dir: &Path) -> Result<()> {
    // Only clean pages can be dropped.
    sync_file_system(dir)?;
    walk(dir, &mut |path, _| {
        let file = File::open(path)?;
        // SAFETY: the descriptor is open, and the call touches no memory.
        match unsafe { libc::posix_fadvise(file.as_raw_fd(), 0, 0, libc::POSIX_FADV_DONTNEED) } {
            0 => Ok(()),
            code => Err(io::Error::from_raw_os_error(code).into()),
        }
    })
}

/// Finishes earlier writes and deletes, so that the next run does not pay for them.
pub fn sync_file_system(dir: &Path) -> Result<()> {
    let dir = File::open(dir)?;
    // SAFETY: the descriptor is open, and the call touches no memory.
    match unsafe { libc::syncfs(dir.as_raw_fd()) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error().into()),
    }
}

fn walk(dir: &Path, visit: &mut dyn FnMut(&Path, &Metadata) -> Result<()>) -> Result<()> {
    for entry in fs::read_dir(dir)? {
        let entry = entry?;
        let metadata = match entry.metadata() {
            // An open store may delete a file at any time.
            Err(error) if error.kind() == io::ErrorKind::NotFound => continue,
            metadata => metadata?,
        };
        visit(&entry.path(), &metadata)?;
        if metadata.is_dir() {
            walk(&entry.path(), visit)?;
        }
    }
    Ok(())
}

/// All that a block device has read so far.
pub struct DeviceReads {
    pub requests: u64,
    pub bytes: u64,
}

impl DeviceReads {
    pub fn of(dir: &Path) -> Result<Self> {
        let device = fs::metadata(dir)?.dev();
        let (major, minor) = (libc::major(device), libc::minor(device));
        let stat = fs::read_to_string(format!("/sys/dev/block/{major}:{minor}/stat"))?;
        let field = |index| -> Result<u64> {
            Ok(stat.split_whitespace().nth(index).context("too few device statistics")?.parse()?)
        };
        Ok(Self { requests: field(0)?, bytes: field(2)? * SECTOR })
    }
}
