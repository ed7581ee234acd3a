//! What these tests need of Linux, and std does not offer: all of their `unsafe` code.
#![allow(unsafe_code)]

use std::panic::{AssertUnwindSafe, catch_unwind};

use crate::support::PATIENCE;

/// A forked child, as its parent sees it.
pub struct Forked(libc::pid_t);

/// Returns `None` in the child, which must end in [`exit_after`].
pub fn fork() -> Option<Forked> {
    // SAFETY: the C library keeps its allocator usable in the child, and a lock that another
    // thread held can only make the child hang, which the alarm ends.
    match unsafe { libc::fork() } {
        -1 => panic!("{}", std::io::Error::last_os_error()),
        0 => {
            // SAFETY: the call touches no memory.
            unsafe { libc::alarm(PATIENCE.as_secs() as u32) };
            None
        }
        child => Some(Forked(child)),
    }
}

/// Ends the process after `work`, with no destructor run but those within it.
pub fn exit_after(work: impl FnOnce()) -> ! {
    let panicked = catch_unwind(AssertUnwindSafe(work)).is_err();
    // SAFETY: the call touches no memory.
    unsafe { libc::_exit(panicked.into()) }
}

impl Forked {
    #[track_caller]
    pub fn succeeds(self) {
        let mut status = 0;
        // SAFETY: `status` outlives the call.
        assert_eq!(unsafe { libc::waitpid(self.0, &raw mut status, 0) }, self.0);
        assert!(!libc::WIFSIGNALED(status), "the child got signal {}", libc::WTERMSIG(status));
        assert_eq!(status, 0, "the child failed");
    }
}

/// Has any of these system calls kill the process, from this thread or one that it starts.
pub fn forbid(calls: &[libc::c_long]) {
    let step = |code: u32, k, jf| libc::sock_filter { code: code as u16, jt: 0, jf, k };
    let mut steps = vec![step(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 0, 0)];
    for &call in calls {
        steps.push(step(libc::BPF_JMP | libc::BPF_JEQ, call as u32, 1));
        steps.push(step(libc::BPF_RET, libc::SECCOMP_RET_KILL_PROCESS, 0));
    }
    steps.push(step(libc::BPF_RET, libc::SECCOMP_RET_ALLOW, 0));
    let program = libc::sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
    let (on, unused): (libc::c_ulong, libc::c_ulong) = (1, 0);
    let mode = libc::c_ulong::from(libc::SECCOMP_MODE_FILTER);
    // SAFETY: the kernel copies the program, which outlives the call.
    unsafe {
        assert_eq!(libc::prctl(libc::PR_SET_NO_NEW_PRIVS, on, unused, unused, unused), 0);
        assert_eq!(libc::prctl(libc::PR_SET_SECCOMP, mode, &raw const program), 0);
    }
}

/// Gives up root for good. The first of `groups` is the user's own.
pub fn become_user(user: u32, groups: &[u32]) {
    // SAFETY: `groups` outlives the call, and the other two touch no memory.
    unsafe {
        assert_eq!(libc::setgroups(groups.len(), groups.as_ptr()), 0);
        assert_eq!((libc::setgid(groups[0]), libc::setuid(user)), (0, 0));
    }
}
