//! The manifest's bytes. `design/format.md` gives the layout.

use roaring::RoaringTreemap;

use super::base::Base;
use super::file_set::FileSet;
use super::names;
use super::provenance::Provenance;
use super::run::RunRecord;
use crate::error::Result;
use crate::fs::{Dir, FileReader, Mode};
use crate::pack::{Pack, PackAddress, PackList, PackNo};
use crate::table::envelope::{self, FORMAT, HEADER_LEN, Header, Kind};
use crate::table::wire::{Decoder, Encode};
use crate::table::{CommitMeta, CommitPosition, SeqNo, StoreIdentity};

/// No manifest opens more sequence numbers than this for commits.
pub(crate) const MAX_OPEN_NUMBERS: u64 = 1 << 20;
/// The same for pack numbers, and for the sequence numbers of format 1. Recovery looks for a file
/// under each.
const MAX_OPEN_FILES: u64 = 1 << 16;

/// A store's state at one moment. The commit log from `next` on carries it forward.
#[derive(Clone, Debug)]
pub(crate) struct Manifest {
    /// The format version that it was read in, which is that of the commits after it.
    pub format: u32,
    pub identity: StoreIdentity,
    /// Counts the store's manifests.
    pub generation: u64,
    /// The store that this is a backup of, until it is written to.
    pub copy_of: Option<u128>,
    /// The last version that every shard of the base holds. Its update file is no longer needed.
    pub base_upto: CommitMeta,
    pub oldest: CommitMeta,
    pub head: CommitMeta,
    /// The sequence number of the next commit.
    pub next: SeqNo,
    /// Commits use numbers below this one. It equals `next` after a clean close.
    pub limit: SeqNo,
    /// The same two for the packs that later commits start.
    pub next_pack: PackNo,
    pub pack_limit: PackNo,
    /// The commits of the versions after `base_upto`, up to `head`. All are durable.
    pub live: RoaringTreemap,
    /// Oldest first. Together they cover the live commits.
    pub runs: Vec<RunRecord>,
    pub packs: PackList,
    pub base: Base,
    pub superseded: Superseded,
    pub provenance: Provenance,
}

/// How many bytes the commits after `base_upto`, up to `upto`, have overwritten or deleted. Those
/// are dead, and come free when the commits move into the base. It only steers the compactor.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Superseded {
    pub upto: SeqNo,
    pub bytes: u64,
}

impl Manifest {
    /// That of a new store.
    pub fn empty(identity: StoreIdentity) -> Self {
        Self {
            format: FORMAT,
            identity,
            generation: 1,
            copy_of: None,
            base_upto: CommitMeta::empty(),
            oldest: CommitMeta::empty(),
            head: CommitMeta::empty(),
            next: SeqNo(1),
            limit: SeqNo(1),
            next_pack: PackNo::FIRST,
            pack_limit: PackNo::FIRST,
            packs: PackList::default(),
            superseded: Superseded::default(),
            provenance: Provenance::default(),
            live: RoaringTreemap::new(),
            runs: Vec::new(),
            base: Base::empty(),
        }
    }

    /// Whether a writer may have made commits after it.
    pub fn is_open(&self) -> bool {
        self.next < self.limit
    }

    /// Whether it allows commits no number of either kind.
    pub fn is_sealed(&self) -> bool {
        (self.limit, self.pack_limit) == (self.next, self.next_pack)
    }

    /// Says that no commit follows it.
    pub fn seal(&mut self) {
        (self.limit, self.pack_limit) = (self.next, self.next_pack);
    }

    /// The files that it needs, with the packs of later commits that lie below `end`.
    pub fn files(&self, end: PackNo) -> FileSet {
        let mut format1 = self.live.clone();
        format1.remove_range(self.packs.format1_upto().seq.next().0..);
        if self.format == 1 && self.is_open() {
            format1.insert_range(self.next.0..self.limit.0);
        }
        let mut files = FileSet::of_format1(format1);
        self.packs.iter().for_each(|pack| files.add_pack(pack.record().address));
        files.add_log(self.next_pack, end);
        files.add_named(self.merged().map(|(name, _)| name));
        files
    }

