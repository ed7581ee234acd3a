//! The update files of a damaged store, found by walking every pack in its folder.

use std::cell::RefCell;

use super::damage::damage;
use crate::error::{Error, Result};
use crate::fs::{Dir, FileReader, Io, MappingPriority};
use crate::pack::{
    FIRST_MEMBER, Frame, Frames, PackAddress, PackHeader, Step, UpdateFile, address,
    is_member_table,
};
use crate::table::{DataFile, SeqNo, StoreIdentity};

/// What a walk has made of one file under `updates/`.
#[derive(Debug)]
pub(super) struct FoundPack {
    pub address: PackAddress,
    /// Its id and its store's identity, as far as they can be read.
    pub id: Option<u64>,
    pub identity: Option<StoreIdentity>,
    /// The first thing that is wrong with it outside its members.
    pub flaw: Option<String>,
    /// Whether that lies after its last member, where one more may have been.
    pub has_broken_end: bool,
}

/// Where one copy of an update file lies. A repack leaves two for a while.
#[derive(Clone, Copy, Debug)]
pub(super) struct FoundCopy {
    pub seq: SeqNo,
    pub pack: usize,
    /// Where it starts, and where the frame lies that it was found by.
    pub offset: u64,
    frame_at: u64,
    /// Whether a broken marker lies between it and its parent.
    pub follows_broken_marker: bool,
}

#[derive(Debug)]
pub(super) struct FoundPacks {
    dir: Dir,
    /// In the order of their addresses. Empty files are left out.
    pub packs: Vec<FoundPack>,
    /// By sequence number.
    copies: Vec<FoundCopy>,
    /// The highest commit that any frame says was durable.
    pub durable: SeqNo,
    /// The file that was read last, which is most often the next one too.
    open: RefCell<Option<(usize, FileReader)>>,
}

impl FoundPacks {
    pub fn scan(dir: &Dir) -> Result<Self> {
        let mut addresses = Vec::new();
        for folder in address::list_folders(dir)? {
            addresses.extend(address::list(dir, &folder)?);
        }
        addresses.sort_unstable();
        let mut found = Self {
            dir: dir.clone(),
            packs: Vec::new(),
            copies: Vec::new(),
            durable: SeqNo::EMPTY,
            open: Default::default(),
        };
        for address in addresses {
            let mut pack =
                FoundPack { address, id: None, identity: None, flaw: None, has_broken_end: false };
            match damage(found.walk(&mut pack))? {
                Ok(false) => continue,
                Ok(true) => {}
                Err(error) => (pack.flaw, pack.has_broken_end) = (Some(detail(error)), true),
            }
            found.packs.push(pack);
        }
        found.copies.sort_by_key(|copy| copy.seq);
        Ok(found)
    }

    /// Returns whether the file holds any byte.
    fn walk(&mut self, pack: &mut FoundPack) -> Result<bool> {
        let (reader, index) = (self.open(pack.address)?, self.packs.len());
        if reader.len() == 0 {
            return Ok(false);
        }
        if let PackAddress::Format1(seq) = pack.address {
            let (offset, frame_at, follows_broken_marker) = (0, 0, false);
            self.copies.push(FoundCopy {
                seq,
                pack: index,
                offset,
                frame_at,
                follows_broken_marker,
            });
            let update = UpdateFile::of_format1(DataFile::salvage(reader)?, seq)?;
            (pack.id, pack.identity) = (Some(update.meta().id as u64), Some(update.data.identity));
            self.durable = self.durable.max(update.role.durable_upto);
            return Ok(true);
        }
        match damage(PackHeader::read(&reader))? {
            Ok(header) => (pack.id, pack.identity) = (Some(header.id), Some(header.identity)),
            Err(error) => (pack.flaw, pack.has_broken_end) = (Some(detail(error)), true),
        }
        let (mut members, mut last, mut has_gap) = (0, None, false);
        for step in Frames::all(&reader, pack.id, FIRST_MEMBER) {
            match step? {
                Step::Frame(offset, frame) => {
                    (pack.id, pack.has_broken_end) = (Some(frame.pack_id), false);
                    self.durable = self.durable.max(frame.durable_upto);
                    if !frame.is_marker() {
                        members += 1;
                        self.copies.push(FoundCopy {
                            seq: frame.seq,
                            pack: index,
                            offset,
                            frame_at: offset + frame.own_offset(),
                            follows_broken_marker: has_gap
                                && last.map(SeqNo::next) == Some(frame.seq),
                        });
                        (last, has_gap) = (Some(frame.seq), false);
                    }
                }
                Step::Gap(gap, is_blank)
                    if gap.end == reader.len() && (is_blank || is_member_table(&gap, members)) => {}
                Step::Gap(gap, _) => {
                    pack.flaw
                        .get_or_insert(format!("no update file starts at offset {}", gap.start));
                    (pack.has_broken_end, has_gap) = (true, true);
                }
            }
        }
        Ok(true)
    }

    /// A mapped page that the disk cannot read would raise a signal, so nothing is mapped.
    pub fn open(&self, address: PackAddress) -> Result<FileReader> {
        FileReader::open(&self.dir, address.name(), Io::Pread, MappingPriority::Keys)
    }

    pub fn reader(&self, copy: &FoundCopy) -> Result<FileReader> {
        let mut open = self.open.borrow_mut();
        if let Some((_, reader)) = open.as_ref().filter(|(pack, _)| *pack == copy.pack) {
            return Ok(reader.clone());
        }
        let reader = self.open(self.packs[copy.pack].address)?;
        *open = Some((copy.pack, reader.clone()));
        Ok(reader)
    }

    pub fn by_address(&self, address: PackAddress) -> Option<&FoundPack> {
        self.packs
            .binary_search_by_key(&address, |pack| pack.address)
            .ok()
            .map(|index| &self.packs[index])
    }

    /// The copies of the commits below `end`, in order.
    pub fn below(&self, end: SeqNo) -> &[FoundCopy] {
        &self.copies[..self.copies.partition_point(|copy| copy.seq < end)]
    }

    pub fn copies_of(&self, seq: SeqNo) -> &[FoundCopy] {
        &self.below(seq.next())[self.below(seq).len()..]
    }

    /// What is left of one copy. `identity` stands in for that of a pack without a header.
    pub fn salvage(&self, copy: &FoundCopy, identity: StoreIdentity) -> Result<UpdateFile> {
        let (pack, reader) = (&self.packs[copy.pack], self.reader(copy)?);
        if matches!(pack.address, PackAddress::Format1(_)) {
            return UpdateFile::of_format1(DataFile::salvage(reader)?, copy.seq);
        }
        let frame =
            Frame::read(&reader, copy.frame_at)?.ok_or_else(|| reader.corrupt("it has changed"))?;
        UpdateFile::salvage(&reader, pack.identity.unwrap_or(identity), copy.offset, frame)
    }
}

fn detail(error: Error) -> String {
    match error {
        Error::Corrupt { detail, .. } => detail,
        Error::Io { source, .. } => source.to_string(),
        error => error.to_string(),
    }
}
