//! The workloads. Every operation follows from fixed seeds, so all engines get the same ones.

mod data;
mod probes;
mod random;
mod script;

pub use probes::{Probes, Wanted};
pub use script::{Changes, Script};

/// How many versions the rollback undoes.
pub const ROLLBACK_DEPTH: u64 = 100;
/// How many threads make the threaded commits.
pub const WRITERS: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Name {
    Ledger,
    Archive,
    Blocks,
    Small,
    Paths,
    Tenfold,
    Tiny,
    Deep,
    Marathon,
    Large,
    Execute,
}

impl Name {
    /// In the order in which they run, and in which they get what is left of `--minutes`.
    pub const ALL: &[Self] = &[
        Self::Ledger,
        Self::Tiny,
        Self::Deep,
        Self::Archive,
        Self::Large,
        Self::Execute,
        Self::Small,
        Self::Paths,
        Self::Blocks,
        Self::Marathon,
        Self::Tenfold,
    ];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Ledger => "ledger",
            Self::Archive => "archive",
            Self::Blocks => "blocks",
            Self::Small => "small",
            Self::Paths => "paths",
            Self::Tenfold => "tenfold",
            Self::Tiny => "tiny",
            Self::Deep => "deep",
            Self::Marathon => "marathon",
            Self::Large => "large",
            Self::Execute => "execute",
        }
    }
}

/// The ways in which tiny commits, in their order.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    Durable,
    Threads,
    Deferred,
}

impl Phase {
    pub const ALL: &[Self] = &[Self::Durable, Self::Threads, Self::Deferred];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Durable => "durable",
            Self::Threads => "threads",
            Self::Deferred => "deferred",
        }
    }
}

#[derive(Clone, Copy)]
pub enum Shape {
    /// Random keys of one length, which is a multiple of 8, and values of one length.
    Hashes { key_len: usize, value_len: usize },
    /// Text keys of 10-120 bytes in a tree of folders. Values have 0-4 KiB, spread evenly on a
    /// logarithmic scale as file sizes are, which makes about 490 bytes on average.
    Paths,
}

#[derive(Clone, Copy)]
pub struct Workload {
    pub name: Name,
    pub shape: Shape,
    /// Commits of `load_inserts` new keys that come first. Only large times them.
    pub loads: u64,
    pub load_inserts: usize,
    /// Timed, durable commits.
    pub commits: u64,
    /// Durable commits from `WRITERS` threads, which follow those from one.
    pub threaded_commits: u64,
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
    pub fn new(name: Name, quick: bool, phases: &[Phase]) -> Self {
        // A quick run still has more commits than are kept, so that cleanup takes part.
        let size = |full, small| if quick { small } else { full };
        let ledger = Self {
            name,
            shape: Shape::Hashes { key_len: 32, value_len: 100 },
            // So that the first timed commit has something to overwrite and delete.
            loads: 1,
            load_inserts: 1_000,
            commits: size(4_000, 300),
            threaded_commits: 0,
            deferred_commits: 0,
            inserts: 700,
            overwrites: 100,
            deletes: 200,
            gets_before_deletes: false,
            kept: Some(200),
        };
        let one_key = Self {
            shape: Shape::Hashes { key_len: 24, value_len: 150 },
            loads: 0,
            load_inserts: 0,
            commits: 0,
            inserts: 1,
            overwrites: 0,
            deletes: 0,
            kept: None,
            ..ledger
        };
        let chosen = |phase, commits| if phases.contains(&phase) { commits } else { 0 };
        match name {
            Name::Ledger | Name::Execute => ledger,
            Name::Archive => Self { kept: None, ..ledger },
            Name::Blocks => Self {
                shape: Shape::Hashes { key_len: 32, value_len: 256 },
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
            Name::Tiny => Self {
                commits: chosen(Phase::Durable, size(5_000, 200)),
                threaded_commits: chosen(Phase::Threads, size(16_000, 640)),
                deferred_commits: chosen(Phase::Deferred, size(100_000, 4_000)),
                ..one_key
            },
            Name::Deep => Self { deferred_commits: size(200_000, 4_000), inserts: 10, ..one_key },
            Name::Marathon => Self { deferred_commits: size(10_000_000, 20_000), ..one_key },
            Name::Large => {
                let keys = size(5_000_000, 100_000) as usize;
                Self {
                    loads: 1,
                    load_inserts: keys,
                    commits: 1,
                    inserts: 0,
                    deletes: keys / 2,
                    ..one_key
                }
            }
        }
    }

    pub fn changes_per_commit(&self) -> usize {
        self.inserts + self.overwrites + self.deletes
    }

    /// The version after the last commit.
    pub fn last_version(&self) -> u64 {
        self.loads + self.commits + self.threaded_commits + self.deferred_commits
    }

    /// The length of every key, and of every key with its value, if those do not vary.
    pub fn key_and_row_len(&self) -> Option<(usize, usize)> {
        match self.shape {
            Shape::Hashes { key_len, value_len } => Some((key_len, key_len + value_len)),
            Shape::Paths => None,
        }
    }

    /// Keys get the ids 0, 1, 2 ... as they are inserted. This many exist up to `version`.
    fn ids_at(&self, version: u64) -> u32 {
        let loads = version.min(self.loads);
        (loads * self.load_inserts as u64 + (version - loads) * self.inserts as u64) as u32
    }
}
