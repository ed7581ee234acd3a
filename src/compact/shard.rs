//! Writing a shard's new rows, and the files that merge with them, as base files.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use super::job::MergeJob;
use crate::catalog::{BaseFile, Catalog, Run, Shard, names};
use crate::error::{BoxedResult, Error, Result};
use crate::fs::{FileReader, Prefetches, ReadAhead};
use crate::persist::NewFile;
use crate::span::KeySpan;
use crate::table::{
    BaseRole, DataFile, DataFileWriter, Direction, Entry, FileRole, KeyTable, Merge, SeqNo,
    SeqRange, value,
};

/// Rows are found this many ahead of being written, so that their values load meanwhile.
const AHEAD: usize = 64;
/// About what a row takes beside its key and its value.
const ROW_BYTES: u64 = 14;

/// One piece of work on the base.
#[derive(Debug)]
pub(super) struct Rewrite {
    /// Several only if they keep no file, and hold the same versions.
    pub shards: Range<usize>,
    /// How many files at the bottom of the stack stay as they are.
    pub keep: usize,
    /// The changes up to this commit go in, and are about `incoming` bytes.
    pub upto: SeqNo,
    pub incoming: u64,
    /// Whether a file is written even with no row, so that `repair` can see how far the base got.
    pub always_writes: bool,
}

/// What takes the place of a [`Rewrite`]'s shards.
#[derive(Debug, Default)]
pub(super) struct Rewritten {
    pub shards: Vec<Shard>,
    pub files: Vec<NewFile>,
    pub bytes: u64,
}

/// A run or a base file that is being merged.
struct Input<'a> {
    /// A run's values lie in packs, and a base file's in the file itself.
    base: Option<&'a DataFile>,
    table: KeyTable,
    seq_range: SeqRange,
}

impl<'a> Input<'a> {
    /// The file that holds a value and its entry in that file, if it takes no call to find them.
    #[inline]
    fn locate_opened(&self, catalog: &'a Catalog, entry: Entry) -> Option<(&'a FileReader, Entry)> {
        self.base.map_or_else(|| catalog.locate_opened(entry), |file| Some((&file.source, entry)))
    }
}

/// A key's newest entry.
struct MergedRow<'a> {
    key: Range<usize>,
    hash: u64,
    input: &'a Input<'a>,
    entry: Entry,
    /// No merged base file had the key, so what it hides in the kept ones is not yet counted.
    is_new: bool,
}

/// Writes the output of one shard's rewrite, and splits it where it grows too large.
struct ShardWriter<'a> {
    job: &'a MergeJob<'a>,
    rewrite: &'a Rewrite,
    report: &'a dyn Fn(Error),
    /// The keys that are not yet in a finished file.
    span: KeySpan,
    kept: Vec<BaseFile>,
    /// A file that starts a shard of its own ends at this size.
    piece_bytes: u64,
    room: u64,
    writer: DataFileWriter,
    /// The bytes of the writer's tombstones.
    dead: u64,
    buf: Vec<u8>,
    read_ahead: ReadAhead,
    done: Rewritten,
}

