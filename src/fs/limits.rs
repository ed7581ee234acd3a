//! What the system allows this process. A program can change its limits, so they are not cached.

#[cfg(unix)]
use rustix::process::{Resource, getrlimit};

/// How many descriptors may be open.
pub(crate) fn descriptor_limit() -> u64 {
    #[cfg(unix)]
    return getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
    #[cfg(not(unix))]
    u64::MAX
}

/// How many bytes the process can address.
pub(super) fn address_space() -> u64 {
    if usize::BITS < 64 {
        return 1 << 31;
    }
    // Linux for small Arm boards has 39 bits, not 47. Its stacks lie near the top either way.
    let on_stack = 0_u8;
    let top = (std::ptr::from_ref(&on_stack).addr() as u64).checked_next_power_of_two();
    if cfg!(target_os = "linux") { top.unwrap_or(u64::MAX).max(1 << 39) } else { 1 << 46 }
}

/// The limit of `ulimit -v`, which counts mapped files as well as the heap.
pub(super) fn address_space_limit() -> Option<u64> {
    #[cfg(all(unix, not(target_os = "openbsd")))]
    return getrlimit(Resource::As).current;
    #[cfg(not(all(unix, not(target_os = "openbsd"))))]
    None
}

/// How many bytes count against that limit now, where the system says.
pub(super) fn address_space_used() -> Option<u64> {
    #[cfg(target_os = "linux")]
    {
        let sizes = std::fs::read_to_string("/proc/self/statm").ok()?;
        let pages: u64 = sizes.split(' ').next()?.parse().ok()?;
        pages.checked_mul(rustix::param::page_size() as u64)
    }
    #[cfg(not(target_os = "linux"))]
    None
}
