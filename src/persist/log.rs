//! The commit log: it writes commits, lets those of several threads share a sync, and shows them.
//!
//! There are two heads. The *assigned* one is the last commit that was written, and the next write
//! is judged against it. The *visible* one is what readers see. It moves when a sync returns, or
//! with deferred commits at once.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Instant;

use super::appender::{Appender, Placement};
use super::halt::Halt;
use super::last_sync::LastSync;
use crate::catalog::{Catalog, Commit, CommitRows, PublishedCatalog};
use crate::error::{Error, Result};
use crate::fs::folder_of;
use crate::options::Durability;
use crate::pack::address::UPDATES;
use crate::pack::{FIRST_MEMBER, Frame, NewMember, Pack, PackAddress, PackHeader, PackNo};
use crate::sync::{LockOrder, OrderedMutex, lock};
use crate::table::{CommitMeta, DataFile, Directory, SeqNo, SmallRows, StoreDir};
use crate::tuning::Tuning;

/// A finished update file, and all that a catalog will need of it.
#[derive(Debug)]
pub(crate) struct NewCommit {
    pub meta: CommitMeta,
    pub member: NewMember,
    pub directory: Directory,
    /// Its rows, if it is small.
    pub small: Option<SmallRows>,
    /// What it adds to the running total of bytes.
    pub bytes: u64,
}

/// Turns a commit that has been written at `offset` in `pack` into what a catalog takes.
pub(crate) fn placed(
    meta: CommitMeta,
    directory: Directory,
    small: Option<SmallRows>,
    store_dir: &StoreDir,
    (pack, offset): (Pack, u64),
) -> Commit {
    let rows = match small {
        Some(rows) => CommitRows::Small(Arc::new(rows.into_commit(meta.clone()))),
        None => CommitRows::File(Arc::new(DataFile::member(
            directory,
            pack.member_bytes(store_dir, offset),
        ))),
    };
    Commit { meta, rows, pack: Some(pack) }
}

/// Takes each commit from written to synced and visible. Its files are packs.
#[derive(Debug)]
pub(crate) struct CommitLog {
    store_dir: Arc<StoreDir>,
    published: Arc<PublishedCatalog>,
    halt: Arc<Halt>,
    durability: Durability,
    /// The head when the store was opened.
    inherited_head: SeqNo,
    end: OrderedMutex<LogEnd>,
    syncs: Mutex<Syncs>,
    synced: Condvar,
}

/// The end of the log, where commits are appended.
#[derive(Debug)]
struct LogEnd {
    appender: Appender,
    /// The commits after the visible head, up to the assigned one.
    pending: VecDeque<Commit>,
    /// Every commit up to this one is synced.
    durable: SeqNo,
    /// This writer's first commit. Those just below it may have been set aside by recovery, and no
    /// frame may vouch for them.
    first_own: Option<SeqNo>,
    last_sync: LastSync,
}

/// What the threads that share a sync know of each other.
#[derive(Debug)]
struct Syncs {
    /// Every commit up to this one is synced, and visible.
    done: SeqNo,
    /// Whether a thread is syncing for all, and how many wait for it.
    has_leader: bool,
    waiters: usize,
}

/// Passes the lead on when it is dropped, also after a panic.
struct Leader<'a>(&'a CommitLog, SeqNo);

impl Drop for Leader<'_> {
    fn drop(&mut self) {
        let mut syncs = lock(&self.0.syncs);
        (syncs.done, syncs.has_leader) = (syncs.done.max(self.1), false);
        let has_waiters = syncs.waiters > 0;
        drop(syncs);
        if has_waiters {
            self.0.synced.notify_all();
        }
    }
}

impl CommitLog {
    /// The log after `published`, all of whose commits are durable. Its next pack is `next_pack`.
    pub(super) fn new(
        published: Arc<PublishedCatalog>,
        halt: Arc<Halt>,
        durability: Durability,
        tuning: Tuning,
        next_pack: PackNo,
    ) -> Self {
        let catalog = published.load();
        let (store_dir, durable) =
            (Arc::clone(&catalog.store_dir), SeqNo(catalog.next_seq().0 - 1));
        let is_synced = durability == Durability::Sync;
        let mut appender = Appender::new(
            Arc::clone(&store_dir),
            catalog.manifest.identity,
            tuning,
            is_synced,
            next_pack,
        );
        appender.recorded(catalog.next_seq(), 0);
        Self {
            store_dir,
            published,
            halt,
            durability,
            inherited_head: catalog.head.seq(),
            end: OrderedMutex::new(
                LockOrder::Append,
                LogEnd {
                    appender,
                    pending: VecDeque::new(),
                    durable,
                    first_own: None,
                    last_sync: LastSync::default(),
                },
            ),
            syncs: Mutex::new(Syncs { done: durable, has_leader: false, waiters: 0 }),
            synced: Condvar::new(),
        }
    }

