//! The packs of a catalog, which say where the update file of each commit lies.

use std::borrow::Cow;
use std::sync::Arc;

use super::address::PackAddress;
use super::file::Pack;
use super::format1::Format1Files;
use super::member::UpdateFile;
use super::record::PackRecord;
use crate::error::{BoxedResult, Error, Result};
use crate::fs::FileReader;
use crate::table::wire::{Decoder, Encode};
use crate::table::{CommitPosition, DataFile, SeqNo, StoreDir, StoreIdentity};

/// This many of the newest packs are kept apart, so that adding one copies no long list.
const RECENT: usize = 32;

/// Oldest first, and no two overlap in time. Clones share all but the newest pack.
#[derive(Clone, Debug, Default)]
pub(crate) struct PackList {
    /// The kept versions up to this one lie in files of format 1 that are not listed.
    format1_upto: CommitPosition,
    format1: Arc<Format1Files>,
    older: Arc<SortedPacks>,
    recent: Arc<[Arc<Pack>]>,
    /// The last pack, while it is open. Only it is listed even with no live member.
    open: Option<Pack>,
}

/// Packs that are found by a sequence number in about constant time.
#[derive(Debug, Default)]
struct SortedPacks {
    packs: Vec<Arc<Pack>>,
    lasts: Vec<SeqNo>,
    /// Entry `i` is the number of packs that end below `start + (i << shift)`.
    below: Vec<u32>,
    start: u64,
    shift: u32,
}

impl SortedPacks {
    fn new(packs: Vec<Arc<Pack>>) -> Self {
        let lasts: Vec<SeqNo> = packs.iter().map(|pack| pack.record().last).collect();
        let start = packs.first().map_or(0, |pack| pack.record().first.0);
        let span = lasts.last().map_or(0, |last| last.0 - start);
        let shift = (span / (packs.len() as u64 + 1) + 1).ilog2();
        let mut count = 0;
        let below = (0..(span >> shift) + 2).map(|step| {
            count +=
                lasts[count..].iter().take_while(|last| last.0 < start + (step << shift)).count();
            count as u32
        });
        Self { below: below.collect(), packs, lasts, start, shift }
    }

    #[inline]
    fn find(&self, seq: SeqNo) -> Option<&Pack> {
        let step = usize::try_from(seq.0.checked_sub(self.start)? >> self.shift).ok()?;
        let &[low, high] = self.below.get(step..)?.first_chunk()?;
        let within = self.lasts[low as usize..high as usize].partition_point(|last| *last < seq);
        self.packs.get(low as usize + within).map(|pack| &**pack)
    }
}

