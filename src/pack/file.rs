//! One pack that a catalog lists, which is opened when it is first read.

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use super::address::PackAddress;
use super::frame::{ALIGNMENT, FIRST_MEMBER, FRAME_LEN, Frame, PackHeader};
use super::member::UpdateFile;
use super::offsets::MemberOffsets;
use super::record::{PackRecord, TABLE_ENTRY, table_entry};
use super::walk::{Frames, Step};
use crate::error::{BoxedError, BoxedResult, Result};
use crate::fs::{FileReader, MappingPriority};
use crate::table::wire::array_at;
use crate::table::{DataFile, SeqNo, StoreDir, StoreIdentity};

/// A pack as far as it was written at one moment.
#[derive(Clone, Debug)]
pub(crate) struct Pack {
    record: PackRecord,
    /// Whether its writer may append more members.
    is_open: bool,
    reader: OnceLock<FileReader>,
    /// For several members and no member table. A pack shares them with its later, longer self.
    offsets: Option<Arc<MemberOffsets>>,
}

impl Pack {
    pub fn new(record: PackRecord, is_open: bool) -> Self {
        let offsets = (record.members > 1 && !record.has_table).then(Arc::default);
        Self { record, is_open, reader: OnceLock::new(), offsets }
    }

    /// A pack that has just got its first member, which adds `bytes` to the running total.
    pub fn starting(address: PackAddress, frame: &Frame, bytes: u64) -> Self {
        let record = PackRecord {
            address,
            id: frame.pack_id,
            first: frame.seq,
            last: frame.seq,
            members: 1,
            len: FIRST_MEMBER + frame.member_len(),
            has_table: false,
            all_bytes: bytes,
            live_bytes: bytes,
        };
        Self::new(record, !frame.is_last)
    }

    /// This pack with one more member, at `offset`.
    pub fn extended(&self, offset: u64, frame: &Frame, bytes: u64) -> Self {
        let old = &self.record;
        debug_assert!(frame.seq == old.last.next() && offset >= old.len, "members are consecutive");
        let record = old.extended(offset, frame, bytes);
        let offsets = self.offsets.clone().unwrap_or_default();
        offsets.set(old.members, offset);
        let reader = self.reader.get().and_then(|reader| reader.grown(record.len));
        let reader = reader.map_or_else(OnceLock::new, OnceLock::from);
        Self { record, is_open: !frame.is_last, reader, offsets: Some(offsets) }
    }

    #[inline]
    pub fn record(&self) -> &PackRecord {
        &self.record
    }

    pub fn is_open(&self) -> bool {
        self.is_open
    }

    pub(super) fn with_live_bytes(&self, live_bytes: u64) -> Self {
        Self { record: PackRecord { live_bytes, ..self.record }, ..self.clone() }
    }

    /// This pack once nothing more is appended to it, except perhaps its member table.
    pub(super) fn closed(&self, has_table: bool) -> Self {
        if has_table {
            return Self::new(PackRecord { has_table, ..self.record }, false);
        }
        Self { is_open: false, ..self.clone() }
    }

    /// This pack, read through `reader` and not through the file of its address.
    pub(super) fn read_through(self, reader: FileReader) -> Self {
        Self { reader: reader.into(), ..self }
    }

    /// The table that would follow its members, if their offsets are all known.
    pub fn member_table(&self) -> Option<Vec<u8>> {
        let first = self.record.first;
        let entry = |seq: u64| table_entry(first, SeqNo(seq), self.known_offset(SeqNo(seq))?);
        Some((first.0..=self.record.last.0).map(entry).collect::<Option<Vec<_>>>()?.concat())
    }

