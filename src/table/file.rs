//! An open update, index or base file. Only its directory is held in memory.

use std::sync::Arc;

use super::area::{Area, Scratch};
use super::directory::{Directory, Lineage, Role, UpdateRole};
use super::entry::{Entry, Window};
use super::envelope::{self, Header};
use super::layout::FILE;
use super::lookup::Table;
use crate::error::{Fast, Result};
use crate::fs::Source;
use crate::key::{TAG_ROW, lead, shared_len};

#[derive(Debug)]
pub(crate) struct DataFile {
    pub header: Header,
    pub lineage: Lineage,
    pub role: Role,
    pub source: Arc<Source>,
    pub(super) tables: Vec<Table>,
    /// For each table of users' keys, eight bytes of its first key from `leads_at` on.
    leads: Vec<u64>,
    /// How many bytes the first keys of all those tables but the first have in common.
    leads_at: usize,
}

impl DataFile {
    pub fn open(source: Source) -> Result<Self> {
        Self::new(envelope::open(&source)?, source, false)
    }

    /// Opens bytes that a [`Writer`](super::Writer) has just built in memory.
    pub fn fresh(source: Source) -> Result<Self> {
        Self::new(envelope::open(&source)?, source, true)
    }

    /// Opens what is left of a damaged file.
    pub fn salvage(source: Source) -> Result<Self> {
        Self::new(envelope::salvage(&source)?, source, false)
    }

    fn new((header, bytes): (Header, Vec<u8>), source: Source, trusted: bool) -> Result<Self> {
        let Some(Directory { lineage, role, tables }) =
            Directory::decode(header.kind, &bytes, header.directory_at)
        else {
            return Err(source.corrupt("its directory is not that of a data file"));
        };
        let source = Arc::new(source);
        let table = |mut layout: super::layout::Layout| {
            // An update file's rows do not store its number, which is only chosen after them.
            if let Role::Update(update) = &role {
                layout.shape.columns[FILE].base = update.stamp.file().0;
            }
            let even_values = layout.even_values().filter(|_| matches!(role, Role::Base(_)));
            let mut area = Area::new(layout, Arc::clone(&source), header.id, trusted);
            area.even_values = even_values;
            Table(area)
        };
        let tables: Vec<Table> = tables.into_iter().map(table).collect();
        let users = &tables[..tables.partition_point(|table| table.first_key() < &[TAG_ROW][..])];
        let leads_at = match users {
            [_, second, .., last] => shared_len(second.first_key(), last.first_key()),
            _ => 0,
        };
        let leads =
            users.iter().map(|table| lead(table.first_key().get(leads_at..).unwrap_or_default()));
        Ok(Self { header, lineage, role, source, leads: leads.collect(), leads_at, tables })
    }

    pub fn id(&self) -> u128 {
        self.header.id
    }

    pub fn as_update(&self) -> Option<&UpdateRole> {
        match &self.role {
            Role::Update(update) => Some(update),
            _ => None,
        }
    }

    /// The number of rows and older entries.
    pub fn entries(&self) -> u64 {
        self.tables.iter().map(|table| (table.rows() + table.0.layout.shape.history) as u64).sum()
    }

    /// The size of the file without its values.
    pub fn table_bytes(&self) -> u64 {
        self.tables.iter().map(|table| table.0.layout.len as u64).sum()
    }

    /// The only table that can hold a user's `key`.
    #[inline]
    pub fn table_for(&self, key: &[u8]) -> Option<&Table> {
        if self.leads.len() <= 1 {
            return self.tables[..self.leads.len()].first();
        }
        let shared = &self.tables[1].first_key()[..self.leads_at];
        let index = match key.split_at_checked(shared.len()) {
            Some((start, suffix)) if start.iter().eq(shared) => {
                let wanted = lead(suffix);
                let index = self.leads[1..].partition_point(|first| *first <= wanted);
                if self.leads[index] == wanted { self.table_index(key) } else { index }
            }
            _ => self.table_index(key),
        };
        self.tables.get(index)
    }

    /// The last table whose first key is at or below `key`, or else the first.
    pub(super) fn table_index(&self, key: &[u8]) -> usize {
        self.tables.partition_point(|table| table.first_key() <= key).saturating_sub(1)
    }

    /// The newest entry of any stored key within `window`.
    #[inline(always)]
    pub fn get(&self, key: &[u8], hash: u64, window: Window) -> Fast<Option<Entry>> {
        let table = match key.first() {
            Some(TAG_ROW..) => self.tables.get(self.table_index(key)),
            _ => self.table_for(key),
        };
        let (Some(table), scratch) = (table, &mut Scratch::default()) else { return Ok(None) };
        match table.find(key, hash, scratch)? {
            Some(row) => table.visible(&row, window, scratch),
            None => Ok(None),
        }
    }

    /// The number of rows below `key`.
    pub fn rank(&self, key: &[u8]) -> Result<u64> {
        let (before, rest) = self.tables.split_at(self.table_index(key));
        let within =
            rest.first().map_or(Ok(0), |table| table.rank(key, &mut Scratch::default()))?;
        Ok((before.iter().map(Table::rows).sum::<usize>() + within) as u64)
    }
}