impl PackList {
    /// The list of a store of format 1, whose commits lie after `base_upto` and below `limit`.
    pub fn of_format1(base_upto: SeqNo, head: CommitPosition, limit: SeqNo) -> Self {
        let format1_upto = if head.seq > base_upto { head } else { CommitPosition::default() };
        Self {
            format1_upto,
            format1: Arc::new(Format1Files::new(base_upto, limit)),
            ..Self::default()
        }
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &Pack> {
        self.older.packs.iter().chain(&*self.recent).map(|pack| &**pack).chain(&self.open)
    }

    pub fn len(&self) -> usize {
        self.older.packs.len() + self.recent.len() + usize::from(self.open.is_some())
    }

    /// The pack that commits are being appended to.
    pub fn active_pack(&self) -> Option<&Pack> {
        self.open.as_ref()
    }

    /// The last version that lies in an unlisted file of format 1, or else the empty store.
    pub fn format1_upto(&self) -> CommitPosition {
        self.format1_upto
    }

    /// The listed pack that holds a commit.
    #[inline]
    pub fn find(&self, seq: SeqNo) -> Option<&Pack> {
        let pack = self.older.find(seq).or_else(|| {
            let index = self.recent.partition_point(|pack| pack.record().last < seq);
            self.recent.get(index).map(|pack| &**pack).or(self.open.as_ref())
        });
        pack.filter(|pack| (pack.record().first..=pack.record().last).contains(&seq))
    }

    /// The address of the file that holds a kept commit.
    pub fn address_of(&self, seq: SeqNo) -> PackAddress {
        self.find(seq).map_or(PackAddress::Format1(seq), |pack| pack.record().address)
    }

    /// The file that holds a commit's update file, and the offset of that in it.
    #[inline]
    pub fn locate(
        &self,
        store_dir: &StoreDir,
        seq: SeqNo,
    ) -> BoxedResult<(Cow<'_, FileReader>, u64)> {
        match self.locate_opened(seq) {
            Some((reader, offset)) => Ok((Cow::Borrowed(reader), offset)),
            None => self.locate_slowly(store_dir, seq),
        }
    }

    /// The same, if it takes no system call.
    #[inline]
    pub fn locate_opened(&self, seq: SeqNo) -> Option<(&FileReader, u64)> {
        if seq <= self.format1_upto.seq {
            return Some((self.format1.opened(seq)?, 0));
        }
        self.find(seq)?.locate_opened(seq)
    }

    #[inline(never)]
    fn locate_slowly(
        &self,
        store_dir: &StoreDir,
        seq: SeqNo,
    ) -> BoxedResult<(Cow<'_, FileReader>, u64)> {
        if seq <= self.format1_upto.seq {
            return Ok((self.format1.open(store_dir, seq)?, 0));
        }
        let pack = self.listed(store_dir, seq)?;
        let reader = pack.reader(store_dir)?;
        pack.offset_of(&reader, seq).map(|offset| (reader, offset))
    }

    /// Opens the update file of a kept commit, and with `checks_pack` its pack's header too.
    pub fn open_update(
        &self,
        store_dir: &StoreDir,
        identity: StoreIdentity,
        seq: SeqNo,
        checks_pack: bool,
    ) -> Result<UpdateFile> {
        if seq <= self.format1_upto.seq {
            let (reader, _) = self.locate(store_dir, seq)?;
            return UpdateFile::of_format1(DataFile::open(reader.into_owned())?, seq);
        }
        let pack = self.listed(store_dir, seq)?;
        let reader = pack.reader(store_dir)?;
        if checks_pack {
            pack.check_header(&reader)?;
        }
        pack.open_update(&reader, identity, seq)
    }

    fn listed(&self, store_dir: &StoreDir, seq: SeqNo) -> Result<&Pack> {
        let unlisted =
            || Error::corrupt(store_dir.dir.root(), format!("no pack holds commit {seq}"));
        self.find(seq).ok_or_else(unlisted)
    }

    /// Opens an update file of format 1 that is about to be added.
    pub fn open_format1(&self, store_dir: &StoreDir, seq: SeqNo) -> Result<FileReader> {
        Ok(self.format1.open(store_dir, seq)?.into_owned())
    }

    /// Adds a commit of format 1.
    pub fn append_format1(&mut self, commit: CommitPosition) {
        debug_assert!(self.len() == 0, "no commit of format 1 follows a pack");
        self.format1_upto = commit;
    }

    /// Adds a commit, given as the pack that it has just started or extended.
    pub fn append(&mut self, pack: &Pack) {
        let mut dead_bytes = 0;
        match self.open.take() {
            Some(open) if open.record().address == pack.record().address => {
                dead_bytes = open.record().all_bytes - open.record().live_bytes;
            }
            Some(open) => self.push_closed(open.closed(false)),
            None => {}
        }
        let pack = pack.with_live_bytes(pack.record().all_bytes - dead_bytes);
        if pack.is_open() { self.open = Some(pack) } else { self.push_closed(pack) }
    }

    fn push_closed(&mut self, pack: Pack) {
        if pack.record().live_bytes > 0 {
            self.recent = self.recent.iter().cloned().chain([Arc::new(pack)]).collect();
        }
        if self.recent.len() >= RECENT {
            self.edit(|_| {});
        }
    }

    /// Changes the list as a whole, and then drops the closed packs that have no live member.
    fn edit(&mut self, change: impl FnOnce(&mut Vec<Arc<Pack>>)) {
        let closed = self.older.packs.iter().chain(&*self.recent).cloned();
        let mut packs: Vec<Arc<Pack>> = closed.chain(self.open.take().map(Arc::new)).collect();
        change(&mut packs);
        self.open = packs.pop_if(|pack| pack.is_open()).map(Arc::unwrap_or_clone);
        packs.retain(|pack| pack.record().live_bytes > 0);
        (self.older, self.recent) = (Arc::new(SortedPacks::new(packs)), Arc::default());
    }

    /// Lets go of the commits after `target`, up to `head`. The base ends at `base_upto`.
    pub fn roll_back(&mut self, base_upto: SeqNo, target: CommitPosition, head: CommitPosition) {
        let kept = target.totals.bytes.max(self.format1_upto.totals.bytes);
        self.edit(|packs| release(packs.iter_mut().rev(), head.totals.bytes.saturating_sub(kept)));
        if target.seq < self.format1_upto.seq {
            self.set_format1(base_upto, target);
        }
    }

    /// Lets go of the commits after `old`, up to `new`, which are now in the base.
    pub fn absorb(&mut self, old: CommitPosition, new: CommitPosition) {
        let gone = old.totals.bytes.max(self.format1_upto.totals.bytes);
        self.edit(|packs| release(packs.iter_mut(), new.totals.bytes.saturating_sub(gone)));
        self.set_format1(new.seq, self.format1_upto);
    }

    /// The files that were open are closed, since a deleted file keeps its space until then.
    fn set_format1(&mut self, base_upto: SeqNo, upto: CommitPosition) {
        self.format1_upto = if upto.seq > base_upto { upto } else { CommitPosition::default() };
        self.format1 = Arc::new(Format1Files::new(base_upto, self.format1_upto.seq));
    }

    /// Lists `packs` in the place of the unlisted files of format 1 that follow `upto`.
    pub fn list_format1(&mut self, base_upto: SeqNo, upto: CommitPosition, packs: &[PackRecord]) {
        self.set_format1(base_upto, upto);
        self.edit(|all| {
            drop(all.splice(..0, packs.iter().map(|record| Arc::new(Pack::new(*record, false)))))
        });
    }

    /// Notes that nothing more is appended to a pack, and whether it has got its member table.
    pub fn close(&mut self, address: PackAddress, has_table: bool) {
        let is_it = |pack: &Pack| pack.record().address == address;
        if let Some(open) = self.open.take_if(|open| is_it(open)) {
            self.push_closed(open.closed(has_table));
        } else if has_table {
            self.edit(|packs| {
                packs
                    .iter_mut()
                    .filter(|pack| is_it(pack))
                    .for_each(|pack| *pack = Arc::new(pack.closed(true)))
            });
        }
    }

    /// Notes that this list's owner will never append to the last pack.
    pub fn close_last(&mut self) {
        if let Some(open) = self.open.take() {
            self.push_closed(open.closed(false));
        }
    }

    /// Puts `new` in the place of the closed packs that it was copied from. Returns `false`, and
    /// changes nothing, if none of them is left.
    pub fn replace(&mut self, inputs: &[PackAddress], mut new: PackRecord) -> bool {
        let is_input = |pack: &Pack| inputs.contains(&pack.record().address);
        let Some(start) = self.iter().position(is_input) else { return false };
        self.edit(|packs| {
            let count = packs[start..].iter().take_while(|pack| is_input(pack)).count();
            new.live_bytes =
                packs[start..][..count].iter().map(|pack| pack.record().live_bytes).sum();
            packs.splice(start..start + count, [Arc::new(Pack::new(new, false))]);
        });
        true
    }

    /// The same list with no file open.
    pub fn unopened(&self, base_upto: SeqNo) -> Self {
        let mut list = self.clone();
        list.edit(|packs| {
            packs
                .iter_mut()
                .for_each(|pack| *pack = Arc::new(Pack::new(*pack.record(), pack.is_open())))
        });
        list.set_format1(base_upto, self.format1_upto);
        list
    }

    /// Uses the open files of `other` where it has the same ones.
    pub fn share_files(&mut self, other: &Self) {
        self.edit(|packs| {
            for pack in packs {
                if let Some(same) = other.find(pack.record().first).filter(|same| {
                    same.record() == pack.record() && same.is_open() == pack.is_open()
                }) {
                    *pack = Arc::new(same.clone());
                }
            }
        });
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        self.format1_upto.encode(out);
        out.number(self.open.is_some().into()).number(self.len() as u64);
        let mut before = self.format1_upto.seq;
        for record in self.iter().map(Pack::record) {
            record.encode(std::mem::replace(&mut before, record.last), out);
        }
    }

    pub fn decode(base_upto: SeqNo, input: &mut Decoder) -> Option<Self> {
        let (format1_upto, has_open) = (CommitPosition::decode(input)?, input.flag()?);
        let (mut before, mut total) = (format1_upto.seq, 0);
        let mut records = input.list(|input| {
            let record = PackRecord::decode(before, input)?;
            total = Some(total + record.len + record.all_bytes).filter(|total| *total < 1 << 58)?;
            before = record.last;
            Some(record)
        })?;
        let can_grow = |record: &PackRecord| {
            matches!(record.address, PackAddress::Log(_)) && !record.has_table
        };
        let open =
            if has_open { Some(Pack::new(records.pop().filter(can_grow)?, true)) } else { None };
        let closed = records.into_iter().map(|record| Arc::new(Pack::new(record, false)));
        Some(Self {
            format1_upto,
            format1: Arc::new(Format1Files::new(base_upto, format1_upto.seq)),
            older: Arc::new(SortedPacks::new(closed.collect())),
            recent: Arc::default(),
            open,
        })
    }
}

/// Takes `bytes` off the live bytes of these packs, from the first on.
fn release<'a>(packs: impl Iterator<Item = &'a mut Arc<Pack>>, mut bytes: u64) {
    for pack in packs {
        if bytes == 0 {
            break;
        }
        let freed = bytes.min(pack.record().live_bytes);
        bytes -= freed;
        *pack = Arc::new(pack.with_live_bytes(pack.record().live_bytes - freed));
    }
}
