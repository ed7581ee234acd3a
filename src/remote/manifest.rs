//! The bytes of a remote's manifest. It gives the state as a delta from a *checkpoint*, which is an
//! earlier state in a data object, so its size follows what has changed since.

use std::path::Path;

use twox_hash::XxHash3_64;

use super::object::Object;
use crate::error::{Error, Result};
use crate::table::wire::{Decoder, Encode};

/// The folder of manifests.
pub(super) const MANIFESTS: &str = "manifests";
/// No manifest, checkpoint or state is longer. That is room for some millions of files.
pub(super) const MAX_BYTES: u64 = 256 << 20;

const MAGIC: [u8; 8] = *b"VARVEREM";
const LAYOUT_VERSION: u32 = 1;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct RemoteManifest {
    pub number: u64,
    /// Its own random id, and then those of the last few before it.
    pub ids: Vec<u64>,
    /// With none, the delta is from no bytes.
    pub checkpoint: Option<Object>,
    /// The bytes of all deltas from that checkpoint so far.
    pub delta_total: u64,
    pub delta: Vec<u8>,
    /// The newest few bytes of the store's files.
    pub inline: Vec<u8>,
}

pub(super) fn name(number: u64) -> String {
    format!("{MANIFESTS}/{number:020}")
}

pub(super) fn number_of(object: &str) -> Option<u64> {
    let number = object.strip_prefix(MANIFESTS)?.strip_prefix('/')?.parse().ok()?;
    ((1..1 << 56).contains(&number) && name(number) == object).then_some(number)
}

impl RemoteManifest {
    /// The id of the manifest with this number that this one descends from, if it remembers.
    pub fn id_of(&self, number: u64) -> Option<u64> {
        self.ids.get(usize::try_from(self.number.checked_sub(number)?).ok()?).copied()
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        out.raw(&MAGIC).raw(&LAYOUT_VERSION.to_le_bytes());
        out.number(self.number).number(self.ids.len() as u64);
        self.ids.iter().for_each(|id| _ = out.raw(&id.to_le_bytes()));
        out.number(self.checkpoint.is_some().into());
        self.checkpoint.inspect(|checkpoint| checkpoint.encode(&mut out));
        out.number(self.delta_total).blob(&self.delta).blob(&self.inline);
        let checksum = XxHash3_64::oneshot(&out);
        out.raw(&checksum.to_le_bytes());
        out
    }

    /// Reads the object at `path`, which must be the manifest with this number.
    pub fn parse(bytes: &[u8], number: u64, path: &Path) -> Result<Self> {
        let (body, _) = bytes
            .split_last_chunk()
            .filter(|(body, checksum)| XxHash3_64::oneshot(body).to_le_bytes() == **checksum)
            .ok_or_else(|| Error::corrupt(path, "it fails its checksum"))?;
        let input = &mut Decoder(body);
        match (input.array(), input.array().map(u32::from_le_bytes)) {
            (Some(MAGIC), Some(LAYOUT_VERSION)) => Self::decode(input),
            (Some(MAGIC), Some(version)) if version > LAYOUT_VERSION => {
                let detail = format!("version {version} of the remote layout");
                return Err(Error::UnsupportedFormat { path: path.to_owned(), detail });
            }
            _ => None,
        }
        .filter(|manifest| manifest.number == number && !manifest.ids.is_empty())
        .filter(|manifest| manifest.checkpoint.is_none_or(|it| (1..=MAX_BYTES).contains(&it.len)))
        .ok_or_else(|| Error::corrupt(path, "it is not the manifest that its name says"))
    }

    fn decode(input: &mut Decoder) -> Option<Self> {
        Some(Self {
            number: input.amount()?,
            ids: input.list(|input| input.array().map(u64::from_le_bytes))?,
            checkpoint: if input.flag()? { Some(Object::decode(input)?) } else { None },
            delta_total: input.amount()?,
            delta: input.blob()?.to_vec(),
            inline: input.blob()?.to_vec(),
        })
    }
}
