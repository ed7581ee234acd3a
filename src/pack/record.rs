//! What a manifest says about a pack.

use super::address::{PackAddress, PackNo};
use super::frame::{ALIGNMENT, FRAME_LEN, Frame};
use crate::table::SeqNo;
use crate::table::wire::{Decoder, Encode};

/// An entry of a member table is the member's distance from the first in sequence numbers, and
/// its offset in units of [`ALIGNMENT`], each in four bytes.
pub(super) const TABLE_ENTRY: u64 = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct PackRecord {
    pub address: PackAddress,
    /// For a file of format 1, the low half of its id.
    pub id: u64,
    /// The first and the last member. There can be gaps between them only if there is a table.
    pub first: SeqNo,
    pub last: SeqNo,
    pub members: u64,
    /// Where the last member ends. What lies beyond it and the table means nothing.
    pub len: u64,
    /// Whether a table of the members follows them.
    pub has_table: bool,
    /// What the members added to the running total of bytes: all of them, and those that are
    /// neither rolled back nor in the base.
    pub all_bytes: u64,
    pub live_bytes: u64,
}

impl PackRecord {
    /// This pack with one more member at `offset`, which adds `bytes` to the running total.
    pub(super) fn extended(&self, offset: u64, frame: &Frame, bytes: u64) -> Self {
        Self {
            last: frame.seq,
            members: self.members + 1,
            len: offset + frame.member_len(),
            all_bytes: self.all_bytes + bytes,
            live_bytes: self.live_bytes + bytes,
            ..*self
        }
    }

    /// The length of the members and the table.
    pub fn file_len(&self) -> u64 {
        self.len + if self.has_table { TABLE_ENTRY * self.members } else { 0 }
    }

    /// About how many of the file's bytes are still needed.
    pub fn live_len(&self) -> u64 {
        (u128::from(self.len) * u128::from(self.live_bytes) / u128::from(self.all_bytes.max(1)))
            as u64
    }

    /// `before` is the last commit of the pack before this one.
    pub(super) fn encode(&self, before: SeqNo, out: &mut Vec<u8>) {
        let kind = match self.address {
            PackAddress::Format1(_) => 0,
            PackAddress::Packed(_) => 1,
            PackAddress::Log(number) => 1 + number.0,
        };
        out.number(kind << 1 | u64::from(self.has_table)).raw(&self.id.to_le_bytes());
        out.number(self.first.0 - before.0).number(self.last.0 - self.first.0).number(self.members);
        out.number(self.len).number(self.all_bytes).number(self.all_bytes - self.live_bytes);
    }

    pub(super) fn decode(before: SeqNo, input: &mut Decoder) -> Option<Self> {
        let (kind, id) = (input.amount()?, u64::from_le_bytes(input.array()?));
        let first = SeqNo(before.0 + input.amount().filter(|gap| *gap > 0)?);
        let (span, members) = (input.at_most(u32::MAX.into())?, input.amount()?);
        let (len, all_bytes) = (input.amount()?, input.amount()?);
        let address = match kind >> 1 {
            0 => PackAddress::Format1(first),
            1 => PackAddress::Packed(id),
            kind => PackAddress::Log(PackNo(kind - 1)),
        };
        let (last, has_table) = (SeqNo(first.0 + span), kind & 1 == 1);
        let live_bytes = all_bytes.checked_sub(input.amount()?)?;
        let is_possible = match address {
            PackAddress::Format1(_) => (span, members, has_table) == (0, 1, false),
            _ => {
                (1..=len / FRAME_LEN).contains(&members)
                    && (members == span + 1 || has_table && members <= span)
            }
        };
        let record =
            Self { address, id, first, last, members, len, has_table, all_bytes, live_bytes };
        (is_possible && last.0 < 1 << 56).then_some(record)
    }
}

/// The table entry of the member at `offset`, unless its numbers are too large for one.
pub(super) fn table_entry(
    first: SeqNo,
    seq: SeqNo,
    offset: u64,
) -> Option<[u8; TABLE_ENTRY as usize]> {
    let (distance, units) =
        (u32::try_from(seq.0.checked_sub(first.0)?).ok()?, u32::try_from(offset / ALIGNMENT).ok()?);
    Some((u64::from(units) << 32 | u64::from(distance)).to_le_bytes())
}

/// Whether the bytes after a pack's last member are as many as its table would have.
pub(crate) fn is_member_table(bytes: &std::ops::Range<u64>, members: u64) -> bool {
    bytes.end - bytes.start == members * TABLE_ENTRY
}
