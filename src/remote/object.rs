//! Data objects: their names, and the checksummed blocks that their content is stored in.

use std::ops::Range;

use twox_hash::XxHash3_64;

use super::service::{Listed, Pending, Service};
use crate::error::{Error, Result};
use crate::table::wire::{Decoder, Encode};

/// The folder of data objects.
pub(super) const DATA: &str = "data";
/// The unit that is checked and cached.
pub(super) const BLOCK: u64 = 16 << 10;
pub(super) const CHECKSUM: u64 = 8;
pub(super) const STORED_BLOCK: u64 = BLOCK + CHECKSUM;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct ObjectName {
    /// Random, and never 0.
    pub id: u64,
    /// The number of the manifest that it was sent on top of, or 0 in a first push.
    pub parent: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Object {
    pub name: ObjectName,
    /// The length of its content, without the checksums.
    pub len: u64,
}

pub(super) fn random_id() -> Result<u64> {
    let id = getrandom::u64().map_err(|error| Error::io("the random source", error.into()))?;
    Ok(id.max(1))
}

impl ObjectName {
    pub fn new(parent: u64) -> Result<Self> {
        Ok(Self { id: random_id()?, parent })
    }

    pub fn parse(name: &str) -> Option<Self> {
        let (parent, id) = name.strip_prefix(DATA)?.strip_prefix('/')?.split_once('-')?;
        let parsed = Self { id: u64::from_str_radix(id, 16).ok()?, parent: parent.parse().ok()? };
        (parsed.id != 0 && parsed.path() == name).then_some(parsed)
    }

    pub fn path(self) -> String {
        format!("{DATA}/{}-{:016x}", self.parent, self.id)
    }
}

impl Object {
    /// `None` if the name or the size is not that of a data object.
    pub fn of(listed: &Listed) -> Option<Self> {
        let len = listed.size.checked_sub(listed.size.div_ceil(STORED_BLOCK) * CHECKSUM)?;
        let object = Self { name: ObjectName::parse(&listed.name)?, len };
        (object.stored_len() == listed.size).then_some(object)
    }

    pub fn blocks(self) -> u64 {
        self.len.div_ceil(BLOCK)
    }

    pub fn stored_len(self) -> u64 {
        self.len + self.blocks() * CHECKSUM
    }

    /// Where these blocks lie in the stored bytes.
    pub fn stored_range(self, blocks: &Range<u64>) -> Range<u64> {
        debug_assert!(blocks.start < blocks.end && blocks.end <= self.blocks());
        blocks.start * STORED_BLOCK..(blocks.end * STORED_BLOCK).min(self.stored_len())
    }

    /// Appends the checksum of the block with this number, which is `out[start..]`.
    pub fn seal_block(self, block: u64, out: &mut Vec<u8>, start: usize) {
        let checksum = self.checksum(block, &out[start..]);
        out.extend_from_slice(&checksum);
    }

    /// The stored bytes of an object with this content.
    pub fn seal(self, content: &[u8]) -> Vec<u8> {
        debug_assert_eq!(content.len() as u64, self.len);
        let mut out = Vec::with_capacity(self.stored_len() as usize);
        for (block, bytes) in (0..).zip(content.chunks(BLOCK as usize)) {
            out.raw(bytes).raw(&self.checksum(block, bytes));
        }
        out
    }

    pub fn is_intact(self, block: u64, stored: &[u8]) -> bool {
        stored.split_last_chunk().is_some_and(|(bytes, sum)| self.checksum(block, bytes) == *sum)
    }

    /// Asks for some blocks. [`Object::checked`] takes the reply.
    pub fn request(self, service: &Service, blocks: &Range<u64>) -> Pending<Reply> {
        service.get(self.name.path(), Some(self.stored_range(blocks)))
    }

    /// The blocks of a reply, or `None` if the object is missing.
    pub fn checked(
        self,
        service: &Service,
        blocks: &Range<u64>,
        reply: Reply,
    ) -> Result<Option<Fetched>> {
        let Some((stored, _)) = reply else { return Ok(None) };
        let (range, first) = (self.stored_range(blocks), blocks.start);
        if stored.len() as u64 != range.end - range.start {
            return Err(self.corrupt(service, "the object is cut short"));
        }
        let fetched = Fetched { first, stored };
        if let Some((block, _)) = fetched.blocks().find(|(at, bytes)| !self.is_intact(*at, bytes)) {
            let offset = block * STORED_BLOCK;
            let detail = format!("the block at offset {offset} fails its checksum");
            return Err(self.corrupt(service, &detail));
        }
        Ok(Some(fetched))
    }

    pub fn fetch(self, service: &Service, blocks: &Range<u64>) -> Result<Option<Fetched>> {
        self.checked(service, blocks, self.request(service, blocks).wait()?)
    }

    pub fn missing(self, service: &Service) -> Error {
        self.corrupt(service, "the object is missing")
    }

    pub fn corrupt(self, service: &Service, detail: &str) -> Error {
        Error::corrupt(service.path(&self.name.path()), detail)
    }

    pub fn encode(self, out: &mut Vec<u8>) {
        out.raw(&self.name.id.to_le_bytes()).number(self.name.parent).number(self.len);
    }

    pub fn decode(input: &mut Decoder) -> Option<Self> {
        let id = Some(u64::from_le_bytes(input.array()?)).filter(|id| *id != 0)?;
        Some(Self { name: ObjectName { id, parent: input.amount()? }, len: input.amount()? })
    }

    /// The seed ties a block to its object and its place.
    fn checksum(self, block: u64, bytes: &[u8]) -> [u8; CHECKSUM as usize] {
        XxHash3_64::oneshot_with_seed(self.name.id.wrapping_add(block), bytes).to_le_bytes()
    }
}

pub(super) type Reply = Option<(Vec<u8>, Listed)>;

/// Consecutive blocks of an object, all of which have passed their checksums.
pub(super) struct Fetched {
    first: u64,
    stored: Vec<u8>,
}

impl Fetched {
    /// Each block's number, and its bytes with their checksum.
    pub fn blocks(&self) -> impl Iterator<Item = (u64, &[u8])> {
        (self.first..).zip(self.stored.chunks(STORED_BLOCK as usize))
    }

    /// Appends this range of the object's content, which the blocks must cover.
    pub fn append(&self, range: Range<u64>, out: &mut Vec<u8>) {
        let mut at = range.start;
        while at < range.end {
            let len = (BLOCK - at % BLOCK).min(range.end - at);
            let start = (at / BLOCK - self.first) * STORED_BLOCK + at % BLOCK;
            out.extend_from_slice(&self.stored[start as usize..][..len as usize]);
            at += len;
        }
    }
}

/// The blocks that hold this range of an object's content.
pub(super) fn blocks_of(range: &Range<u64>) -> Range<u64> {
    range.start / BLOCK..range.end.div_ceil(BLOCK)
}
