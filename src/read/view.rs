//! The store at one version, and the files that a read of it visits.

use std::borrow::Cow;
use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use crate::catalog::{BaseFile, Catalog, Run};
use crate::error::{BoxedResult, Result};
use crate::fs::FileReader;
use crate::slice::Slice;
use crate::table::{CommitMeta, DataFile, Entry, KeyTable, Memtable, SeqNo, SeqRange, value};
use crate::version::Version;

/// One version of a catalog. Holding it keeps the catalog's files from being deleted.
#[derive(Clone)]
pub(crate) struct View {
    pub catalog: Arc<Catalog>,
    /// The version's commit. Entries of later ones are passed over.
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

/// The runs and base files that can hold the keys of one shard, each at a depth. The newest has
/// depth 0.
#[derive(Clone, Copy)]
pub(super) struct ReadPath<'a> {
    catalog: &'a Catalog,
    last: SeqNo,
    runs: &'a [Arc<Run>],
    base: &'a [BaseFile],
}

impl<'a> ReadPath<'a> {
    /// As seen from the commit `last`.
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

    /// The file at this depth, unless a memtable lies there.
    #[inline]
    pub fn file(&self, depth: usize) -> BoxedResult<Option<&'a Arc<DataFile>>> {
        match self.run(depth) {
            Some(run) => Ok(run.table().as_file()),
            None => self.base_file(depth).map(Some),
        }
    }

    #[inline]
    pub fn memtable(&self, depth: usize) -> Option<&'a Arc<Memtable>> {
        self.run(depth)?.table().as_memtable()
    }

    pub fn table(&self, depth: usize) -> BoxedResult<KeyTable> {
        match self.run(depth) {
            Some(run) => Ok(run.table().clone()),
            None => Ok(KeyTable::File(Arc::clone(self.base_file(depth)?))),
        }
    }

    /// The file to name when the keys at this depth are damaged.
    pub fn path(&self, depth: usize) -> BoxedResult<PathBuf> {
        self.run(depth).map_or_else(
            || Ok(self.base_file(depth)?.source.path()),
            |run| Ok(self.catalog.path_of(run)),
        )
    }

    #[inline]
    fn base_file(&self, depth: usize) -> BoxedResult<&'a Arc<DataFile>> {
        self.base[self.len() - 1 - depth].file(&self.catalog.store_dir)
    }

    #[inline]
    pub fn seq_range(&self, depth: usize) -> SeqRange {
        self.run(depth).map_or(SeqRange::ALL, |run| run.seq_range(self.last))
    }

    /// The value of a put that was found at this depth.
    #[inline(always)]
    pub fn value(&self, depth: usize, entry: Entry) -> BoxedResult<ValueRef<'a>> {
        let (source, entry) = match self.run(depth) {
            Some(_) => self.catalog.locate(entry)?,
            None => (Cow::Borrowed(&self.base_file(depth)?.source), entry),
        };
        Ok(ValueRef { source, entry })
    }

    /// The file and the offset of that value, if it takes no call to find them.
    #[inline]
    pub fn locate_opened(&self, depth: usize, entry: &Entry) -> Option<(&'a FileReader, u64)> {
        match self.run(depth) {
            Some(_) => self.catalog.locate_opened(*entry).map(|(source, at)| (source, at.offset)),
            None => self.base_file(depth).ok().map(|file| (&file.source, entry.offset)),
        }
    }

    /// The unchecked bytes of that value, for a prefetch.
    #[inline]
    pub fn unchecked(&self, depth: usize, entry: &Entry) -> &'a [u8] {
        let located = self.locate_opened(depth, entry);
        located.map_or(&[], |(source, offset)| source.unchecked(offset, entry.stored_len()))
    }
}

/// A value that has been found, and not yet read.
pub(super) struct ValueRef<'a> {
    pub source: Cow<'a, FileReader>,
    pub entry: Entry,
}

impl ValueRef<'_> {
    #[inline]
    pub fn read(&self) -> Result<Slice> {
        value::read(&self.source, &self.entry)
    }
}