impl MergeJob<'_> {
    pub fn rewrite(
        &self,
        rewrite: &Rewrite,
        room: u64,
        report: &dyn Fn(Error),
    ) -> Result<Rewritten> {
        let (catalog, store_dir) = (&self.catalog, &self.catalog.store_dir);
        let shards = &catalog.base().shards()[rewrite.shards.clone()];
        let span = catalog.base().span(rewrite.shards.clone());
        // No version below `oldest` can be read, so what changes again by then need not be copied.
        let oldest = catalog.oldest().seq();
        let runs =
            catalog.runs_upto(oldest).iter().rev().filter(|run| run.last().seq > shards[0].upto);
        let seq_range = |run: &Run| SeqRange {
            first: run.first().max(shards[0].upto.next()),
            ..run.seq_range(oldest)
        };
        let mut inputs: Vec<Input> = runs
            .map(|run| Input { base: None, table: run.table().clone(), seq_range: seq_range(run) })
            .collect();
        let mut bytes = rewrite.incoming;
        for file in shards.iter().flat_map(|shard| shard.files[rewrite.keep..].iter().rev()) {
            let data = file.file(store_dir)?;
            inputs.push(Input {
                base: Some(data),
                table: KeyTable::File(Arc::clone(data)),
                seq_range: SeqRange::ALL,
            });
            bytes += file.live();
        }
        let files = inputs.iter().map(|input| input.table.clone());
        let mut merge = Merge::new(files.collect(), &span, Direction::Forward)?;

        let pieces = bytes.div_ceil(self.catalog_writer.tuning().shard_bytes);
        let piece_bytes = if rewrite.keep == 0 && pieces > 1 {
            bytes / pieces + bytes / pieces / 8
        } else {
            u64::MAX
        };
        let mut output = ShardWriter {
            job: self,
            rewrite,
            report,
            span,
            kept: shards[0].files[..rewrite.keep].to_vec(),
            piece_bytes: piece_bytes.min(if rewrite.keep == 0 {
                2 * self.catalog_writer.tuning().shard_bytes
            } else {
                u64::MAX
            }),
            room,
            writer: self.writer(names::BASE, bytes, room)?,
            dead: 0,
            buf: Vec::new(),
            read_ahead: ReadAhead::default(),
            done: Rewritten::default(),
        };
        // Only a file that lies on others has tombstones.
        if rewrite.keep > 0 {
            let older = catalog.keys_beneath_base_file(rewrite.shards.start, rewrite.keep);
            output.writer.record_lifespans(older);
        }
        let (mut keys, mut rows) = (Vec::new(), Vec::with_capacity(AHEAD));
        loop {
            self.proceed()?;
            let more = output.find_rows(&mut merge, &inputs, &mut keys, &mut rows)?;
            rows.iter().try_for_each(|row| output.add(&keys[row.key.clone()], row))?;
            rows.clear();
            keys.clear();
            if !more {
                let end = output.span.end.clone();
                return output.end_file(end, self.writer(names::BASE, 0, 0)?).map(|()| output.done);
            }
        }
    }
}

