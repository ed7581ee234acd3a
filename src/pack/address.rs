//! Where a pack lies in a store's folder.

use std::fmt;

use crate::error::Result;
use crate::fs::Dir;
use crate::table::SeqNo;

pub(crate) const UPDATES: &str = "updates";
/// Holds the packs that were written whole.
pub(crate) const PACKED: &str = "updates/packed";
const FILES_PER_FOLDER: u64 = 1000;

/// The number of a pack of the commit log. A number that held a commit is never used again.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct PackNo(pub u64);

impl PackNo {
    pub const FIRST: Self = Self(1);

    pub fn plus(self, count: u64) -> Self {
        Self(self.0 + count)
    }

    pub fn name(self) -> String {
        PackAddress::Log(self).name()
    }
}

impl fmt::Display for PackNo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Which file a pack is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum PackAddress {
    /// An update file of format 1, which is a pack of one and is named after its commit.
    Format1(SeqNo),
    /// A pack that commits were appended to.
    Log(PackNo),
    /// A pack that was written whole, by a repack or a reorganisation. It is named after its id.
    Packed(u64),
}

impl PackAddress {
    pub fn name(self) -> String {
        match self {
            Self::Format1(SeqNo(number)) => format!("{}/{number:06}.update", folder(number)),
            Self::Log(PackNo(number)) => format!("{}/{number:06}.pack", folder(number)),
            Self::Packed(id) => format!("{PACKED}/{id:016x}.pack"),
        }
    }

    /// The address that has this name in `folder`, if the store could have made such a file.
    fn parse(folder: &str, name: &str) -> Option<Self> {
        let address = match name.split_once('.')? {
            (id, "pack") if folder == PACKED => Self::Packed(u64::from_str_radix(id, 16).ok()?),
            (number, "pack") => Self::Log(PackNo(number.parse().ok()?)),
            (number, "update") => Self::Format1(SeqNo(number.parse().ok()?)),
            _ => return None,
        };
        (address.name() == format!("{folder}/{name}")).then_some(address)
    }
}

/// The subfolder of the files with this number.
pub(crate) fn folder(number: u64) -> String {
    format!("{UPDATES}/{:03}", number / FILES_PER_FOLDER)
}

/// The subfolders of packs that are there.
pub(crate) fn list_folders(dir: &Dir) -> Result<Vec<String>> {
    let is_own = |path: &String| {
        let number = path[UPDATES.len() + 1..].parse::<u64>().ok();
        let first = number.and_then(|number| number.checked_mul(FILES_PER_FOLDER));
        path == PACKED || first.is_some_and(|first| folder(first) == *path)
    };
    Ok(dir.list(UPDATES)?.iter().map(|name| format!("{UPDATES}/{name}")).filter(is_own).collect())
}

/// The packs in one subfolder, empty ones too.
pub(crate) fn list(dir: &Dir, folder: &str) -> Result<Vec<PackAddress>> {
    Ok(dir.list(folder)?.iter().filter_map(|name| PackAddress::parse(folder, name)).collect())
}
