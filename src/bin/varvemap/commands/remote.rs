//! `push`, `pull`, and a URL as the store of a reading command.

use std::io::{ErrorKind, Write};
use std::path::PathBuf;
use std::sync::OnceLock;
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use varvemap::{Error, Options, Remote, Store, Version};

use super::announce;
use crate::args::{Pull, Push};
use crate::outcome::{Answer, Result, tell};
use crate::progress::Progress;

/// What the reading commands keep on the disk, for all remotes together.
const CACHE_BYTES: u64 = 1 << 30;
/// Each push costs requests, so commits that come faster than this travel together.
const PUSH_PERIOD: Duration = Duration::from_millis(500);
/// Even with no commit, a push deletes what is due and sends what was merged.
const IDLE_PUSH_PERIOD: Duration = Duration::from_secs(60);
/// How often the source is looked at, and a failed call is tried again.
const POLL: Duration = Duration::from_millis(250);

pub fn push(args: &Push, out: &mut impl Write) -> Result {
    let (remote, store) =
        (Remote::new(&args.url)?, Options::new().read_only(true).open(&args.store)?);
    let mut takes_over = args.take_over;
    let mut send = || {
        let remote = with_progress(&remote, "pushing");
        let head = if takes_over { remote.take_over(&store) } else { remote.push(&store) }?;
        takes_over = false;
        Ok(head)
    };
    if !args.follow {
        let head = send()?;
        let verb = if args.take_over { "took over, and pushed" } else { "pushed" };
        writeln!(out, "{verb} up to version {head}")?;
        return Ok(Answer::Yes);
    }
    let kept = || -> varvemap::Result<_> {
        store.refresh()?;
        Ok((store.oldest(), store.snapshot().info()?.fingerprint))
    };
    let mut follower = Follower::new("pushed");
    loop {
        let (started, sent) = (Instant::now(), kept()?);
        if follower.note(send(), out)? {
            while kept()? == sent && started.elapsed() < IDLE_PUSH_PERIOD {
                thread::sleep(POLL / 5);
            }
        }
        thread::sleep(PUSH_PERIOD.saturating_sub(started.elapsed()));
    }
}

pub fn pull(args: &Pull, out: &mut impl Write) -> Result {
    let remote = Remote::new(&args.url)?;
    let fetch = || with_progress(&remote, "pulling").pull(&args.dir);
    if !args.follow {
        let head = fetch()?;
        writeln!(out, "pulled up to version {head}")?;
        return Ok(Answer::Yes);
    }
    let mut follower = Follower::new("pulled");
    loop {
        let started = Instant::now();
        follower.note(fetch(), out)?;
        thread::sleep(POLL.saturating_sub(started.elapsed()));
    }
}

pub fn open_cached(url: &str) -> varvemap::Result<Store> {
    let remote = Remote::new(url)?;
    cache_folder().map_or_else(|| open_uncached(url), |cache| remote.open(cache, CACHE_BYTES))
}

pub fn open_uncached(url: &str) -> varvemap::Result<Store> {
    // With no room, nothing is written there.
    Remote::new(url)?.open(env::temp_dir(), 0)
}

/// Only its user may read it, since it holds the stores' data.
fn cache_folder() -> Option<PathBuf> {
    let variable = |name| env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    let usual = || match env::consts::OS {
        "windows" => variable("LOCALAPPDATA"),
        "macos" => Some(env::home_dir()?.join("Library/Caches")),
        _ => Some(env::home_dir()?.join(".cache")),
    };
    let (folder, mut builder) =
        (variable("XDG_CACHE_HOME").or_else(usual)?.join("varvemap"), fs::DirBuilder::new());
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(&folder).ok().map(|()| folder)
}

/// The bar appears with the first byte to move, and goes when this remote is dropped.
fn with_progress(remote: &Remote, verb: &'static str) -> Remote {
    let bar = OnceLock::new();
    remote.clone().on_progress(move |done, total| {
        if done < total || bar.get().is_some() {
            bar.get_or_init(|| Progress::bytes(verb, Some(total))).set(done, total);
        }
    })
}

/// Tells what has changed from one round of following to the next.
struct Follower {
    verb: &'static str,
    head: Option<Version>,
    is_waiting: bool,
}

impl Follower {
    fn new(verb: &'static str) -> Self {
        Self { verb, head: None, is_waiting: false }
    }

    /// Returns whether the round worked. A failure that waiting cannot mend ends the command.
    fn note(&mut self, round: varvemap::Result<Version>, out: &mut impl Write) -> Result<bool> {
        match round {
            Ok(head) => {
                if std::mem::take(&mut self.is_waiting) {
                    tell("following again");
                }
                if self.head.replace(head) != Some(head) {
                    announce(format_args!("{} up to version {head}", self.verb), out);
                }
                Ok(true)
            }
            Err(error) if self.may_pass(&error) => {
                if !std::mem::replace(&mut self.is_waiting, true) {
                    tell(format_args!("warning: {error}; trying again until it works"));
                }
                Ok(false)
            }
            Err(error) => Err(error.into()),
        }
    }

    fn may_pass(&self, error: &Error) -> bool {
        use ErrorKind::{NotADirectory, NotFound, PermissionDenied, Unsupported};
        match error {
            // Before the first success, these are mistakes in the settings.
            Error::Io { source, .. } => {
                self.head.is_some()
                    || !matches!(
                        source.kind(),
                        PermissionDenied | NotFound | NotADirectory | Unsupported
                    )
            }
            // A replica may be started before the first push.
            Error::NotAStore { .. } => self.verb == "pulled",
            Error::Expired { .. } => true,
            _ => false,
        }
    }
}