impl<'a> ShardWriter<'a> {
    /// Looks at the next few keys, and returns whether there are more.
    fn find_rows<'i>(
        &mut self,
        merge: &mut Merge,
        inputs: &'i [Input<'i>],
        keys: &mut Vec<u8>,
        rows: &mut Vec<MergedRow<'i>>,
    ) -> BoxedResult<bool> {
        let catalog = &self.job.catalog;
        let mut prefetches = Prefetches::new();
        for _ in 0..AHEAD {
            let (mut newest, mut is_new) = (None, true);
            let more = merge.next(|index, cursor| {
                let input = &inputs[index];
                is_new &= input.base.is_none();
                if newest.is_none() {
                    newest = cursor.visible(input.seq_range)?.map(|entry| (input, entry));
                }
                Ok(())
            })?;
            if !more {
                return Ok(false);
            }
            let Some((input, entry)) = newest.filter(|(_, entry)| entry.seq <= self.rewrite.upto)
            else {
                continue;
            };
            if let Some((source, entry)) = input.locate_opened(catalog, entry) {
                prefetches.push(source.unchecked(entry.offset, entry.stored_len()));
                self.read_ahead.expect(source, entry.offset, entry.stored_len());
            }
            let (start, key, mut hash) = (keys.len(), merge.key(), 0);
            if !self.kept.is_empty() && (is_new || !entry.is_put()) {
                hash = catalog.manifest.identity.hash(key);
                let partitions = self
                    .kept
                    .iter()
                    .filter_map(|file| file.file(&catalog.store_dir).ok()?.partition_for(key));
                partitions.for_each(|partition| partition.prefetch_bucket(hash, &mut prefetches));
            }
            keys.extend_from_slice(key);
            rows.push(MergedRow { key: start..keys.len(), hash, input, entry, is_new });
        }
        prefetches.issue();
        Ok(true)
    }

    fn add(&mut self, key: &[u8], row: &MergedRow) -> BoxedResult<()> {
        let hides = (row.is_new || !row.entry.is_put()) && self.hides(key, row);
        if !row.entry.is_put() {
            self.dead += if hides { key.len() as u64 + ROW_BYTES } else { 0 };
            return if hides { self.writer.add(key, Entry::TOMBSTONE) } else { Ok(()) };
        }
        if self.writer.size() >= self.piece_bytes {
            let room = self.room.saturating_sub(self.done.bytes + self.writer.size());
            let next = self.job.writer(names::BASE, self.piece_bytes, room)?;
            self.end_file(key.to_vec(), next)?;
        }
        if let Some((source, entry)) = row.input.locate_opened(&self.job.catalog, row.entry)
            && self.writer.add_copy(key, source, &entry)?
        {
            return Ok(());
        }
        let located = match row.input.base {
            Some(file) => Ok((Cow::Borrowed(&file.source), row.entry)),
            None => self.job.catalog.locate(row.entry).map_err(Error::from),
        };
        let entry = match located.and_then(|(source, entry)| self.copy_value(&source, &entry)) {
            Err(error) if error.is_corrupt() => {
                (self.report)(error);
                value::lost()
            }
            copied => copied?,
        };
        self.writer.add(key, entry)
    }

    /// A damaged value is reported, and copied with the checksum that it fails.
    fn copy_value(&mut self, source: &FileReader, entry: &Entry) -> Result<Entry> {
        match value::check(source, entry, &mut self.buf, || self.job.proceed()) {
            Err(error) if error.is_corrupt() => (self.report)(error),
            checked => checked?,
        }
        self.writer.copy_value(source, entry, || self.job.proceed())
    }

    /// Whether a kept file may hold a value for `key`. If so, counts that value as dead.
    fn hides(&mut self, key: &[u8], row: &MergedRow) -> bool {
        for file in self.kept.iter_mut().rev() {
            match file
                .file(&self.job.catalog.store_dir)
                .and_then(|data| data.get(key, row.hash, SeqRange::ALL))
            {
                Ok(None) => {}
                Ok(Some(old)) => {
                    if row.is_new && old.is_put() {
                        file.dead = file
                            .len
                            .min(file.dead + key.len() as u64 + ROW_BYTES + old.stored_len());
                    }
                    return old.is_put();
                }
                Err(_) => return true,
            }
        }
        false
    }

    /// Ends the shard that is being written before the key `end`, and goes on with `next`.
    fn end_file(&mut self, end: Vec<u8>, next: DataFileWriter) -> Result<()> {
        let (catalog, rewrite) = (&self.job.catalog, self.rewrite);
        let old = &catalog.base().shards()[rewrite.shards.start];
        let keys = KeySpan { start: std::mem::replace(&mut self.span.start, end.clone()), end };
        let mut shard =
            Shard { start: keys.start.clone(), upto: rewrite.upto, files: self.kept.clone() };
        let writer = std::mem::replace(&mut self.writer, next);
        if writer.has_rows() || rewrite.always_writes || rewrite.keep < old.files.len().max(1) {
            let after = self.kept.last().map_or(SeqNo::EMPTY, |below| below.upto);
            let id = writer.id();
            let role =
                BaseRole { keys, after, upto: rewrite.upto, valid_from: catalog.oldest().clone() };
            let output = writer.finish(FileRole::Base(role))?;
            let len = output.len()?;
            let temp = output.into_synced_file(self.job.catalog_writer.dir(), names::BASE)?;
            shard.files.push(BaseFile::new(id, rewrite.upto, len, self.dead));
            self.done.files.push(NewFile { temp, name: names::base(id) });
            self.done.bytes += len;
        }
        self.done.shards.push(shard);
        Ok(())
    }
}
