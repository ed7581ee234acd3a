//! Giving each update file its place: at the end of the open pack, or at the start of the next.

use std::sync::Arc;

use crate::error::Result;
use crate::fs::{Handle, Mode};
use crate::pack::{FIRST_MEMBER, Frame, NewMember, Pack, PackAddress, PackHeader, PackNo};
use crate::table::{SeqNo, StoreDir, StoreIdentity};
use crate::tuning::Tuning;

/// Zeros are written ahead in pieces of this size. A larger write makes the system cache the file
/// in larger units, all of which it then looks at in each sync.
const ZEROS: [u8; 4096] = [0; 4096];
/// The most zeros that are written ahead at once, which the commit that does so waits for.
const MOST_ZEROS: u64 = 256 << 10;
/// Past this many packs that wait for their member tables, a pack has none until it is repacked.
const MOST_CLOSED: usize = 8;

/// Writes update files into packs, as their *members*. It syncs nothing itself.
#[derive(Debug)]
pub(super) struct Appender {
    store_dir: Arc<StoreDir>,
    identity: StoreIdentity,
    tuning: Tuning,
    /// Whether commits are synced one by one. A sync over zeros then changes no metadata.
    writes_zeros: bool,
    next_pack: PackNo,
    /// Whether a failed write may have left bytes in the file of `next_pack`.
    next_has_litter: bool,
    newest: Option<NewestPack>,
    /// The files with commits that no sync has covered. Each stays open until one has, since a
    /// sync through a later descriptor can miss an earlier failure to write.
    unsynced: Vec<Arc<Handle>>,
    unsynced_bytes: u64,
    /// The highest `durable_upto` that the log or a manifest holds.
    vouched: SeqNo,
    closed: Vec<ClosedPack>,
}

/// The pack of the last commit, while a member or a marker may follow. A marker is a frame with no
/// update file, which only says how far the log is durable.
#[derive(Debug)]
struct NewestPack {
    pack: Pack,
    handle: Arc<Handle>,
    /// Where the last member or marker ends, and where the zeros after it do.
    end: u64,
    zeros_end: u64,
    /// Whether a failed write may have left bytes after `end`.
    has_litter: bool,
    capacity: u64,
}

/// A shared pack that takes no more members, which no manifest says yet.
#[derive(Clone, Debug)]
pub(super) struct ClosedPack {
    pub pack: Pack,
    /// Its file, if it is to get a member table.
    pub handle: Option<Arc<Handle>>,
}

/// What the appender must know of a commit beside its bytes.
#[derive(Clone, Copy, Debug)]
pub(super) struct Placement {
    pub durable_upto: SeqNo,
    /// What it adds to the running total of bytes, and how many of those are kept before it.
    pub bytes: u64,
    pub history_bytes: u64,
}

impl Appender {
    pub fn new(
        store_dir: Arc<StoreDir>,
        identity: StoreIdentity,
        tuning: Tuning,
        writes_zeros: bool,
        next_pack: PackNo,
    ) -> Self {
        Self {
            store_dir,
            identity,
            tuning,
            writes_zeros,
            next_pack,
            next_has_litter: false,
            newest: None,
            unsynced: Vec::new(),
            unsynced_bytes: 0,
            vouched: SeqNo::EMPTY,
            closed: Vec::new(),
        }
    }

    pub fn next_pack(&self) -> PackNo {
        self.next_pack
    }

    /// Writes a member that is in memory, and returns its pack and its offset. The file of
    /// `next_pack` must be ready. After an error it is no commit, now or after a crash.
    pub fn append(&mut self, member: &mut NewMember, placement: Placement) -> Result<(Pack, u64)> {
        let Placement { durable_upto, bytes, history_bytes } = placement;
        let len = member.frame().member_len();
        let is_last = len >= self.tuning.own_pack_len(history_bytes);
        let frame = Frame { durable_upto, is_last, ..member.frame() };
        let fits = |newest: &&mut NewestPack| {
            newest.pack.is_open() && !is_last && newest.end + len <= newest.capacity
        };
        let (newest, offset) = match self.newest.as_mut().filter(fits) {
            Some(newest) => {
                let (offset, frame) =
                    (newest.end, Frame { pack_id: newest.pack.record().id, ..frame });
                newest.remove_litter()?;
                if self.writes_zeros && len < self.tuning.own_pack_bytes {
                    newest.write_zeros_after(offset + len);
                }
                let header = PackHeader { id: frame.pack_id, identity: self.identity };
                newest.write(len, |handle| member.write(handle, &header, &frame, offset))?;
                newest.pack = newest.pack.extended(offset, &frame, bytes);
                (newest, offset)
            }
            None => {
                let newest = self.start_pack(member, frame, placement)?;
                self.close_pack(false);
                (self.newest.insert(newest), FIRST_MEMBER)
            }
        };
        // Opened here, it serves every catalog that has this pack. Readers report a failure.
        let _ = newest.pack.reader(&self.store_dir);
        if !self.unsynced.last().is_some_and(|last| Arc::ptr_eq(last, &newest.handle)) {
            self.unsynced.push(Arc::clone(&newest.handle));
        }
        self.unsynced_bytes += len;
        self.vouched = self.vouched.max(durable_upto);
        Ok((newest.pack.clone(), offset))
    }

