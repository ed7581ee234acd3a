//! Finding a pack's members without its member table.

use std::ops::Range;

use super::frame::{ALIGNMENT, FIRST_MEMBER, FRAME_LEN, Frame};
use crate::error::{Error, Result};
use crate::fs::FileReader;

/// A search for the next frame reads this much at once.
const SEARCH_BYTES: u64 = 64 << 10;

/// What a walk meets next.
#[derive(Clone, Debug)]
pub(crate) enum Step {
    /// A member or a marker, and its offset. The frame may be a member's spare one.
    Frame(u64, Frame),
    /// Bytes that no frame accounts for, and whether they are all zeros.
    Gap(Range<u64>, bool),
}

/// Walks a pack from frame to frame. It ends after an error.
#[derive(Debug)]
pub(crate) struct Frames<'a> {
    pack: &'a FileReader,
    /// `None` until the first frame has told it.
    id: Option<u64>,
    offset: u64,
    /// The member that a search has found.
    found: Option<(u64, Frame)>,
    searches: bool,
}

impl<'a> Frames<'a> {
    /// A walk from `offset` that ends where no frame follows.
    pub fn adjacent(pack: &'a FileReader, id: u64, offset: u64) -> Self {
        Self { pack, id: Some(id), offset, found: None, searches: false }
    }

    /// A walk from `offset` to the end, which also finds the members beyond a broken one.
    pub fn all(pack: &'a FileReader, id: Option<u64>, offset: u64) -> Self {
        Self { pack, id, offset, found: None, searches: true }
    }

    fn step(&mut self) -> Result<Option<Step>> {
        let start = self.offset;
        let next = match self.found.take() {
            None if start >= self.pack.len() => return Ok(None),
            None => Frame::read(self.pack, start)?
                .filter(|frame| self.is_own(frame) && !frame.is_spare)
                .map(|frame| (start, frame)),
            found => found,
        };
        if let Some((offset, frame)) = next {
            (self.id, self.offset) = (Some(frame.pack_id), offset + frame.member_len());
            return Ok(Some(Step::Frame(offset, frame)));
        }
        if !self.searches {
            return Ok(None);
        }
        let is_blank = self.search()?;
        self.offset = self.found.map_or(self.pack.len(), |(offset, _)| offset);
        if self.offset == start {
            self.step()
        } else {
            Ok(Some(Step::Gap(start..self.offset, is_blank)))
        }
    }

    /// Looks for the next frame, and returns whether only zeros lie before it.
    fn search(&mut self) -> Result<bool> {
        let (mut buf, mut is_blank) = (Vec::new(), true);
        for start in (self.offset..self.pack.len()).step_by(SEARCH_BYTES as usize) {
            let len = (SEARCH_BYTES + FRAME_LEN).min(self.pack.len() - start);
            let bytes = match self.pack.read(start, len as usize, &mut buf).map_err(Error::from) {
                // Its writer has just cut the zeros off.
                Err(error) if error.is_damage_of(&self.pack.path()) => break,
                read => read?,
            };
            let words = bytes.chunks(ALIGNMENT as usize).zip((start..).step_by(ALIGNMENT as usize));
            for (word, offset) in words.take((SEARCH_BYTES / ALIGNMENT) as usize) {
                if word.iter().all(|byte| *byte == 0) {
                    continue;
                }
                if self.id.is_none_or(|id| word == id.to_le_bytes())
                    && let Some(frame) = Frame::decode(&bytes[(offset - start) as usize..], offset)
                    && let Some(member) = self.member_start(offset, &frame)
                {
                    self.found = Some((member, frame));
                    return Ok(is_blank);
                }
                is_blank = false;
            }
        }
        Ok(is_blank)
    }

    /// Where the member starts whose frame lies at `offset`.
    fn member_start(&self, offset: u64, frame: &Frame) -> Option<u64> {
        offset
            .checked_sub(frame.own_offset())
            .filter(|start| *start >= self.offset.max(FIRST_MEMBER))
    }

    fn is_own(&self, frame: &Frame) -> bool {
        self.id.is_none_or(|id| id == frame.pack_id)
    }
}

impl Iterator for Frames<'_> {
    type Item = Result<Step>;

    fn next(&mut self) -> Option<Self::Item> {
        self.step().inspect_err(|_| self.offset = u64::MAX).transpose()
    }
}
