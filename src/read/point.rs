//! Point reads. Their time goes to cache misses, so they start all that they can at once.

use super::view::{Layers, Stored};
use crate::catalog::Catalog;
use crate::error::{Fast, Result};
use crate::fs::Hints;
use crate::key::{MAX_KEY, with_stored};
use crate::slice::Slice;
use crate::table::{Entry, FileNo, Scratch, Table};

/// A search prefetches a bucket in this many files.
const WIDTH: usize = 24;
/// `get_many` overlaps the misses of this many keys.
const GROUP: usize = 32;

/// A search for one stored key, in steps that each start the next one's loads.
struct Search<'a, 'k> {
    layers: Layers<'a>,
    key: &'k [u8],
    hash: u64,
    /// No file above this depth holds the key.
    depth: usize,
    tables: [Option<&'a Table>; WIDTH],
}

impl<'a, 'k> Search<'a, 'k> {
    #[inline(always)]
    fn start(catalog: &'a Catalog, last: FileNo, key: &'k [u8], hints: &mut Hints<'a>) -> Self {
        let hash = catalog.manifest.lineage.hash(key);
        let layers = Layers::new(catalog, last, catalog.base().shard_of(key));
        let mut tables = [None; WIDTH];
        for (depth, slot) in tables.iter_mut().enumerate().take(layers.len()) {
            // A file that does not open is an error only if the search gets as far.
            *slot = layers.file(depth).ok().and_then(|file| file.table_for(key));
            slot.inspect(|table| table.hint_bucket(hash, hints));
        }
        Self { layers, key, hash, depth: 0, tables }
    }

    #[inline(always)]
    fn table(&self, depth: usize) -> Fast<Option<&'a Table>> {
        match self.tables.get(depth) {
            Some(Some(table)) => Ok(Some(table)),
            _ => Ok(self.layers.file(depth)?.table_for(self.key)),
        }
    }

    /// Moves down to the first file with a row that may be the key's, and prefetches that row.
    #[inline(always)]
    fn narrow(&mut self, scratch: &mut Scratch, hints: &mut Hints<'a>) -> Fast<()> {
        while self.depth < self.layers.len() {
            if let Some(table) = self.table(self.depth)?
                && let Some(row) = table.probe(self.hash, scratch, |row, _| Ok(Some(row)))?
            {
                table.hint_row(row, hints);
                break;
            }
            self.depth += 1;
        }
        Ok(())
    }

    /// The key's entry and its depth, unless the key has no value.
    #[inline(always)]
    fn finish(&self, scratch: &mut Scratch) -> Fast<Option<(usize, Entry)>> {
        for depth in self.depth..self.layers.len() {
            if let Some(table) = self.table(depth)?
                && let Some(row) = table.find(self.key, self.hash, scratch)?
                && let Some(entry) = table.visible(&row, self.layers.window(depth), scratch)?
            {
                return Ok(entry.is_put().then_some((depth, entry)));
            }
        }
        Ok(None)
    }
}

/// Finds the value of a stored key, as seen from the update file `last`.
#[inline(always)]
pub(super) fn find_stored<'a>(
    catalog: &'a Catalog,
    last: FileNo,
    key: &[u8],
) -> Result<Option<Stored<'a>>> {
    catalog.check_open()?;
    let (scratch, hints) = (&mut Scratch::default(), &mut Hints::new());
    let mut search = Search::start(catalog, last, key, hints);
    hints.issue();
    search.narrow(scratch, hints)?;
    hints.issue();
    let Some((depth, entry)) = search.finish(scratch)? else { return Ok(None) };
    Hints::now(search.layers.hint(depth, &entry));
    Ok(Some(search.layers.value(depth, entry)?))
}

/// Finds the value of a key in the keyspace with this prefix.
#[inline]
pub(super) fn find<'a>(
    catalog: &'a Catalog,
    last: FileNo,
    prefix: &[u8],
    key: &[u8],
) -> Result<Option<Stored<'a>>> {
    if key.len() > MAX_KEY {
        return Ok(None);
    }
    with_stored(prefix, key, |stored| find_stored(catalog, last, stored))
}

pub(crate) fn get(
    catalog: &Catalog,
    last: FileNo,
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
    last: FileNo,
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
    last: FileNo,
    bytes: &[u8],
    ends: &[usize],
    values: &mut Vec<Option<Slice>>,
) -> Result<()> {
    let (mut start, scratch, hints) = (0, &mut Scratch::default(), &mut Hints::new());
    let keys = ends.iter().map(|end| &bytes[std::mem::replace(&mut start, *end)..*end]);
    let mut searches: Vec<Search> =
        keys.map(|key| Search::start(catalog, last, key, hints)).collect();
    hints.issue();
    for search in &mut searches {
        search.narrow(scratch, hints)?;
    }
    hints.issue();
    let mut found = [None; GROUP];
    for (search, found) in searches.iter().zip(&mut found) {
        *found = search
            .finish(scratch)?
            .inspect(|(depth, entry)| hints.push(search.layers.hint(*depth, entry)));
    }
    hints.issue();
    for (search, found) in searches.iter().zip(found) {
        values.push(match found {
            Some((depth, entry)) => Some(search.layers.value(depth, entry)?.read()?),
            None => None,
        });
    }
    Ok(())
}
