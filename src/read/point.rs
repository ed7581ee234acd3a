//! Point reads. Their time goes to cache misses, so they start all that they can at once.

use super::view::{ReadPath, ValueRef};
use crate::catalog::Catalog;
use crate::error::{BoxedResult, Result};
use crate::fs::Prefetches;
use crate::key::{MAX_KEY, with_stored};
use crate::slice::Slice;
use crate::table::{Entry, PageBuffer, Partition, SeqNo};

/// A lookup prefetches a bucket in this many files.
const WIDTH: usize = 24;
/// `get_many` overlaps the misses of this many keys.
const GROUP: usize = 32;

/// A lookup for one stored key, in steps that each start the next one's loads.
struct Lookup<'a, 'k> {
    read_path: ReadPath<'a>,
    key: &'k [u8],
    hash: u64,
    /// No file above this depth holds the key.
    depth: usize,
    partitions: [Option<&'a Partition>; WIDTH],
}

impl<'a, 'k> Lookup<'a, 'k> {
    #[inline(always)]
    fn start(
        catalog: &'a Catalog,
        last: SeqNo,
        key: &'k [u8],
        prefetches: &mut Prefetches<'a>,
    ) -> Self {
        let hash = catalog.manifest.identity.hash(key);
        let read_path = ReadPath::new(catalog, last, catalog.base().shard_of(key));
        let mut partitions = [None; WIDTH];
        for (depth, slot) in partitions.iter_mut().enumerate().take(read_path.len()) {
            // A file that does not open is an error only if the lookup gets as far.
            *slot = read_path.file(depth).ok().flatten().and_then(|file| file.partition_for(key));
            slot.inspect(|partition| partition.prefetch_bucket(hash, prefetches));
        }
        Self { read_path, key, hash, depth: 0, partitions }
    }

    #[inline(always)]
    fn partition(&self, depth: usize) -> BoxedResult<Option<&'a Partition>> {
        match self.partitions.get(depth) {
            Some(Some(partition)) => Ok(Some(partition)),
            _ => Ok(self.read_path.file(depth)?.and_then(|file| file.partition_for(self.key))),
        }
    }

    /// Moves down to the first file with a row that may be the key's, and prefetches that row.
    #[inline(always)]
    fn narrow(
        &mut self,
        page_buffer: &mut PageBuffer,
        prefetches: &mut Prefetches<'a>,
    ) -> BoxedResult<()> {
        while self.depth < self.read_path.len() {
            if let Some(partition) = self.partition(self.depth)? {
                if let Some(row) =
                    partition.probe(self.hash, page_buffer, |row, _| Ok(Some(row)))?
                {
                    partition.prefetch_row(row, prefetches);
                    break;
                }
            } else if self
                .read_path
                .memtable(self.depth)
                .is_some_and(|it| it.may_hold(self.key, self.hash))
            {
                break;
            }
            self.depth += 1;
        }
        Ok(())
    }

    /// The key's entry and its depth, unless the key has no value.
    #[inline(always)]
    fn finish(&self, page_buffer: &mut PageBuffer) -> BoxedResult<Option<(usize, Entry)>> {
        for depth in self.depth..self.read_path.len() {
            let entry = match self.partition(depth)? {
                Some(partition) => match partition.find(self.key, self.hash, page_buffer)? {
                    Some(row) => {
                        partition.visible(&row, self.read_path.seq_range(depth), page_buffer)?
                    }
                    None => None,
                },
                None => self
                    .read_path
                    .memtable(depth)
                    .and_then(|it| it.get(self.key, self.hash, self.read_path.seq_range(depth))),
            };
            if let Some(entry) = entry {
                return Ok(entry.is_put().then_some((depth, entry)));
            }
        }
        Ok(None)
    }
}

/// Finds the value of a stored key, as seen from the commit `last`.
#[inline(always)]
pub(super) fn find_stored<'a>(
    catalog: &'a Catalog,
    last: SeqNo,
    key: &[u8],
) -> Result<Option<ValueRef<'a>>> {
    catalog.check_open()?;
    let (page_buffer, prefetches) = (&mut PageBuffer::default(), &mut Prefetches::new());
    let mut lookup = Lookup::start(catalog, last, key, prefetches);
    prefetches.issue();
    lookup.narrow(page_buffer, prefetches)?;
    prefetches.issue();
    let Some((depth, entry)) = lookup.finish(page_buffer)? else { return Ok(None) };
    Prefetches::now(lookup.read_path.unchecked(depth, &entry));
    Ok(Some(lookup.read_path.value(depth, entry)?))
}

/// Finds the value of a key in the keyspace with this prefix.
#[inline]
pub(super) fn find<'a>(
    catalog: &'a Catalog,
    last: SeqNo,
    prefix: &[u8],
    key: &[u8],
) -> Result<Option<ValueRef<'a>>> {
    if key.len() > MAX_KEY {
        return Ok(None);
    }
    with_stored(prefix, key, |stored| find_stored(catalog, last, stored))
}

/// The value of `key` in the keyspace `prefix`, as of the commit `last`.
pub(crate) fn get(
    catalog: &Catalog,
    last: SeqNo,
    prefix: &[u8],
    key: &[u8],
) -> Result<Option<Slice>> {
    if key.len() > MAX_KEY {
        return Ok(None);
    }
    with_stored(prefix, key, |key| {
        find_stored(catalog, last, key)?.map(|stored| stored.read()).transpose()
    })
}

pub(super) fn get_many<'k>(
    catalog: &Catalog,
    last: SeqNo,
    prefix: &[u8],
    mut keys: impl ExactSizeIterator<Item = &'k [u8]>,
) -> Result<Vec<Option<Slice>>> {
    catalog.check_open()?;
    let mut values = Vec::with_capacity(keys.len());
    let (mut bytes, mut ends) = (Vec::new(), Vec::with_capacity(GROUP));
    while keys.len() > 0 {
        bytes.clear();
        ends.clear();
        for key in keys.by_ref().take(GROUP) {
            bytes.extend_from_slice(prefix);
            // One byte past the limit is as absent as any longer key.
            bytes.extend_from_slice(&key[..key.len().min(MAX_KEY + 1)]);
            ends.push(bytes.len());
        }
        get_group(catalog, last, &bytes, &ends, &mut values)?;
    }
    Ok(values)
}

/// Reads the stored keys that lie in `bytes`, each up to its end.
fn get_group(
    catalog: &Catalog,
    last: SeqNo,
    bytes: &[u8],
    ends: &[usize],
    values: &mut Vec<Option<Slice>>,
) -> Result<()> {
    let (mut start, page_buffer, prefetches) =
        (0, &mut PageBuffer::default(), &mut Prefetches::new());
    let keys = ends.iter().map(|end| &bytes[std::mem::replace(&mut start, *end)..*end]);
    let mut lookups: Vec<Lookup> =
        keys.map(|key| Lookup::start(catalog, last, key, prefetches)).collect();
    prefetches.issue();
    for lookup in &mut lookups {
        lookup.narrow(page_buffer, prefetches)?;
    }
    prefetches.issue();
    let mut found = [None; GROUP];
    for (lookup, found) in lookups.iter().zip(&mut found) {
        *found = lookup
            .finish(page_buffer)?
            .inspect(|(depth, entry)| prefetches.push(lookup.read_path.unchecked(*depth, entry)));
    }
    prefetches.issue();
    for (lookup, found) in lookups.iter().zip(found) {
        values.push(match found {
            Some((depth, entry)) => Some(lookup.read_path.value(depth, entry)?.read()?),
            None => None,
        });
    }
    Ok(())
}
