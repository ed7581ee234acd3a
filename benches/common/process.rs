//! What Linux's `/proc` says about a process. Elsewhere each figure is `None`.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};

/// KiB of heap and stacks. Mapped files are left out, since they are the page cache.
pub fn anonymous_kib(process: u32) -> Option<u64> {
    field(&format!("/proc/{process}/status"), "RssAnon:")
}

/// The most KiB that the process has had in memory so far, mapped files included.
pub fn peak_resident_kib(process: u32) -> Option<u64> {
    field(&format!("/proc/{process}/status"), "VmHWM:")
}

/// The bytes that this process has written or copied so far.
pub fn bytes_written() -> Option<u64> {
    field("/proc/self/io", "wchar:")
}

pub fn mappings() -> Option<usize> {
    // Line by line, since the whole list would show in the heap.
    Some(BufReader::new(File::open("/proc/self/maps").ok()?).split(b'\n').count())
}

pub fn descriptors() -> Option<usize> {
    Some(fs::read_dir("/proc/self/fd").ok()?.count())
}

fn field(file: &str, name: &str) -> Option<u64> {
    let text = fs::read_to_string(file).ok()?;
    text.split_once(name)?.1.split_whitespace().next()?.parse().ok()
}
