//! Sets of a store's data files.

use std::collections::BTreeSet;

use roaring::RoaringTreemap;

use crate::pack::{PackAddress, PackNo};
use crate::table::SeqNo;

/// Some of a store's data files. The numbered ones can be millions, so they are held as bitmaps.
#[derive(Clone, Debug, Default)]
pub(crate) struct FileSet {
    format1: RoaringTreemap,
    log: RoaringTreemap,
    /// Index files, base files and packs that were written whole.
    named: BTreeSet<String>,
}

impl FileSet {
    /// The update files of format 1 with these sequence numbers.
    pub fn of_format1(format1: RoaringTreemap) -> Self {
        Self { format1, ..Self::default() }
    }

    pub fn is_empty(&self) -> bool {
        self.format1.is_empty() && self.log.is_empty() && self.named.is_empty()
    }

    pub fn add_named(&mut self, names: impl IntoIterator<Item = String>) {
        self.named.extend(names);
    }

    pub fn add_pack(&mut self, address: PackAddress) {
        match address {
            PackAddress::Format1(seq) => self.format1.insert(seq.0),
            PackAddress::Log(number) => self.log.insert(number.0),
            PackAddress::Packed(_) => self.named.insert(address.name()),
        };
    }

    /// Adds the packs of the log from `first` up to, and without, `end`.
    pub fn add_log(&mut self, first: PackNo, end: PackNo) {
        if first < end {
            self.log.insert_range(first.0..end.0);
        }
    }

    pub fn add(&mut self, other: Self) {
        self.format1 |= other.format1;
        self.log |= other.log;
        self.named.extend(other.named);
    }

    pub fn remove(&mut self, other: &Self) {
        self.format1 -= &other.format1;
        self.log -= &other.log;
        self.named.retain(|name| !other.named.contains(name));
    }

    /// Takes one file out, and returns its name. The files of one folder come together.
    pub fn pop(&mut self) -> Option<(String, Self)> {
        let mut one = Self::default();
        let address = match (self.named.pop_first(), self.format1.min(), self.log.min()) {
            (Some(name), ..) => {
                one.named.insert(name.clone());
                return Some((name, one));
            }
            (_, Some(seq), _) => PackAddress::Format1(SeqNo(seq)),
            (.., number) => PackAddress::Log(PackNo(number?)),
        };
        one.add_pack(address);
        self.format1 -= &one.format1;
        self.log -= &one.log;
        Some((address.name(), one))
    }
}