    fn start_pack(
        &mut self,
        member: &mut NewMember,
        frame: Frame,
        placement: Placement,
    ) -> Result<NewestPack> {
        let dir = &self.store_dir.dir;
        let header = PackHeader { id: dir.random()? as u64, identity: self.identity };
        let (frame, handle) =
            (Frame { pack_id: header.id, ..frame }, dir.file(&self.next_pack.name(), Mode::Write)?);
        if self.next_has_litter {
            handle.truncate(0)?;
        }
        if let Err(error) = member.write(&handle, &header, &frame, FIRST_MEMBER) {
            self.next_has_litter = handle.truncate(0).is_err();
            return Err(error);
        }
        let pack = self.take_number(&frame, placement.bytes);
        let (end, capacity) =
            (pack.record().len, self.tuning.full_pack_len(placement.history_bytes));
        Ok(NewestPack {
            pack,
            handle: Arc::new(handle),
            end,
            zeros_end: end,
            has_litter: false,
            capacity,
        })
    }

    /// Notes that `next_pack` now holds the member with this frame, and returns that pack.
    pub fn take_number(&mut self, frame: &Frame, bytes: u64) -> Pack {
        let address = PackAddress::Log(self.next_pack);
        (self.next_pack, self.next_has_litter) = (self.next_pack.plus(1), false);
        Pack::starting(address, frame, bytes)
    }

    /// Appends nothing more to the newest pack. With `is_final`, no later pack will show that.
    pub fn close_pack(&mut self, is_final: bool) {
        let Some(newest) = self.newest.take_if(|newest| newest.pack.is_open() || !is_final) else {
            return;
        };
        let record = newest.pack.record();
        if newest.pack.is_open() && (newest.zeros_end > record.len || newest.has_litter) {
            // Those bytes were never a commit, and do no harm if they stay.
            let _ = newest.handle.truncate(record.len);
        }
        let wants_table =
            record.members > self.tuning.untabled_members && self.closed.len() < MOST_CLOSED;
        if wants_table || is_final {
            self.closed.push(ClosedPack {
                pack: newest.pack,
                handle: wants_table.then_some(newest.handle),
            });
        }
    }

    pub fn closed_packs(&self) -> &[ClosedPack] {
        &self.closed
    }

    /// Notes that a manifest has recorded the commits below `next`, and the packs that they closed.
    pub fn recorded(&mut self, next: SeqNo, closed: usize) {
        self.vouched = self.vouched.max(SeqNo(next.0 - 1));
        self.closed.drain(..closed);
    }

    /// How many files, and how many bytes in them, wait for a sync.
    pub fn unsynced(&self) -> (usize, u64) {
        (self.unsynced.len(), self.unsynced_bytes)
    }

    pub fn take_unsynced(&mut self) -> Vec<Arc<Handle>> {
        self.unsynced_bytes = 0;
        std::mem::take(&mut self.unsynced)
    }

    /// Has the log say that the commits up to `durable` are so, unless it already says that of
    /// `enough`. Recovery would otherwise take damage to one of them for a torn end.
    pub fn vouch(&mut self, durable: SeqNo, enough: SeqNo) {
        if let Some(newest) = self.newest.as_mut().filter(|_| self.vouched < enough) {
            let (marker, offset) = (Frame::marker(newest.pack.record().id, durable), newest.end);
            let write = |handle: &Handle| handle.write_at(&marker.encode(offset), offset);
            match newest.remove_litter().and_then(|()| newest.write(marker.member_len(), write)) {
                Ok(()) => self.vouched = durable,
                Err(error) => {
                    log::warn!("commits are durable, but the log does not say so yet: {error}")
                }
            }
        }
        // Its descriptor would keep its space after a rollback.
        self.newest
            .take_if(|newest| !newest.pack.is_open() && newest.pack.record().last <= durable);
    }

    pub fn release_files(&mut self) {
        (self.newest, self.unsynced, self.closed) = Default::default();
    }

    pub fn vouched(&self) -> SeqNo {
        self.vouched
    }
}

impl NewestPack {
    /// Appends `len` bytes with `write`.
    fn write(&mut self, len: u64, write: impl FnOnce(&Handle) -> Result<()>) -> Result<()> {
        if let Err(error) = write(&self.handle) {
            self.has_litter = true;
            // Failing that, the next write tries again first.
            let _ = self.remove_litter();
            return Err(error);
        }
        self.end += len;
        self.zeros_end = self.zeros_end.max(self.end);
        Ok(())
    }

    fn remove_litter(&mut self) -> Result<()> {
        if self.has_litter {
            self.handle.truncate(self.end)?;
            (self.has_litter, self.zeros_end) = (false, self.end);
        }
        Ok(())
    }

    /// If a member that ends at `end` would lengthen the file, makes room for as much again.
    fn write_zeros_after(&mut self, end: u64) {
        if end <= self.zeros_end {
            return;
        }
        let piece = ZEROS.len() as u64;
        let target = (end + end.min(MOST_ZEROS)).next_multiple_of(piece).min(self.capacity);
        let mut at = end;
        while at < target {
            let len = (piece - at % piece).min(target - at);
            if self.handle.write_at(&ZEROS[..len as usize], at).is_err() {
                // The member itself may still fit.
                self.has_litter = true;
                let _ = self.remove_litter();
                return;
            }
            at += len;
        }
        self.zeros_end = target;
    }
}
