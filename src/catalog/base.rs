//! The base: the state at `base_upto`, in shards that tile the key space. While cleaned-up
//! versions are moving in, some shards are ahead of that.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::names;
use crate::error::BoxedResult;
use crate::fs::MappingPriority;
use crate::key::{TAG_ROW, abbreviate};
use crate::span::KeySpan;
use crate::table::wire::{Decoder, Encode};
use crate::table::{DataFile, SeqNo, StoreDir};

/// A base file, which is opened when it is first read.
#[derive(Clone, Debug)]
pub(crate) struct BaseFile {
    pub id: u128,
    /// The last commit whose changes it holds.
    pub upto: SeqNo,
    pub len: u64,
    /// How many of its bytes are tombstones, or are hidden by the files above it.
    pub dead: u64,
    opened: Arc<OnceLock<Arc<DataFile>>>,
}

impl BaseFile {
    pub fn new(id: u128, upto: SeqNo, len: u64, dead: u64) -> Self {
        Self { id, upto, len, dead, opened: Arc::default() }
    }

    pub fn live(&self) -> u64 {
        self.len.saturating_sub(self.dead)
    }

    #[inline]
    pub fn file(&self, store_dir: &StoreDir) -> BoxedResult<&Arc<DataFile>> {
        self.opened.get().map_or_else(|| self.open(store_dir), Ok)
    }

    #[cold]
    fn open(&self, store_dir: &StoreDir) -> BoxedResult<&Arc<DataFile>> {
        let file = store_dir.open(names::base(self.id), self.id, MappingPriority::Keys)?;
        Ok(self.opened.get_or_init(|| Arc::new(file)))
    }
}

/// The keys from `start` up to the next shard's.
#[derive(Clone, Debug, Default)]
pub(crate) struct Shard {
    pub start: Vec<u8>,
    /// It holds the changes of the commits up to this one.
    pub upto: SeqNo,
    /// Oldest first. A row hides those of its key in the files before it.
    pub files: Vec<BaseFile>,
}

impl Shard {
    pub fn bytes(&self) -> u64 {
        self.files.iter().map(|file| file.len).sum()
    }

    pub fn live(&self) -> u64 {
        self.files.iter().map(BaseFile::live).sum()
    }
}

/// The values that outlive their cleaned-up versions. A read looks here after the runs.
#[derive(Clone, Debug)]
pub(crate) struct Base {
    /// At least one, and the first starts at the empty key.
    shards: Vec<Shard>,
    abbreviations: Vec<u64>,
}

impl Base {
    fn new(shards: Vec<Shard>) -> Self {
        Self {
            abbreviations: shards.iter().map(|shard| abbreviate(&shard.start)).collect(),
            shards,
        }
    }

    pub fn empty() -> Self {
        Self::new(vec![Shard::default()])
    }

    #[inline]
    pub fn shards(&self) -> &[Shard] {
        &self.shards
    }

    pub fn files(&self) -> impl Iterator<Item = &BaseFile> {
        self.shards.iter().flat_map(|shard| &shard.files)
    }

    pub fn bytes(&self) -> u64 {
        self.files().map(|file| file.len).sum()
    }

    /// The index of the shard that holds `key`.
    #[inline]
    pub fn shard_of(&self, key: &[u8]) -> usize {
        let wanted = abbreviate(key);
        let index = self.abbreviations[1..].partition_point(|start| *start <= wanted);
        if index > 0 && self.abbreviations[index] == wanted {
            return self.shards[1..].partition_point(|shard| &shard.start[..] <= key);
        }
        index
    }

    /// The keys of these shards.
    pub fn span(&self, shards: Range<usize>) -> KeySpan {
        let end = self.shards.get(shards.end).map_or(vec![TAG_ROW], |next| next.start.clone());
        KeySpan { start: self.shards[shards.start].start.clone(), end }
    }

    /// Puts shards in the place of others that cover the same keys.
    pub fn replace(&mut self, old: Range<usize>, new: Vec<Shard>) {
        let mut shards = std::mem::take(&mut self.shards);
        shards.splice(old, new);
        *self = Self::new(shards);
    }

    /// Uses the open files of `other` where it has the same ones.
    pub fn share_files(&mut self, other: &Self) {
        let open: HashMap<u128, &BaseFile> = other.files().map(|file| (file.id, file)).collect();
        for file in self.shards.iter_mut().flat_map(|shard| &mut shard.files) {
            if let Some(same) = open.get(&file.id) {
                file.opened = Arc::clone(&same.opened);
            }
        }
    }

    /// Lets go of every open file.
    pub fn close(&mut self) {
        let files = self.shards.iter_mut().flat_map(|shard| &mut shard.files);
        files.for_each(|file| file.opened = Arc::default());
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        out.number(self.shards.len() as u64);
        for shard in &self.shards {
            out.blob(&shard.start).number(shard.upto.0).number(shard.files.len() as u64);
            for file in &shard.files {
                out.id(file.id).number(file.upto.0).number(file.len).number(file.dead);
            }
        }
    }

    pub fn decode(input: &mut Decoder) -> Option<Self> {
        let mut total: u64 = 0;
        let shards = input.list(|input| {
            let (start, upto) = (input.blob()?.to_vec(), SeqNo::decode(input)?);
            let files = input.list(|input| {
                let file = BaseFile::new(
                    input.id()?,
                    SeqNo::decode(input)?,
                    input.amount()?,
                    input.amount()?,
                );
                total = Some(total + file.len).filter(|total| *total < 1 << 58)?;
                Some(file)
            })?;
            Some(Shard { start, upto, files })
        })?;
        let base = Self::new(shards);
        base.tiles_the_keys().then_some(base)
    }

    /// Whether each user's key lies in exactly one shard.
    pub fn tiles_the_keys(&self) -> bool {
        self.shards.first().is_some_and(|first| first.start.is_empty())
            && self.shards.is_sorted_by(|a, b| a.start < b.start)
            && self.shards.last().is_some_and(|last| last.start[..] < [TAG_ROW][..])
    }
}
