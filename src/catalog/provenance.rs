//! Where a store's state has come from. A remote judges by it who may push.
//!
//! A folder that was copied by hand has its source's store id, and fingerprints do not outlast a
//! rollback or a cleanup. So each writer draws an *epoch*, and the manifest lists the latest ones.
//! Two copies of a folder have the same epochs only up to the moment at which they parted.

use crate::table::wire::{Decoder, Encode};

/// Each takes about ten bytes of every manifest.
const MAX_EPOCHS: usize = 128;

/// A manifest's generation and a head's sequence number. It only grows in one store's life.
pub(crate) type Progress = (u64, u64);

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Provenance {
    /// The id of the remote that this store was pulled from, and the number of the manifest there.
    pub pulled_from: Option<(u128, u64)>,
    /// Oldest first. The time before the first writer is epoch 0.
    epochs: Vec<Epoch>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Epoch {
    id: u32,
    /// The state that its writer opened.
    start: Progress,
}

impl Provenance {
    /// Notes a new writer. That reaches the disk with its first manifest, before any commit.
    pub fn begin_epoch(&mut self, random: u128, start: Progress) {
        self.epochs.drain(..self.epochs.len().saturating_sub(MAX_EPOCHS - 1));
        self.epochs.push(Epoch { id: (random as u32).max(1), start });
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        match self.pulled_from {
            Some((remote, number)) => out.number(1).id(remote).number(number),
            None => out.number(0),
        };
        out.number(self.epochs.len() as u64);
        for Epoch { id, start } in &self.epochs {
            out.raw(&id.to_le_bytes()).number(start.0).number(start.1);
        }
    }

    /// Takes the rest of a manifest's directory, which may be nothing.
    pub fn decode(input: &mut Decoder) -> Option<Self> {
        if input.0.is_empty() {
            return Some(Self::default());
        }
        Some(Self {
            pulled_from: if input.flag()? { Some((input.id()?, input.amount()?)) } else { None },
            epochs: input.list(|input| {
                let id = u32::from_le_bytes(input.array()?);
                Some(Epoch { id, start: (input.number()?, input.number()?) })
            })?,
        })
    }
}

#[cfg(feature = "remote")]
impl Provenance {
    /// The epoch whose writer wrote the manifest of this generation.
    pub fn epoch_of(&self, generation: u64) -> u64 {
        self.epochs.iter().rfind(|epoch| epoch.start.0 < generation).map_or(0, |it| it.id.into())
    }

    /// Whether a store that is now at `now` has been at `then` in that epoch. `None` if that lies
    /// before all that it remembers.
    pub fn has_passed(&self, epoch: u64, then: Progress, now: Progress) -> Option<bool> {
        let next = match self.epochs.iter().position(|known| u64::from(known.id) == epoch) {
            Some(index) => self.epochs.get(index + 1),
            None if self.epochs.len() >= MAX_EPOCHS && then <= self.epochs[0].start => return None,
            None if epoch == 0 => self.epochs.first(),
            None => return Some(false),
        };
        Some(then <= next.map_or(now, |next| next.start))
    }
}
