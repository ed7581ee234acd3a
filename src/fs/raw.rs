//! Mappings, system calls that std lacks, prefetches and vector compares: all of the crate's `unsafe` code.
#![allow(unsafe_code)]

use std::fmt;
use std::io;
use std::ops::{Deref, Range};
use std::sync::Arc;

use memmap2::{MmapOptions, MmapRaw};

/// Linux reads no more than the disk's own window for one hint, and by default that is this large.
pub(super) const READ_AHEAD_BYTES: u64 = 128 << 10;

/// Some of a file's bytes in memory. Clones and slices share them.
#[derive(Clone)]
pub(crate) struct Mapping {
    /// `len` bytes from here on lie within `owner`.
    start: *const u8,
    len: usize,
    owner: Arc<Memory>,
}

enum Memory {
    Mapped(MmapRaw),
    Heap(#[expect(dead_code, reason = "it is read through `Mapping::start`")] Vec<u8>),
}

// SAFETY: the pointer is only read through, and what it points to is owned by an `Arc`.
unsafe impl Send for Mapping {}
// SAFETY: as for `Send`.
unsafe impl Sync for Mapping {}

impl Mapping {
    pub fn map(file: &std::fs::File) -> io::Result<Self> {
        MmapOptions::new().map_raw_read_only(file).map(Self::mapped)
    }

    /// Maps `capacity` bytes of a file that is still growing. Only slices that the file already
    /// has, and that will not change, may be read.
    #[cfg(unix)]
    pub fn map_growing(file: &std::fs::File, capacity: usize) -> io::Result<Self> {
        MmapOptions::new().len(capacity).map_raw_read_only(file).map(Self::mapped)
    }

    fn mapped(map: MmapRaw) -> Self {
        Self { start: map.as_ptr(), len: map.len(), owner: Arc::new(Memory::Mapped(map)) }
    }

    pub fn heap(bytes: Vec<u8>) -> Self {
        Self { start: bytes.as_ptr(), len: bytes.len(), owner: Arc::new(Memory::Heap(bytes)) }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// The part of these bytes that lies in `range`.
    pub fn slice(&self, range: Range<usize>) -> Self {
        let end = range.end.min(self.len);
        let start = range.start.min(end);
        Self {
            start: self.start.wrapping_add(start),
            len: end - start,
            owner: Arc::clone(&self.owner),
        }
    }

    /// Tells the system to read only the pages of the file that are touched.
    pub fn expect_random_reads(&self) {
        #[cfg(unix)]
        if let Memory::Mapped(map) = &*self.owner {
            // Only a hint: reads are right without it.
            let _ = map.advise(memmap2::Advice::Random);
        }
    }

    /// Has the system start to read these bytes.
    pub fn read_ahead(&self, offset: usize, len: usize) {
        let len = len.min(self.len.saturating_sub(offset));
        if let (Memory::Mapped(map), 1..) = (&*self.owner, len) {
            let offset = self.start.addr() - map.as_ptr().addr() + offset;
            // Only a hint: reads are right without it.
            #[cfg(unix)]
            let _ = map.advise_range(memmap2::Advice::WillNeed, offset, len);
            #[cfg(not(unix))]
            let _ = offset;
        }
    }
}

impl Deref for Mapping {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        // SAFETY: the bytes lie within `owner`, which outlives the borrow. A mapping is sound while
        // nobody changes what is read through it. The store reads only finished files and finished
        // update files in a pack, and never gives those other bytes or cuts them off. It cannot
        // stop another program from doing so, which `Io::Mmap` documents.
        unsafe { std::slice::from_raw_parts(self.start, self.len) }
    }
}

impl fmt::Debug for Mapping {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Mapping({} bytes)", self.len())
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

/// A number that grows when this thread, or off Linux this process, reads from a disk.
pub(super) fn disk_waits() -> u64 {
    #[cfg(unix)]
    // SAFETY: the struct holds only integers, so zeros are valid, and it outlives the call.
    unsafe {
        #[cfg(target_os = "linux")]
        let who = libc::RUSAGE_THREAD;
        #[cfg(not(target_os = "linux"))]
        let who = libc::RUSAGE_SELF;
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(who, &raw mut usage);
        (usage.ru_majflt as u64).wrapping_add(usage.ru_inblock as u64)
    }
    // Elsewhere no mapping is marked for random reads, so the system reads ahead by itself.
    #[cfg(not(unix))]
    0
}

/// Has the three called around each `fork`. Returns an error number, or zero.
#[cfg(unix)]
pub(super) fn at_fork(
    before: extern "C" fn(),
    in_parent: extern "C" fn(),
    in_child: extern "C" fn(),
) -> i32 {
    // SAFETY: the three are safe functions, and the system forgets them if their code is unloaded.
    unsafe { libc::pthread_atfork(Some(before), Some(in_parent), Some(in_child)) }
}

/// The calls of Windows that std does not offer.
#[cfg(windows)]
pub(super) mod windows {
    use std::fs::File;
    use std::io;
    use std::os::windows::ffi::OsStrExt;
    use std::os::windows::io::AsRawHandle;
    use std::path::Path;
    use std::ptr::null_mut;