    #[inline]
    pub fn reader(&self, store_dir: &StoreDir) -> BoxedResult<Cow<'_, FileReader>> {
        self.reader.get().map_or_else(|| self.open(store_dir), |reader| Ok(Cow::Borrowed(reader)))
    }

    #[cold]
    fn open(&self, StoreDir { dir, io }: &StoreDir) -> BoxedResult<Cow<'_, FileReader>> {
        let (name, len) = (self.record.address.name(), self.record.file_len());
        let reader = if self.is_open {
            FileReader::open_growing(dir, name, *io, len)?
        } else {
            FileReader::open(dir, name, *io, MappingPriority::RecentValues)?.slice(0, len)
        };
        // One that got no share of the budget may get one next time.
        Ok(if reader.holds_share() {
            Cow::Borrowed(self.reader.get_or_init(|| reader))
        } else {
            Cow::Owned(reader)
        })
    }

    /// The bytes of the member at `offset`, which has just been written. If the pack does not open
    /// now, each read tries again.
    pub fn member_bytes(&self, store_dir: &StoreDir, offset: u64) -> FileReader {
        let unopened =
            |_| FileReader::unopened(&store_dir.dir, self.record.address.name(), self.record.len);
        self.reader(store_dir).map_or_else(unopened, Cow::into_owned).slice(offset, u64::MAX)
    }

    /// The pack and the offset of a member in it, if neither takes a system call to find. The
    /// offset is not checked: whatever is read from there has a checksum.
    #[inline]
    pub(super) fn locate_opened(&self, seq: SeqNo) -> Option<(&FileReader, u64)> {
        let reader = self.reader.get()?;
        if !self.record.has_table {
            return Some((reader, self.known_offset(seq)?));
        }
        let index = seq.0.wrapping_sub(self.record.first.0);
        let at = self.record.len.wrapping_add(index.wrapping_mul(TABLE_ENTRY));
        let entry = u64::from_le_bytes(*reader.unchecked(at, TABLE_ENTRY).first_chunk()?);
        (entry & u64::from(u32::MAX) == index).then_some((reader, (entry >> 32) * ALIGNMENT))
    }

    #[inline]
    fn known_offset(&self, seq: SeqNo) -> Option<u64> {
        match (seq.0.wrapping_sub(self.record.first.0), self.record.address) {
            (0, PackAddress::Format1(_)) => Some(0),
            (0, _) => Some(FIRST_MEMBER),
            (index, _) => self.offsets.as_ref()?.get(index),
        }
    }

    /// The offset of a member, unchecked.
    pub fn offset_of(&self, reader: &FileReader, seq: SeqNo) -> BoxedResult<u64> {
        let mut offset = self.known_offset(seq);
        if offset.is_none() && self.record.has_table {
            offset = self.search_table(reader, seq)?;
        } else if let Some(offsets) =
            self.offsets.as_ref().filter(|it| offset.is_none() && !it.is_walked())
        {
            self.walk(reader, offsets)?;
            offset = self.known_offset(seq);
        }
        offset.ok_or_else(|| lacks(reader, seq))
    }

    /// Where the member table says that this commit starts.
    pub fn search_table(&self, reader: &FileReader, seq: SeqNo) -> BoxedResult<Option<u64>> {
        let (record, mut buf) = (&self.record, Vec::new());
        let wanted = seq.0.wrapping_sub(record.first.0);
        // Gaps only move a member towards the front, and by no more than they add up to.
        let gaps = record.last.0 - record.first.0 + 1 - record.members;
        let (mut low, mut high) =
            (wanted.saturating_sub(gaps), wanted.saturating_add(1).min(record.members));
        while low < high {
            let middle = low.midpoint(high);
            let bytes =
                reader.read(record.len + middle * TABLE_ENTRY, TABLE_ENTRY as usize, &mut buf)?;
            let entry = u64::from_le_bytes(array_at(bytes, 0));
            match (entry & u64::from(u32::MAX)).cmp(&wanted) {
                std::cmp::Ordering::Less => low = middle + 1,
                std::cmp::Ordering::Equal => return Ok(Some((entry >> 32) * ALIGNMENT)),
                std::cmp::Ordering::Greater => high = middle,
            }
        }
        Ok(None)
    }

    #[cold]
    fn walk(&self, reader: &FileReader, offsets: &MemberOffsets) -> Result<()> {
        let most = self.record.members.min(reader.len() / FRAME_LEN);
        reader.read_ahead(0, reader.len() as usize);
        for step in Frames::all(reader, Some(self.record.id), FIRST_MEMBER) {
            if let Step::Frame(offset, frame) = step?
                && let Some(index) =
                    frame.seq.0.checked_sub(self.record.first.0).filter(|index| *index < most)
            {
                offsets.set(index, offset);
            }
        }
        offsets.set_walked();
        Ok(())
    }

    /// Fails unless `reader` has the header and the length of this pack.
    pub fn check_header(&self, reader: &FileReader) -> Result<()> {
        if !matches!(self.record.address, PackAddress::Format1(_))
            && PackHeader::read(reader)?.id != self.record.id
        {
            return Err(reader.corrupt("another file has taken its place"));
        }
        Ok(reader.check_range(0, self.record.file_len())?)
    }

    /// Opens the update file of a commit. `identity` is the store's.
    pub fn open_update(
        &self,
        reader: &FileReader,
        identity: StoreIdentity,
        seq: SeqNo,
    ) -> Result<UpdateFile> {
        if matches!(self.record.address, PackAddress::Format1(_)) {
            return UpdateFile::of_format1(DataFile::open(reader.clone())?, seq);
        }
        let offset = self.offset_of(reader, seq)?;
        let frame = Frame::read(reader, offset)?
            .filter(|frame| (frame.pack_id, frame.seq) == (self.record.id, seq));
        UpdateFile::open(reader, identity, offset, frame.ok_or_else(|| lacks(reader, seq))?)
    }
}

#[cold]
fn lacks(reader: &FileReader, seq: SeqNo) -> BoxedError {
    reader.corrupt(format!("the update file of commit {seq} cannot be found in it")).into()
}
