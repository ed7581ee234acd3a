//! The store at one version, and the files that a read of it visits.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

use crate::catalog::{BaseFile, Catalog, Run};
use crate::error::{BoxedResult, Result};
use crate::fs::FileReader;
use crate::slice::Slice;
use crate::table::{CommitMeta, DataFile, Entry, SeqNo, SeqRange, value};
use crate::version::Version;

#[derive(Clone)]
pub(crate) struct View {
    pub catalog: Arc<Catalog>,
    /// The version's update file.
    pub seq: SeqNo,
    pub version: Version,
}

impl View {
    pub fn head(catalog: Arc<Catalog>) -> Self {
        Self { seq: catalog.head.seq(), version: catalog.head.version(), catalog }
    }

    pub fn at(catalog: Arc<Catalog>, version: Version) -> Result<Self> {
        Ok(Self { seq: catalog.seq_of(version)?, version, catalog })
    }

    pub fn meta(&self) -> Result<CommitMeta> {
        self.catalog.commit_with_seq(self.seq)
    }
}

impl fmt::Debug for View {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "version {} of {}", self.version, self.catalog.store_dir.dir.root().display())
    }
}

/// The files that can hold the keys of one shard, each at a depth. The newest has depth 0.
#[derive(Clone, Copy)]
pub(super) struct Layers<'a> {
    catalog: &'a Catalog,
    last: SeqNo,
    runs: &'a [Arc<Run>],
    base: &'a [BaseFile],
}

impl<'a> Layers<'a> {
    /// As seen from the update file `last`.
    #[inline]
    pub fn new(catalog: &'a Catalog, last: SeqNo, shard: usize) -> Self {
        Self {
            catalog,
            last,
            runs: catalog.runs_upto(last),
            base: &catalog.base().shards()[shard].files,
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.runs.len() + self.base.len()
    }

    #[inline]
    fn run(&self, depth: usize) -> Option<&'a Run> {
        self.runs.get(self.runs.len().wrapping_sub(depth + 1)).map(|run| &**run)
    }

    #[inline]
    pub fn file(&self, depth: usize) -> BoxedResult<&'a Arc<DataFile>> {
        match self.run(depth) {
            Some(run) => Ok(&run.file),
            None => self.base[self.len() - 1 - depth].file(&self.catalog.store_dir),
        }
    }

    #[inline]
    pub fn seq_range(&self, depth: usize) -> SeqRange {
        self.run(depth).map_or(SeqRange::ALL, |run| run.seq_range(self.last))
    }

    /// The value of a put that was found at this depth.
    #[inline(always)]
    pub fn value(&self, depth: usize, entry: Entry) -> BoxedResult<ValueRef<'a>> {
        let source = match self.run(depth) {
            Some(run) => run.source(&self.catalog.store_dir, &entry)?,
            None => Cow::Borrowed(&self.file(depth)?.source),
        };
        Ok(ValueRef { source, entry })
    }

    /// The unchecked bytes of that value, for a prefetch.
    #[inline]
    pub fn unchecked(&self, depth: usize, entry: &Entry) -> &'a [u8] {
        let source = match self.run(depth) {
            Some(run) => run.opened_source(entry),
            None => self.file(depth).ok().map(|file| &file.source),
        };
        source.map_or(&[], |source| source.unchecked(entry.offset, entry.stored_len()))
    }
}

/// A value that has been found, and not yet read.
pub(super) struct ValueRef<'a> {
    pub source: Cow<'a, Arc<FileReader>>,
    pub entry: Entry,
}

impl ValueRef<'_> {
    #[inline]
    pub fn read(&self) -> Result<Slice> {
        value::read(&self.source, &self.entry)
    }
}
