//! `watch`. Whatever it missed, the changes that it prints add up to the store's state.

use std::collections::VecDeque;
use std::io::Write;
use std::ops::Bound;
use std::time::Duration;

use varvemap::{Error, Snapshot, Store, Version};

use super::{changes, open_to_read};
use crate::args::{Style, Watch, as_url};
use crate::json::Object;
use crate::outcome::{Result, tell};

/// How many versions back the exact target of a rollback can be told.
const REMEMBERED: usize = 4096;
/// How long a remote that cannot be reached is left alone.
const RETRY_PAUSE: Duration = Duration::from_millis(250);

pub fn watch(args: &Watch, out: &mut impl Write) -> Result {
    let store = open_to_read(&args.store)?;
    let mut watcher = Watcher {
        shown: store.snapshot(),
        recent: recent(&store, store.head())?,
        style: args.style,
        store,
    };
    tell(format_args!("watching from version {}; stop with Ctrl-C", watcher.shown.version()));
    let (is_remote, mut is_waiting) = (as_url(&args.store).is_some(), false);
    loop {
        let timeout = if is_waiting { Duration::ZERO } else { Duration::from_secs(60) };
        let changed = match watcher.store.wait_for_change(&watcher.shown, timeout) {
            Err(error @ Error::Io { .. }) if is_remote => {
                if !std::mem::replace(&mut is_waiting, true) {
                    tell(format_args!("warning: {error}; trying again until it works"));
                }
                std::thread::sleep(RETRY_PAUSE);
                continue;
            }
            changed => changed?,
        };
        is_waiting = false;
        if changed.is_some() {
            watcher.show_rollback(out)?;
            watcher.show_commits(out)?;
        }
    }
}

struct Watcher {
    /// Read-only, so it stands still between two waits.
    store: Store,
    shown: Snapshot,
    /// The versions that led to `shown`, with their fingerprints, newest first.
    recent: VecDeque<(Version, u128)>,
    style: Style,
}

impl Watcher {
    fn show_rollback(&mut self, out: &mut impl Write) -> Result<()> {
        let Some(target) = self.rollback_target()? else {
            return Ok(());
        };
        if self.style.json {
            let object = Object::new(out).number("version", target);
            object.text("op", "rollback").end()?;
        } else {
            writeln!(out, "rollback to version {target}")?;
        }
        self.recent = recent(&self.store, target)?;
        self.move_to(target, out)
    }

    /// Ids are used again after a rollback, so only fingerprints show where the histories part.
    fn rollback_target(&self) -> Result<Option<Version>> {
        let (Some(&(newest, _)), Some(&(earliest, _))) = (self.recent.front(), self.recent.back())
        else {
            return Ok(None);
        };
        if self.store.oldest() > newest {
            tell(format_args!(
                "warning: the versions after {newest} were cleaned up before they were read, \
                 so version {} shows their changes together",
                self.store.oldest()
            ));
            return Ok(None);
        }
        for info in self.store.versions(..=newest).rev() {
            let info = info?;
            let is_forgotten = self.recent.len() == REMEMBERED && info.version < earliest;
            if is_forgotten || self.recent.contains(&(info.version, info.fingerprint)) {
                return Ok((info.version != newest).then_some(info.version));
            }
        }
        Ok(Some(self.store.oldest()))
    }

    fn show_commits(&mut self, out: &mut impl Write) -> Result<()> {
        // After the empty store, even version 0 is new.
        let after = match self.recent.front() {
            Some(&(newest, _)) => Bound::Excluded(newest),
            None => Bound::Unbounded,
        };
        for info in self.store.versions((after, Bound::Unbounded)) {
            let info = info?;
            changes::print_heading(&info, self.style, out)?;
            self.recent.push_front((info.version, info.fingerprint));
            self.recent.truncate(REMEMBERED);
            self.move_to(info.version, out)?;
        }
        Ok(())
    }

    fn move_to(&mut self, version: Version, out: &mut impl Write) -> Result<()> {
        let next = self.store.snapshot_at(version)?;
        changes::print(Some(&self.shown), &next, self.style, out)?;
        self.shown = next;
        Ok(out.flush()?)
    }
}

fn recent(store: &Store, newest: Version) -> varvemap::Result<VecDeque<(Version, u128)>> {
    let versions = store.versions(..=newest).rev().take(REMEMBERED);
    versions.map(|info| info.map(|info| (info.version, info.fingerprint))).collect()
}
