//! A file's directory: whose file it is, what it covers, and the shapes of its tables.

use super::commit::CommitMeta;
use super::envelope::Kind;
use super::layout::{Layout, hash_key};
use super::seq::SeqNo;
use super::wire::{Decoder, Encode};
use crate::span::KeySpan;
use crate::version::Version;

/// Which store wrote a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct StoreIdentity {
    /// Drawn anew for each store, fork and backup.
    pub store: u128,
    /// The seed of the key hash. Forks and backups keep it, since they share files.
    pub seed: u64,
}

impl StoreIdentity {
    #[inline]
    pub fn hash(&self, key: &[u8]) -> u64 {
        hash_key(self.seed, key)
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        out.id(self.store).raw(&self.seed.to_le_bytes());
    }

    pub fn decode(input: &mut Decoder) -> Option<Self> {
        Some(Self { store: input.id()?, seed: u64::from_le_bytes(input.array()?) })
    }
}

/// The version that an update file holds, and its link to the one before.
#[derive(Clone, Debug)]
pub(crate) struct UpdateRole {
    pub meta: CommitMeta,
    pub parent: SeqNo,
    pub parent_id: u128,
    /// Every commit up to this one was durable before this file could be seen. In a pack it lies
    /// in the frame, and not in the directory.
    pub durable_upto: SeqNo,
}

/// What a base file holds: the last change of each key in `keys` in the files above `after`, up
/// to `upto`. `repair` needs nothing else to put the base together.
#[derive(Clone, Debug)]
pub(crate) struct BaseRole {
    pub keys: KeySpan,
    pub after: SeqNo,
    pub upto: SeqNo,
    /// The first version that can be read from it. Keys that change again between `upto` and
    /// this version may be left out.
    pub valid_from: CommitMeta,
}

/// What a file covers.
#[derive(Clone, Debug)]
pub(crate) enum FileRole {
    Update(UpdateRole),
    /// The first and the last commit, and their versions.
    Index {
        seqs: [SeqNo; 2],
        versions: [Version; 2],
    },
    Base(BaseRole),
    Spill,
}

impl FileRole {
    pub fn kind(&self) -> Kind {
        match self {
            Self::Update(_) => Kind::Update,
            Self::Index { .. } => Kind::Index,
            Self::Base(_) => Kind::Base,
            Self::Spill => Kind::Spill,
        }
    }

    fn is_merged(&self) -> bool {
        matches!(self, Self::Index { .. } | Self::Base(_))
    }

    fn encode(&self, out: &mut Vec<u8>) {
        match self {
            Self::Update(update) => {
                update.meta.encode(out);
                out.number(update.parent.0).id(update.parent_id);
            }
            Self::Index { seqs, versions } => {
                out.number(seqs[0].0).number(seqs[1].0).number(versions[0]).number(versions[1]);
            }
            Self::Base(base) => {
                out.blob(&base.keys.start).blob(&base.keys.end);
                out.number(base.after.0).number(base.upto.0);
                base.valid_from.encode(out);
            }
            Self::Spill => {}
        }
    }

    fn decode(kind: Kind, input: &mut Decoder) -> Option<Self> {
        Some(match kind {
            Kind::Update => Self::Update(UpdateRole {
                meta: CommitMeta::decode(input)?,
                parent: SeqNo::decode(input)?,
                parent_id: input.id()?,
                durable_upto: SeqNo::EMPTY,
            }),
            Kind::Index => Self::Index {
                seqs: [SeqNo::decode(input)?, SeqNo::decode(input)?],
                versions: [input.number()?, input.number()?],
            },
            Kind::Base => Self::Base(BaseRole {
                keys: KeySpan { start: input.blob()?.to_vec(), end: input.blob()?.to_vec() },
                after: SeqNo::decode(input)?,
                upto: SeqNo::decode(input)?,
                valid_from: CommitMeta::decode(input)?,
            }),
            Kind::Spill => Self::Spill,
            Kind::Manifest | Kind::Pack => return None,
        })
    }
}

/// What a reader must know of a file before it can find a row.
#[derive(Debug)]
pub(crate) struct Directory {
    identity: StoreIdentity,
    role: FileRole,
    /// In the order of their keys, which is also their order in the file.
    partitions: Vec<Layout>,
}

impl Directory {
    pub(super) fn new(identity: StoreIdentity, role: FileRole, partitions: Vec<Layout>) -> Self {
        Self { identity, role, partitions }
    }

    pub(super) fn into_parts(self) -> (StoreIdentity, FileRole, Vec<Layout>) {
        (self.identity, self.role, self.partitions)
    }

    /// That of an update file's version.
    pub(super) fn fingerprint(&self) -> u128 {
        if let FileRole::Update(update) = &self.role { update.meta.id } else { 0 }
    }

    /// An update file leaves the store's identity to its pack's header.
    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(256);
        if !matches!(self.role, FileRole::Update(_)) {
            self.identity.encode(&mut out);
        }
        self.role.encode(&mut out);
        out.number(self.partitions.len() as u64);
        self.partitions
            .iter()
            .for_each(|partition| partition.encode(self.role.is_merged(), &mut out));
        out
    }

    /// The directory of a file with an envelope of its own.
    pub(super) fn decode(format: u32, kind: Kind, bytes: &[u8], directory_at: u64) -> Option<Self> {
        let input = &mut Decoder(bytes);
        let (identity, mut role) = (StoreIdentity::decode(input)?, FileRole::decode(kind, input)?);
        if let FileRole::Update(update) = &mut role {
            update.durable_upto = SeqNo::decode(input)?;
        }
        let is_extended = format > 1 && role.is_merged();
        Self::with_partitions(identity, role, is_extended, input, directory_at)
            .filter(Self::is_hashed)
    }

    /// The directory of an update file in a pack.
    pub fn decode_member(
        identity: StoreIdentity,
        durable_upto: SeqNo,
        bytes: &[u8],
        directory_at: u64,
    ) -> Option<Self> {
        let input = &mut Decoder(bytes);
        let FileRole::Update(update) = FileRole::decode(Kind::Update, input)? else { return None };
        let role = FileRole::Update(UpdateRole { durable_upto, ..update });
        Self::with_partitions(identity, role, false, input, directory_at)
    }

    /// Whether every partition has a hash index. Only a small update file goes without.
    pub fn is_hashed(&self) -> bool {
        self.partitions.iter().all(|partition| partition.shape.buckets > 0)
    }

    /// Bytes after the last partition are passed over: they belong to optional features.
    fn with_partitions(
        identity: StoreIdentity,
        role: FileRole,
        is_extended: bool,
        input: &mut Decoder,
        directory_at: u64,
    ) -> Option<Self> {
        let partitions = input.list(|input| Layout::decode(is_extended, input))?;
        let in_order = partitions.is_sorted_by(|a, b| {
            a.end() <= b.shape.offset && a.shape.first_key < b.shape.first_key
        });
        let fits = partitions.last().is_none_or(|last| last.end() <= directory_at);
        (in_order && fits).then_some(Self { identity, role, partitions })
    }
}