    /// The assigned head, and the sequence number of the next commit.
    pub fn assigned(&self) -> (CommitMeta, SeqNo) {
        let (end, visible) = (self.end.lock(), self.published.peek());
        match end.pending.back() {
            Some(last) => (last.meta.clone(), last.meta.seq().next()),
            None => (visible.head.clone(), visible.next_seq()),
        }
    }

    /// The catalog of the assigned head.
    pub fn assigned_catalog(&self) -> Arc<Catalog> {
        let (end, mut catalog) = (self.end.lock(), self.published.load());
        end.pending.iter().for_each(|commit| Arc::make_mut(&mut catalog).append(commit));
        catalog
    }

    pub fn next_pack(&self) -> PackNo {
        self.end.lock().appender.next_pack()
    }

    pub fn durable(&self) -> SeqNo {
        self.end.lock().durable
    }

    /// How many files, and how many bytes in them, wait for a sync.
    pub fn unsynced(&self) -> (usize, u64) {
        self.end.lock().appender.unsynced()
    }

    /// Makes `commit` the assigned head. No other commit may run meanwhile, and the file of the
    /// next pack must be ready. If that is missing, `remake` is called to make it again.
    pub(super) fn append(
        &self,
        commit: NewCommit,
        remake: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        if commit.member.is_on_disk() {
            return self.rename_into_place(commit);
        }
        let NewCommit { meta, mut member, directory, small, bytes } = commit;
        let history_bytes = self.published.peek().history().bytes;
        let mut write = |end: &mut LogEnd| {
            let is_own = end.durable >= *end.first_own.get_or_insert(meta.seq());
            let durable_upto = if is_own { end.durable } else { self.inherited_head };
            end.appender.append(&mut member, Placement { durable_upto, bytes, history_bytes })
        };
        let mut end = self.end.lock();
        let place = match write(&mut end) {
            // Tools that tidy up like to remove empty files.
            Err(error) if error.is_corrupt() => {
                drop(end);
                remake()?;
                end = self.end.lock();
                write(&mut end)?
            }
            written => written?,
        };
        let commit = placed(meta, directory, small, &self.store_dir, place);
        match self.durability {
            Durability::Sync => end.pending.push_back(commit),
            Durability::Deferred => self.published.append([commit]),
        }
        Ok(())
    }

    /// An update file that was too large for memory is synced where it lies, and then takes the
    /// place of the next pack's empty file. So it is never found torn.
    fn rename_into_place(&self, commit: NewCommit) -> Result<()> {
        let NewCommit { meta, member, directory, small, bytes } = commit;
        let (dir, name) = (&self.store_dir.dir, self.next_pack().name());
        self.sync_all()?;
        let header = PackHeader {
            id: dir.random()? as u64,
            identity: self.published.peek().manifest.identity,
        };
        let frame =
            Frame { pack_id: header.id, durable_upto: meta.seq(), is_last: true, ..member.frame() };
        let mut temp = member.into_pack(&header, &frame)?.into_synced_file(dir, UPDATES)?;
        // Opened first, since a lack of descriptors after the rename would leave its outcome unknown.
        let folder = dir.in_folder(&name, || dir.subfolder(folder_of(&name)))?;
        temp.rename(&name).map_err(Error::halts_unless_refused)?;
        folder.sync(".").map_err(Error::halts)?;
        let mut end = self.end.lock();
        end.first_own.get_or_insert(frame.seq);
        end.appender.close_pack(false);
        let pack = end.appender.take_number(&frame, bytes);
        self.published.append([placed(
            meta,
            directory,
            small,
            &self.store_dir,
            (pack, FIRST_MEMBER),
        )]);
        self.note_durable(&mut end, frame.seq.next(), 0);
        Ok(())
    }

    /// Returns once the commit `seq` is as durable as the options say, and visible.
    pub fn wait_for(&self, seq: SeqNo) -> Result<()> {
        if self.durability == Durability::Sync { self.sync_upto(seq) } else { Ok(()) }
    }

    /// Makes every commit so far durable, so that the two heads meet.
    pub fn sync_all(&self) -> Result<()> {
        self.halt.check()?;
        self.sync_upto(SeqNo(self.assigned().1.0 - 1))
    }

    /// The first thread that finds no sync under way syncs for all.
    pub fn sync_upto(&self, seq: SeqNo) -> Result<()> {
        let mut syncs = lock(&self.syncs);
        while syncs.done < seq && syncs.has_leader {
            syncs.waiters += 1;
            syncs = self.synced.wait(syncs).unwrap_or_else(PoisonError::into_inner);
            syncs.waiters -= 1;
        }
        if syncs.done >= seq {
            return Ok(());
        }
        self.halt.check()?;
        syncs.has_leader = true;
        let mut leader = Leader(self, syncs.done);
        drop(syncs);
        self.wait_for_company();
        leader.1 = self.halt.on_unknown_outcome(self.sync_and_show())?;
        Ok(())
    }

