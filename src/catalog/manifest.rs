//! The manifest's bytes. `design/format.md` gives the layout.

use roaring::RoaringTreemap;

use super::base::Base;
use super::names;
use super::run::RunRecord;
use super::sweep::FileSet;
use crate::error::Result;
use crate::fs::{Dir, FileReader, Mode};
use crate::table::envelope::{self, HEADER_LEN, Header, Kind};
use crate::table::wire::{Decoder, Encode};
use crate::table::{CommitMeta, SeqNo, StoreIdentity};

/// No manifest opens more numbers than this for commits.
const MAX_TAIL: u64 = 1 << 16;

/// A store's state at one moment. The update files from `next` on carry it forward.
#[derive(Clone, Debug)]
pub(crate) struct Manifest {
    pub identity: StoreIdentity,
    /// Counts the store's manifests.
    pub generation: u64,
    /// The store that this is a backup of, until it is written to.
    pub copy_of: Option<u128>,
    /// The last version that every shard of the base holds. Its update file is no longer needed.
    pub base_upto: CommitMeta,
    pub oldest: CommitMeta,
    pub head: CommitMeta,
    /// The number of the next commit.
    pub next: SeqNo,
    /// Commits use numbers below this one. It equals `next` after a clean close.
    pub limit: SeqNo,
    /// The update files of the versions after `base_upto`, up to `head`. All are durable.
    pub live: RoaringTreemap,
    /// Oldest first. Together they cover the live files.
    pub runs: Vec<RunRecord>,
    pub base: Base,
}

impl Manifest {
    /// That of a new store.
    pub fn empty(identity: StoreIdentity) -> Self {
        Self {
            identity,
            generation: 1,
            copy_of: None,
            base_upto: CommitMeta::empty(),
            oldest: CommitMeta::empty(),
            head: CommitMeta::empty(),
            next: SeqNo(1),
            limit: SeqNo(1),
            live: RoaringTreemap::new(),
            runs: Vec::new(),
            base: Base::empty(),
        }
    }

    /// The files that it needs, with the commits made after it that lie below `end`.
    pub fn files(&self, end: SeqNo) -> FileSet {
        let mut updates = self.live.clone();
        updates.insert_range(self.next.0..end.max(self.next).0);
        FileSet { updates, merged: self.merged().map(|(name, _)| name).collect() }
    }

    /// The names and ids of its index and base files.
    pub fn merged(&self) -> impl Iterator<Item = (String, u128)> {
        let indexes = self.runs.iter().filter(|run| run.is_index).map(|run| (run.name(), run.id));
        indexes.chain(self.base.files().map(|file| (names::base(file.id), file.id)))
    }

    pub fn read(dir: &Dir, name: &str) -> Result<Self> {
        Self::parse(&Self::source(dir, name)?)
    }

    /// A manifest's bytes. They come from one descriptor, since the name can move on at any time.
    pub fn source(dir: &Dir, name: &str) -> Result<FileReader> {
        let handle = dir.file(name, Mode::Read)?;
        let len = handle.len()?;
        let front = |len: u64| {
            let mut bytes = vec![0; len as usize];
            handle
                .read_at(&mut bytes, 0)
                .map(|()| FileReader::in_memory(dir, name.to_owned(), bytes))
        };
        // A long file is only worth reading if it starts as a manifest does.
        if len > 1 << 20 {
            let start = front(HEADER_LEN as u64)?;
            if Header::read(&start)?.directory_len < len / 4 {
                return Err(start.corrupt("it is longer than its header says"));
            }
        }
        front(len)
    }

    pub fn parse(source: &FileReader) -> Result<Self> {
        Self::from_envelope(source, envelope::open(source)?)
    }

    /// Takes the header and the directory that were read from `source`.
    pub fn from_envelope(source: &FileReader, (header, bytes): (Header, Vec<u8>)) -> Result<Self> {
        let generation = u64::try_from(header.id).ok().filter(|generation| *generation < 1 << 60);
        generation
            .filter(|_| header.kind == Kind::Manifest)
            .and_then(|generation| Self::decode(generation, &mut Decoder(&bytes)))
            .filter(Self::is_consistent)
            .ok_or_else(|| source.corrupt("it is not a valid manifest"))
    }

    /// The whole file.
    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        self.identity.encode(&mut out);
        match self.copy_of {
            Some(source) => out.number(1).id(source),
            None => out.number(0),
        };
        [&self.base_upto, &self.oldest, &self.head].iter().for_each(|meta| meta.encode(&mut out));
        let mut live = Vec::new();
        // Writing to a vector cannot fail.
        let _ = self.live.serialize_into(&mut live);
        out.number(self.next.0).number(self.limit.0).blob(&live).number(self.runs.len() as u64);
        self.runs.iter().for_each(|run| run.encode(&mut out));
        self.base.encode(&mut out);
        let header =
            Header::new(Kind::Manifest, self.generation.into(), 0, HEADER_LEN as u64, &out);
        let header = header.encode();
        [&header[..], &envelope::ending(&header, &out)].concat()
    }

    fn decode(generation: u64, input: &mut Decoder) -> Option<Self> {
        Some(Self {
            generation,
            identity: StoreIdentity::decode(input)?,
            copy_of: if input.flag()? { Some(input.id()?) } else { None },
            base_upto: CommitMeta::decode(input)?,
            oldest: CommitMeta::decode(input)?,
            head: CommitMeta::decode(input)?,
            next: SeqNo::decode(input)?,
            limit: SeqNo::decode(input)?,
            live: RoaringTreemap::deserialize_from(input.blob()?).ok()?,
            runs: input.list(RunRecord::decode)?,
            base: Base::decode(input)?,
        })
    }

    /// Checked before a manifest is written, and after one is read.
    pub fn is_consistent(&self) -> bool {
        let (base, oldest, head) =
            (self.base_upto.position, self.oldest.position, self.head.position);
        let mut before = base;
        let runs_follow = self.runs.iter().all(|run| {
            let before = std::mem::replace(&mut before, run.last);
            before.seq < run.first && before.totals.versions < run.last.totals.versions
        });
        runs_follow
            && before == head
            && [base, oldest, head].is_sorted_by(|a, b| {
                a.seq <= b.seq && a.version <= b.version && a.totals.versions <= b.totals.versions
            })
            && head.seq < self.next
            && self.limit.0.checked_sub(self.next.0).is_some_and(|tail| tail <= MAX_TAIL)
            && self.live.len() == (head.totals - base.totals).versions
            && self.live.min().is_none_or(|first| first > base.seq.0)
            && self.live.max().is_none_or(|last| last == head.seq.0)
            && self.base.shards().iter().all(|shard| (base.seq..=oldest.seq).contains(&shard.upto))
    }
}