    /// The names and ids of its index and base files.
    pub fn merged(&self) -> impl Iterator<Item = (String, u128)> {
        let indexes =
            self.runs.iter().filter(|run| run.is_index).map(|run| (names::index(run.id), run.id));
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
        let manifest = generation
            .filter(|_| header.kind == Kind::Manifest)
            .and_then(|generation| Self::decode(header.format, generation, &mut Decoder(&bytes)))
            .ok_or_else(|| source.corrupt("it is not a valid manifest"))?;
        match manifest.broken_invariant() {
            Some(rule) => Err(source.corrupt(format!("it breaks the rule that {rule}"))),
            None => Ok(manifest),
        }
    }

    /// The whole file, in the newest format.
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
        out.number(self.next_pack.0).number(self.pack_limit.0);
        self.packs.encode(&mut out);
        out.number(self.superseded.upto.0).number(self.superseded.bytes);
        self.provenance.encode(&mut out);
        let header =
            Header::new(Kind::Manifest, self.generation.into(), 0, HEADER_LEN as u64, &out);
        let header = header.encode();
        [&header[..], &envelope::ending(&header, &out)].concat()
    }

    fn decode(format: u32, generation: u64, input: &mut Decoder) -> Option<Self> {
        let mut manifest = Self {
            format,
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
            next_pack: PackNo::FIRST,
            pack_limit: PackNo::FIRST,
            packs: PackList::default(),
            superseded: Superseded::default(),
            provenance: Provenance::default(),
        };
        let base_upto = manifest.base_upto.seq();
        if format == 1 {
            manifest.packs =
                PackList::of_format1(base_upto, manifest.head.position, manifest.limit);
        } else {
            (manifest.next_pack, manifest.pack_limit) =
                (PackNo(input.amount()?), PackNo(input.amount()?));
            manifest.packs = PackList::decode(base_upto, input)?;
            manifest.superseded =
                Superseded { upto: SeqNo::decode(input)?, bytes: input.amount()? };
            manifest.provenance = Provenance::decode(input)?;
        }
        Some(manifest)
    }

    /// The first rule that does not hold. It is asked before a manifest is written, and after one
    /// is read.
    pub fn broken_invariant(&self) -> Option<&'static str> {
        let [base, oldest, head] =
            [&self.base_upto, &self.oldest, &self.head].map(|it| it.position);
        let mut before = base;
        let runs_follow = self.runs.iter().all(|run| {
            let before = std::mem::replace(&mut before, run.last);
            before.seq < run.first && before.totals.versions < run.last.totals.versions
        });
        let ascends = |a: &CommitPosition, b: &CommitPosition| {
            a.seq <= b.seq
                && a.version <= b.version
                && a.totals.versions <= b.totals.versions
                && a.totals.bytes <= b.totals.bytes
        };
        let opens = |next: u64, limit: u64, most: u64| {
            limit.checked_sub(next).is_some_and(|count| count <= most)
        };
        let most_numbers = if self.format == 1 { MAX_OPEN_FILES } else { MAX_OPEN_NUMBERS };
        let format1 = self.packs.format1_upto();
        let unpacked = if format1.seq > base.seq { format1 } else { base };
        let records = || self.packs.iter().map(Pack::record);
        let rules = [
            ("runs are adjacent, and end at the head", runs_follow && before == head),
            ("the base, the oldest version and the head are in order", [base, oldest, head].is_sorted_by(ascends)),
            (
                "numbers that commits may use are new and few",
                head.seq < self.next
                    && records().all(|pack| pack.last < self.next && !matches!(pack.address, PackAddress::Log(number) if number >= self.next_pack))
                    && opens(self.next.0, self.limit.0, most_numbers)
                    && opens(self.next_pack.0, self.pack_limit.0, MAX_OPEN_FILES),
            ),
            (
                "the live commits are those after the base, up to the head",
                self.live.len() == (head.totals - base.totals).versions
                    && self.live.min().is_none_or(|first| first > base.seq.0)
                    && self.live.max().is_none_or(|last| last == head.seq.0),
            ),
            (
                "packs are in order, and hold the bytes of the live commits",
                [base, unpacked, head].is_sorted_by(ascends)
                    && records().is_sorted_by(|a, b| a.last < b.first)
                    && records().map(|pack| pack.live_bytes).sum::<u64>() == (head.totals - unpacked.totals).bytes,
            ),
            ("shards tile the keys", self.base.tiles_the_keys()),
            (
                "each shard ends between the base's end and the oldest version",
                self.base.shards().iter().all(|shard| (base.seq..=oldest.seq).contains(&shard.upto)),
            ),
        ];
        rules.into_iter().find_map(|(rule, holds)| (!holds).then_some(rule))
    }
}