    use windows_sys::Win32::Storage::FileSystem::{
        BY_HANDLE_FILE_INFORMATION, GetDiskFreeSpaceExW, GetFileInformationByHandle,
        LOCKFILE_EXCLUSIVE_LOCK, LOCKFILE_FAIL_IMMEDIATELY, LockFileEx, UnlockFile,
    };
    use windows_sys::Win32::System::IO::OVERLAPPED;

    /// The upper half of the offset of the one byte that is locked. Locks there also bar reads and
    /// writes, so the byte lies far past the end. It still conflicts with a lock on a whole file.
    const LOCKED_BYTE: u32 = 1 << 30;

    pub fn try_lock(file: &File, exclusive: bool) -> io::Result<()> {
        let flags = LOCKFILE_FAIL_IMMEDIATELY | if exclusive { LOCKFILE_EXCLUSIVE_LOCK } else { 0 };
        let mut place = OVERLAPPED::default();
        place.Anonymous.Anonymous.OffsetHigh = LOCKED_BYTE;
        // SAFETY: the handle is open and synchronous, so `place` is not used after the call.
        check(unsafe { LockFileEx(file.as_raw_handle(), flags, 0, 1, 0, &raw mut place) })
    }

    pub fn unlock(file: &File) -> io::Result<()> {
        // SAFETY: the handle is open, and the call touches no memory.
        check(unsafe { UnlockFile(file.as_raw_handle(), 0, LOCKED_BYTE, 1, 0) })
    }

    /// What this user may still write in `folder`, within any quota.
    pub fn free_bytes(folder: &Path) -> io::Result<u64> {
        // The name of a share must end in a separator.
        let name: Vec<u16> = folder.join("").as_os_str().encode_wide().chain([0]).collect();
        let mut free = 0;
        // SAFETY: `name` ends in a zero, `free` outlives the call, and the other two may be null.
        check(unsafe {
            GetDiskFreeSpaceExW(name.as_ptr(), &raw mut free, null_mut(), null_mut())
        })?;
        Ok(free)
    }

    pub fn volume_and_index(file: &File) -> io::Result<(u64, u64)> {
        let mut info = BY_HANDLE_FILE_INFORMATION::default();
        // SAFETY: the handle is open, and `info` outlives the call.
        check(unsafe { GetFileInformationByHandle(file.as_raw_handle(), &raw mut info) })?;
        let index = u64::from(info.nFileIndexHigh) << 32 | u64::from(info.nFileIndexLow);
        Ok((info.dwVolumeSerialNumber.into(), index))
    }

    fn check(succeeded: i32) -> io::Result<()> {
        if succeeded == 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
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
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch neither faults nor changes memory or flags.
    unsafe {
        std::arch::asm!(
            "prfm pldl2keep, [{}]",
            in(reg) std::ptr::from_ref(byte),
            options(nostack, readonly, preserves_flags),
        );
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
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
    #[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
    // SAFETY: NEON is enabled, and each load covers exactly the bytes of its array.
    unsafe {
        use std::arch::aarch64::*;
        const BITS: [u8; 16] = [1, 2, 4, 8, 16, 32, 64, 128, 1, 2, 4, 8, 16, 32, 64, 128];
        // The load parts the tags' low bytes from their high bytes, so each tag gets one lane.
        let (uint8x16x2_t(lows, highs), [low, high]) = (vld2q_u8(tags.as_ptr()), tag.to_le_bytes());
        let equal = vandq_u8(vceqq_u8(lows, vdupq_n_u8(low)), vceqq_u8(highs, vdupq_n_u8(high)));
        let bits = vandq_u8(equal, vld1q_u8(BITS.as_ptr()));
        u32::from(vaddv_u8(vget_low_u8(bits))) | u32::from(vaddv_u8(vget_high_u8(bits))) << 8
    }
    #[cfg(not(any(
        target_arch = "x86_64",
        all(target_arch = "aarch64", target_feature = "neon")
    )))]
    matching_tags_one_by_one(tags, tag)
}

#[allow(dead_code, reason = "where there are vectors, only the test compares with it")]
fn matching_tags_one_by_one(tags: &[u8; 32], tag: u16) -> u32 {
    let slots = tags.as_chunks::<2>().0.iter().enumerate();
    slots.map(|(slot, bytes)| u32::from(u16::from_le_bytes(*bytes) == tag) << slot).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_vector_search_finds_exactly_the_equal_tags() {
        let mut rng = fastrand::Rng::with_seed(1);
        for wanted in 0..=u32::from(u16::MAX) {
            let tag = rng.u16(..);
            // The other tags differ in one bit, so that half of each is equal.
            let slots =
                (0..16).map(|slot| tag ^ u16::from(wanted >> slot & 1 == 0) << rng.u8(..16));
            let tags = Vec::from_iter(slots.flat_map(u16::to_le_bytes)).try_into().unwrap();
            assert_eq!(matching_tags(&tags, tag), wanted);
            assert_eq!(matching_tags_one_by_one(&tags, tag), wanted);
        }
    }
}
