//! Which engines there are, and which workloads each takes part in.

use anyhow::{Context, Result};

use super::Engine;
use super::floor::Floor;
#[cfg(feature = "peers")]
use super::peers::PEERS;
use super::varvemap::Varvemap;
use crate::args::Args;
use crate::figures::Figures;
use crate::run;
use crate::workload::{Name, Workload};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Class {
    /// varvemap.
    Subject,
    /// varvemap, used in another way.
    Yardstick,
    /// Keeps no history.
    Plain,
    /// Rolls back with an undo log.
    UndoLog,
    /// Rolls back to a savepoint, which only a durable commit can make.
    Savepoints,
    /// Reads old versions, which it keeps in its keys.
    VersionedKeys,
    /// Reads old versions by itself, but cannot roll back.
    OwnHistory,
    /// Only writes.
    Floor,
}

impl Class {
    pub fn is_peer(self) -> bool {
        !matches!(self, Self::Subject | Self::Yardstick | Self::Floor)
    }

    pub fn rolls_back(self) -> bool {
        matches!(self, Self::Subject | Self::UndoLog | Self::Savepoints)
    }
}

pub struct Contender {
    pub name: &'static str,
    pub class: Class,
    /// What its class can run is narrowed to these.
    workloads: &'static [Name],
    executes: bool,
    pub run: fn(&Args, Workload, &Contender) -> Result<Figures>,
}

impl Contender {
    pub(super) const fn new<E: Engine>(name: &'static str, class: Class) -> Self {
        Self { name, class, workloads: Name::ALL, executes: E::EXECUTES, run: run::measure::<E> }
    }

    pub(super) const fn only(self, workloads: &'static [Name]) -> Self {
        Self { workloads, ..self }
    }

    /// Stands for an engine in tests that run none.
    #[cfg(test)]
    pub fn named_only(name: &'static str, class: Class) -> &'static Self {
        Box::leak(Box::new(Self::new::<Floor>(name, class)))
    }

    pub fn can_run(&self, workload: &Workload) -> bool {
        let name = workload.name;
        let suits = match self.class {
            Class::Subject => true,
            _ if name == Name::Marathon => false,
            // A savepoint is no part of a transaction, so such an engine runs without.
            _ if name == Name::Execute => self.executes && self.class != Class::Savepoints,
            Class::Yardstick => false,
            Class::OwnHistory => true,
            Class::VersionedKeys => matches!(name, Name::Archive | Name::Deep),
            Class::Plain | Class::Floor => name != Name::Archive,
            Class::UndoLog | Class::Savepoints => workload.kept.is_some(),
        };
        suits && self.workloads.contains(&name)
    }
}

static SUBJECT: Contender = Contender::new::<Varvemap>("varvemap", Class::Subject);
static BY_BATCH: Contender = Contender::new::<Varvemap<true>>("varvemap-batch", Class::Yardstick);
static FLOOR: Contender = Contender::new::<Floor>("floor", Class::Floor);
#[cfg(not(feature = "peers"))]
static PEERS: &[Contender] = &[];

pub fn all() -> impl Iterator<Item = &'static Contender> {
    [&SUBJECT, &BY_BATCH].into_iter().chain(PEERS).chain([&FLOOR])
}

pub fn named(name: &str) -> Result<&'static Contender> {
    all().find(|engine| engine.name == name).with_context(|| {
        let names: Vec<_> = all().map(|engine| engine.name).collect();
        format!("no engine `{name}`; with these cargo features there are: {}", names.join(", "))
    })
}
