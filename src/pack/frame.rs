//! A pack's header, and the frame that starts each of its members.

use crate::error::Result;
use crate::fs::FileReader;
use crate::table::envelope::{HEADER_LEN, Header, Kind};
use crate::table::wire::{Decoder, array_at, salted_crc};
use crate::table::{SeqNo, StoreIdentity};

/// The offset of a pack's first member.
pub(crate) const FIRST_MEMBER: u64 = 128;
pub(super) const FRAME_LEN: u64 = 48;
/// Frames start at multiples of this.
pub(super) const ALIGNMENT: u64 = 8;
/// The byte that follows a member's directory. A member never ends in zeros, so one that was cut
/// off is never made whole by the zeros that lay there before.
pub(super) const FILL: u8 = 0xFF;

/// What all members of a pack share.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct PackHeader {
    /// Random. Each frame in the pack starts with it.
    pub id: u64,
    pub identity: StoreIdentity,
}

impl PackHeader {
    /// The pack's bytes before its first member.
    pub fn encode(&self) -> Vec<u8> {
        let mut directory = Vec::new();
        self.identity.encode(&mut directory);
        directory.resize(FIRST_MEMBER as usize - HEADER_LEN, 0);
        let header = Header::new(Kind::Pack, self.id.into(), 0, HEADER_LEN as u64, &directory);
        [header.encode(), directory].concat()
    }

    pub fn read(pack: &FileReader) -> Result<Self> {
        let front = pack.slice(0, FIRST_MEMBER).loaded()?;
        let header = Header::read(&front)?;
        let id = u64::try_from(header.id).ok().filter(|_| header.kind == Kind::Pack);
        let id = id.ok_or_else(|| pack.corrupt("another file has taken its place"))?;
        let identity =
            StoreIdentity::decode(&mut Decoder(&header.directory(&front, header.directory_at)?));
        Ok(Self { id, identity: identity.ok_or_else(|| pack.corrupt("its header is cut short"))? })
    }
}

/// Says where a member's directory lies. A frame with no directory is a *marker*, which only
/// records that commits have become durable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Frame {
    pub pack_id: u64,
    pub seq: SeqNo,
    /// Every commit up to this one was durable before the frame could be seen.
    pub durable_upto: SeqNo,
    /// From the start of the member.
    pub directory_at: u64,
    pub directory_len: u32,
    pub directory_crc: u32,
    /// The features that a reader must know.
    pub required: u16,
    /// The member has no hash index, none of the store's own rows, and no spare copies.
    pub is_small: bool,
    /// No member follows this one in its pack.
    pub is_last: bool,
    /// This is the spare copy that ends the member.
    pub is_spare: bool,
}

impl Frame {
    pub fn marker(pack_id: u64, durable_upto: SeqNo) -> Self {
        Self {
            pack_id,
            seq: SeqNo::EMPTY,
            durable_upto,
            directory_at: FRAME_LEN,
            directory_len: 0,
            directory_crc: 0,
            required: 0,
            is_small: false,
            is_last: false,
            is_spare: false,
        }
    }

    pub fn is_marker(&self) -> bool {
        self.directory_len == 0
    }

    /// Where the directory and its spare copy end.
    pub(super) fn fill_at(&self) -> u64 {
        self.directory_at + u64::from(self.directory_len) * if self.is_small { 1 } else { 2 }
    }

    pub(super) fn fill_end(&self) -> u64 {
        (self.fill_at() + 1).next_multiple_of(ALIGNMENT)
    }

    /// Where this copy of the frame lies in its member.
    pub fn own_offset(&self) -> u64 {
        if self.is_spare { self.member_len() - FRAME_LEN } else { 0 }
    }

    /// The length of the whole member or marker.
    pub fn member_len(&self) -> u64 {
        match self {
            _ if self.is_marker() => FRAME_LEN,
            Self { is_small: true, .. } => self.fill_end(),
            _ => self.fill_end() + FRAME_LEN,
        }
    }

    /// The frame's bytes, which are valid only at this offset in its pack.
    pub fn encode(&self, offset: u64) -> [u8; FRAME_LEN as usize] {
        let flags =
            u16::from(self.is_small) | u16::from(self.is_last) << 1 | u16::from(self.is_spare) << 2;
        let mut bytes = [0; FRAME_LEN as usize];
        for (index, word) in
            [self.pack_id, self.seq.0, self.durable_upto.0, self.directory_at].iter().enumerate()
        {
            bytes[8 * index..][..8].copy_from_slice(&word.to_le_bytes());
        }
        bytes[32..36].copy_from_slice(&self.directory_len.to_le_bytes());
        bytes[36..40].copy_from_slice(&self.directory_crc.to_le_bytes());
        bytes[40..42].copy_from_slice(&self.required.to_le_bytes());
        bytes[42..44].copy_from_slice(&flags.to_le_bytes());
        let checksum = checksum(&bytes, offset);
        bytes[44..].copy_from_slice(&checksum.to_le_bytes());
        bytes
    }

    /// The frame at the front of `bytes`, if they hold one that was written for this offset.
    pub(super) fn decode(bytes: &[u8], offset: u64) -> Option<Self> {
        let bytes = bytes.first_chunk()?;
        let long = |at: usize| u64::from_le_bytes(array_at(bytes, at));
        let word = |at: usize| u32::from_le_bytes(array_at(bytes, at));
        let flags = word(40) >> 16;
        let frame = Self {
            pack_id: long(0),
            seq: SeqNo(long(8)),
            durable_upto: SeqNo(long(16)),
            directory_at: long(24),
            directory_len: word(32),
            directory_crc: word(36),
            required: word(40) as u16,
            is_small: flags & 1 != 0,
            is_last: flags & 2 != 0,
            is_spare: flags & 4 != 0,
        };
        let is_possible = [8, 16, 24].map(long).iter().all(|number| *number < 1 << 56)
            && frame.directory_at >= FRAME_LEN
            && (frame.is_marker() || frame.durable_upto <= frame.seq);
        (word(44) == checksum(bytes, offset) && is_possible).then_some(frame)
    }

    /// Reads the frame at `offset`, if one lies there.
    pub fn read(pack: &FileReader, offset: u64) -> Result<Option<Self>> {
        match pack
            .read(offset, FRAME_LEN as usize, &mut Vec::new())
            .map_err(crate::error::Error::from)
        {
            Err(error) if error.is_damage_of(&pack.path()) => Ok(None),
            read => Ok(Self::decode(read?, offset)),
        }
    }
}

/// The top bit is set, so that a frame does not end in a zero.
fn checksum(frame: &[u8; FRAME_LEN as usize], offset: u64) -> u32 {
    salted_crc((offset / ALIGNMENT) as u32, &frame[..44]) | 1 << 31
}