    /// Lets the threads that the last sync released commit again, so that the next covers them too.
    fn wait_for_company(&self) {
        let start = Instant::now();
        let is_worth_waiting = || {
            let LogEnd { pending, last_sync, .. } = &*self.end.lock();
            last_sync.is_worth_waiting(pending.len(), start.elapsed())
        };
        while is_worth_waiting() {
            std::thread::yield_now();
        }
    }

    /// Returns the last commit that is now durable.
    fn sync_and_show(&self) -> Result<SeqNo> {
        let (files, last) = {
            let mut end = self.end.lock();
            // A halted store may have let go of its files, with no sync.
            self.halt.check()?;
            let next = end
                .pending
                .back()
                .map_or_else(|| self.published.peek().next_seq(), |last| last.meta.seq().next());
            (end.appender.take_unsynced(), SeqNo(next.0 - 1))
        };
        let start = Instant::now();
        // With the writes all under way, each sync has little left to wait for.
        files.iter().skip(1).for_each(|file| file.write_back(0, 0));
        files.iter().try_for_each(|file| file.sync()).map_err(Error::halts)?;
        let mut end = self.end.lock();
        end.last_sync = LastSync { writers: end.pending.len(), took: start.elapsed() };
        end.durable = end.durable.max(last);
        // The log must say that all but the last commit are durable. If recovery takes damage to
        // the last one for a torn write, no later commit is lost with it.
        end.appender.vouch(last, SeqNo(last.0.saturating_sub(1)));
        let count = end.pending.partition_point(|commit| commit.meta.seq() <= last);
        if count > 0 {
            self.published.append(end.pending.drain(..count));
        }
        Ok(last)
    }

    /// Syncs, and has the log say that the last commit is durable too. Returns whether it had not.
    pub fn vouch_for_all(&self) -> Result<bool> {
        self.sync_all()?;
        let mut end = self.end.lock();
        let (durable, vouched) = (end.durable, end.appender.vouched());
        end.appender.vouch(durable, durable);
        Ok(end.appender.vouched() > vouched)
    }

    /// Has the next commit start a new pack. The next manifest records that.
    pub fn close_pack(&self) {
        self.end.lock().appender.close_pack(true);
    }

    /// Whether a pack of commits below `next` has been closed, and no manifest says so.
    pub fn has_closed_packs(&self, next: SeqNo) -> bool {
        self.end
            .lock()
            .appender
            .closed_packs()
            .first()
            .is_some_and(|it| it.pack.record().last < next)
    }

    /// Writes the member tables of the closed packs whose commits are all in `catalog`, and has it
    /// list them as closed. Returns how many there were, for [`CommitLog::recorded`].
    pub(super) fn finish_packs(&self, catalog: &mut Catalog) -> Result<usize> {
        let mut closed = self.end.lock().appender.closed_packs().to_vec();
        closed.truncate(
            closed.partition_point(|closed| closed.pack.record().last < catalog.next_seq()),
        );
        for closed in &closed {
            let (record, mut has_table) = (closed.pack.record(), false);
            let is_needed = |listed: &Pack| {
                let listed = listed.record();
                matches!(listed.address, PackAddress::Log(_)) && listed.live_bytes > 0
            };
            if let Some(handle) = closed
                .handle
                .as_ref()
                .filter(|_| catalog.packs.find(record.first).is_some_and(is_needed))
                && let Some(table) = closed.pack.member_table()
            {
                // A pack without its member table is only slower to open.
                has_table = handle.write_at(&table, record.len).is_ok();
                if has_table {
                    handle.sync().map_err(Error::halts)?;
                }
            }
            catalog.packs.close(record.address, has_table);
        }
        Ok(closed.len())
    }

    /// Notes that a manifest has recorded the commits below `next`, and this many closed packs.
    pub(super) fn recorded(&self, next: SeqNo, closed: usize) {
        self.note_durable(&mut self.end.lock(), next, closed);
    }

    /// Closes every file, also those that a halted store has not synced.
    pub(super) fn release_files(&self) {
        let mut end = self.end.lock();
        end.pending.clear();
        end.appender.release_files();
    }

    fn note_durable(&self, end: &mut LogEnd, next: SeqNo, closed: usize) {
        end.appender.recorded(next, closed);
        end.durable = end.durable.max(SeqNo(next.0 - 1));
        let mut syncs = lock(&self.syncs);
        syncs.done = syncs.done.max(SeqNo(next.0 - 1));
    }
}
