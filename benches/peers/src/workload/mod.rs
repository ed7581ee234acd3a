//! The six workloads. Every operation follows from fixed seeds, so all engines get the same ones.

mod data;
mod probes;
mod random;
mod script;

pub use probes::{Probes, Wanted};
pub use script::{Changes, Script};

/// How many versions the rollback undoes.
pub const ROLLBACK_DEPTH: u64 = 100;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Name {
    Ledger,
    Archive,
    Blocks,
    Small,
    Paths,
    Tenfold,
}

impl Name {
    pub const ALL: [Self; 6] =
        [Self::Ledger, Self::Archive, Self::Blocks, Self::Small, Self::Paths, Self::Tenfold];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Ledger => "ledger",
            Self::Archive => "archive",
            Self::Blocks => "blocks",
            Self::Small => "small",
            Self::Paths => "paths",
            Self::Tenfold => "tenfold",
        }
    }
}

#[derive(Clone, Copy)]
pub enum Shape {
    /// Random keys of `HASH_LEN` bytes, and values of one length.
    Hashes { value_len: usize },
    /// Text keys of 10-120 bytes in a tree of folders. Values have 0-4 KiB, spread evenly on a
    /// logarithmic scale as file sizes are, which makes about 490 bytes on average.
    Paths,
}

pub const HASH_LEN: usize = 32;

#[derive(Clone, Copy)]
pub struct Workload {
    pub name: Name,
    pub shape: Shape,
    /// Commits of `load_inserts` new keys that come first and are not timed.
    pub loads: u64,
    pub load_inserts: usize,
    /// Timed, durable commits.
    pub commits: u64,
    /// Commits without a sync, which follow the durable ones.
    pub deferred_commits: u64,
    pub inserts: usize,
    pub overwrites: usize,
    pub deletes: usize,
    /// Whether each key is read before the commit that deletes it.
    pub gets_before_deletes: bool,
    /// How many versions to keep, if not all.
    pub kept: Option<u64>,
}

impl Workload {
    pub fn new(name: Name, quick: bool) -> Self {
        // A quick run still has more commits than are kept, so that cleanup takes part.
        let size = |full, small| if quick { small } else { full };
        let ledger = Self {
            name,
            shape: Shape::Hashes { value_len: 100 },
            // So that the first timed commit has something to overwrite and delete.
            loads: 1,
            load_inserts: 1_000,
            commits: size(4_000, 300),
            deferred_commits: 0,
            inserts: 700,
            overwrites: 100,
            deletes: 200,
            gets_before_deletes: false,
            kept: Some(200),
        };
        match name {
            Name::Ledger => ledger,
            Name::Archive => Self { kept: None, ..ledger },
            Name::Blocks => Self {
                shape: Shape::Hashes { value_len: 256 },
                loads: size(20, 1),
                load_inserts: if quick { 50_000 } else { 250_000 },
                commits: size(500, 250),
                inserts: if quick { 600 } else { 6_000 },
                overwrites: 0,
                deletes: if quick { 550 } else { 5_500 },
                gets_before_deletes: true,
                ..ledger
            },
            Name::Small => Self {
                commits: size(5_000, 500),
                deferred_commits: size(50_000, 2_000),
                inserts: 7,
                overwrites: 1,
                deletes: 2,
                ..ledger
            },
            Name::Paths => Self { shape: Shape::Paths, ..ledger },
            Name::Tenfold => Self { commits: 10 * ledger.commits, ..ledger },
        }
    }

    pub fn changes_per_commit(&self) -> usize {
        self.inserts + self.overwrites + self.deletes
    }

    /// The version after the last durable commit.
    pub fn head(&self) -> u64 {
        self.loads + self.commits
    }

    /// Keys get the ids 0, 1, 2 ... as they are inserted. This many exist up to `version`.
    fn ids_at(&self, version: u64) -> u32 {
        let loads = version.min(self.loads);
        (loads * self.load_inserts as u64 + (version - loads) * self.inserts as u64) as u32
    }
}
