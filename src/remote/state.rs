//! What a remote holds: a store's manifest, and where the bytes of each of its files lie.

use std::ops::Range;

use super::object::{Object, ObjectName};
use super::service::ServiceTime;
use crate::table::wire::{Decoder, Encode};
use crate::version::Version;

/// In an [`Extent`], this stands for the bytes that the remote's manifest carries itself.
pub(super) const INLINE: u64 = 0;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct State {
    /// The prefix's own id, which outlasts a takeover.
    pub remote_id: u128,
    pub owner: Owner,
    /// The number of the last manifest that changed the owner or the kept versions.
    pub changed_in: u64,
    pub store_manifest: Vec<u8>,
    /// In the order of their names.
    pub files: Vec<StoredFile>,
    /// In the order of their ids. Each holds some bytes of the files.
    pub segments: Vec<Segment>,
    /// The objects that only earlier states name, and that readers may still need.
    pub retired: Vec<Retired>,
}

/// The store that pushed last, and how far it had come. The next push must descend from that.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Owner {
    pub store: u128,
    pub epoch: u64,
    pub generation: u64,
    pub head_seq: u64,
    pub head: Version,
    pub head_fingerprint: u128,
    pub oldest_fingerprint: u128,
}

/// The part of a file that belongs to a state. A file that grows keeps its name and its id.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct FileRef {
    pub name: String,
    pub id: u128,
    pub len: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct StoredFile {
    pub file: FileRef,
    /// They tile the file, in order.
    pub extents: Vec<Extent>,
}

/// The `len` bytes of a file from `at` on lie at `offset` in the segment with this id.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Extent {
    pub at: u64,
    pub len: u64,
    pub segment: u64,
    pub offset: u64,
}

/// An object that holds pieces of files.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Segment {
    pub object: Object,
    /// The bytes of all its pieces, whether or not the state still needs them.
    pub piece_bytes: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Retired {
    pub object: Object,
    /// The time of the manifest that dropped it. That one cannot know its own time, and has `None`.
    pub since: Option<ServiceTime>,
}

impl State {
    pub fn file(&self, name: &str) -> Option<&StoredFile> {
        let index = self.files.binary_search_by(|stored| stored.file.name.as_str().cmp(name));
        index.ok().map(|index| &self.files[index])
    }

    pub fn segment(&self, id: u64) -> Option<&Segment> {
        let index = self.segments.binary_search_by_key(&id, Segment::id);
        index.ok().map(|index| &self.segments[index])
    }

    pub fn names(&self, name: ObjectName) -> bool {
        self.segment(name.id).is_some_and(|segment| segment.object.name == name)
    }

    pub fn encode(&self) -> Vec<u8> {
        let (mut out, owner) = (Vec::new(), &self.owner);
        out.id(self.remote_id).id(owner.store).number(owner.epoch).number(owner.generation);
        out.number(owner.head_seq).number(owner.head);
        out.id(owner.head_fingerprint).id(owner.oldest_fingerprint).number(self.changed_in);
        out.blob(&self.store_manifest).number(self.files.len() as u64);
        for StoredFile { file, extents } in &self.files {
            out.blob(file.name.as_bytes()).id(file.id).number(extents.len() as u64);
            for extent in extents {
                out.raw(&extent.segment.to_le_bytes()).number(extent.offset).number(extent.len);
            }
        }
        out.number(self.segments.len() as u64);
        for segment in &self.segments {
            segment.object.encode(&mut out);
            out.number(segment.piece_bytes);
        }
        out.number(self.retired.len() as u64);
        for retired in &self.retired {
            retired.object.encode(&mut out);
            out.number(retired.since.unwrap_or(0));
        }
        out
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let input = &mut Decoder(bytes);
        Some(Self {
            remote_id: input.id()?,
            owner: Owner {
                store: input.id()?,
                epoch: input.number()?,
                generation: input.number()?,
                head_seq: input.number()?,
                head: input.number()?,
                head_fingerprint: input.id()?,
                oldest_fingerprint: input.id()?,
            },
            changed_in: input.amount()?,
            store_manifest: input.blob()?.to_vec(),
            files: input.list(StoredFile::decode)?,
            segments: input.list(|input| {
                Some(Segment { object: Object::decode(input)?, piece_bytes: input.amount()? })
            })?,
            retired: input.list(|input| {
                let (object, since) = (Object::decode(input)?, input.amount()?);
                Some(Retired { object, since: (since > 0).then_some(since) })
            })?,
        })
    }

    /// Checked before a state is written, and after one is read.
    pub fn is_consistent(&self, inline_len: u64) -> bool {
        let len_of = |id| match id {
            INLINE => Some(inline_len),
            _ => self.segment(id).map(|segment| segment.object.len),
        };
        let is_stored = |extent: &Extent| {
            len_of(extent.segment).is_some_and(|len| extent.offset + extent.len <= len)
        };
        self.files.is_sorted_by(|a, b| a.file.name < b.file.name)
            && self.segments.is_sorted_by(|a, b| a.id() < b.id())
            && self.files.iter().all(|file| file.is_tiled() && file.extents.iter().all(is_stored))
            && self.retired.iter().all(|retired| !self.names(retired.object.name))
    }
}

impl Owner {
    /// Grows with each commit and each manifest of one store.
    pub fn progress(&self) -> (u64, u64) {
        (self.generation, self.head_seq)
    }

    /// Whether the store and its kept versions are the same, however its files were merged.
    pub fn has_versions_of(&self, other: &Self) -> bool {
        (self.store, self.head_fingerprint, self.oldest_fingerprint)
            == (other.store, other.head_fingerprint, other.oldest_fingerprint)
    }
}

impl Segment {
    pub fn id(&self) -> u64 {
        self.object.name.id
    }
}

impl StoredFile {
    /// The extents that hold this range of the file, cut to it.
    pub fn extents_in(&self, range: Range<u64>) -> impl Iterator<Item = Extent> {
        let first = self.extents.partition_point(|extent| extent.end() <= range.start);
        self.extents[first..].iter().map_while(move |extent| extent.within(&range))
    }

    fn is_tiled(&self) -> bool {
        let next = |at, extent: &Extent| (extent.at == at && extent.len > 0).then(|| extent.end());
        self.extents.iter().try_fold(0, next) == Some(self.file.len)
    }

    fn decode(input: &mut Decoder) -> Option<Self> {
        let (name, id) = (str::from_utf8(input.blob()?).ok()?.to_owned(), input.id()?);
        let mut end = 0;
        let extents = input.list(|input| {
            let (segment, offset) = (u64::from_le_bytes(input.array()?), input.amount()?);
            let extent = Extent { at: end, len: input.amount()?, segment, offset };
            end = extent.end();
            (end <= 1 << 56).then_some(extent)
        })?;
        Some(Self { file: FileRef { name, id, len: end }, extents })
    }
}

impl Extent {
    pub fn end(&self) -> u64 {
        self.at + self.len
    }

    /// Where it lies in its segment.
    pub fn source(&self) -> Range<u64> {
        self.offset..self.offset + self.len
    }

    /// The part of it that lies in this range of the file.
    pub fn within(&self, range: &Range<u64>) -> Option<Self> {
        let (at, end) = (self.at.max(range.start), self.end().min(range.end));
        (at < end).then(|| Self {
            at,
            len: end - at,
            offset: self.offset + (at - self.at),
            ..*self
        })
    }
}
