//! Mappings, hints to the system, prefetches and vector compares: all of the crate's `unsafe` code.
#![allow(unsafe_code)]

use std::fmt;
use std::io;
use std::ops::Deref;

use memmap2::Mmap;

/// A whole file's bytes in memory.
pub(crate) enum Mapping {
    Mapped(Mmap),
    Heap(Vec<u8>),
}

impl Mapping {
    pub fn map(file: &std::fs::File) -> io::Result<Self> {
        // SAFETY: a mapping is sound while nobody changes the file. The store maps only finished
        // files and never gives them other bytes or cuts them short. It cannot stop another
        // program from doing so, which `Io::Mmap` documents.
        unsafe { Mmap::map(file) }.map(Self::Mapped)
    }

    /// Tells the system to read only the pages that are touched.
    pub fn expect_random_reads(&self) {
        #[cfg(unix)]
        if let Self::Mapped(map) = self {
            // Only a hint: reads are right without it.
            let _ = map.advise(memmap2::Advice::Random);
        }
    }

    /// Has the system start to read these bytes.
    pub fn read_ahead(&self, offset: usize, len: usize) {
        let len = len.min(self.len().saturating_sub(offset));
        if len > 0 {
            #[cfg(unix)]
            if let Self::Mapped(map) = self {
                // Only a hint: reads are right without it.
                let _ = map.advise_range(memmap2::Advice::WillNeed, offset, len);
            }
        }
    }
}

impl Deref for Mapping {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Self::Mapped(map) => map,
            Self::Heap(bytes) => bytes,
        }
    }
}

impl fmt::Debug for Mapping {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Region({} bytes)", self.len())
    }
}

/// Has the system start to write these bytes of a file, and does not wait for them.
pub(super) fn write_back(file: &std::fs::File, offset: u64, len: u64) {
    #[cfg(target_os = "linux")]
    // SAFETY: the descriptor is open, and the call touches no memory. Without a flag that waits it
    // reports no write error, so the file's next sync still does.
    unsafe {
        let descriptor = std::os::fd::AsRawFd::as_raw_fd(file);
        libc::sync_file_range(descriptor, offset as _, len as _, libc::SYNC_FILE_RANGE_WRITE);
    }
    #[cfg(not(target_os = "linux"))]
    let _ = (file, offset, len);
}

/// Has this thread give way to those that users wait for.
pub(crate) fn lower_priority() {
    #[cfg(target_os = "linux")]
    // SAFETY: the call touches no memory. On Linux it applies to the calling thread alone.
    unsafe {
        libc::nice(10);
    }
}

/// Starts to load the cache line that holds `byte`.
#[inline]
pub(super) fn prefetch(byte: &u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE is part of x86-64, and a prefetch neither faults nor changes memory.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T1>(std::ptr::from_ref(byte).cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = byte;
}

/// Which of sixteen little-endian tags equal `tag`, as one bit each.
#[inline]
pub(crate) fn matching_tags(tags: &[u8; 32], tag: u16) -> u32 {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE2 is part of x86-64, and the two unaligned loads cover exactly the 32 bytes.
    unsafe {
        use std::arch::x86_64::*;
        let wanted = _mm_set1_epi16(tag.cast_signed());
        let low = _mm_cmpeq_epi16(_mm_loadu_si128(tags.as_ptr().cast()), wanted);
        let high = _mm_cmpeq_epi16(_mm_loadu_si128(tags.as_ptr().add(16).cast()), wanted);
        _mm_movemask_epi8(_mm_packs_epi16(low, high)).cast_unsigned()
    }
    #[cfg(not(target_arch = "x86_64"))]
    {
        let slots = tags.as_chunks::<2>().0.iter().enumerate();
        slots.map(|(slot, bytes)| u32::from(u16::from_le_bytes(*bytes) == tag) << slot).sum()
    }
}
