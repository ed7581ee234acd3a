//! What a snapshot reads from: a committed version, or a transaction's pending state.

use std::fmt;
use std::sync::{Arc, Weak};
use std::time::SystemTime;

use super::layer::{Layer, PendingState, Underlay};
use super::stack::Stack;
use super::stack_scan::StackScan;
use super::view::View;
use crate::batch::CommitOptions;
use crate::error::{Error, Result};
use crate::overlay::ReadLog;
use crate::table::{Direction, SeqNo};
use crate::version::{Version, VersionInfo};

#[derive(Clone)]
pub(crate) enum Source {
    Committed(View),
    Pending(Arc<PendingView>),
}

/// A transaction as it was at one moment.
pub(crate) struct PendingView {
    /// Its own copy, since the layer of `state` may be swapped.
    pub layer: Layer,
    pub state: Arc<PendingState>,
    pub parent: Parent,
    /// The time is set, and no earlier than the parent's.
    pub options: CommitOptions,
    /// Gone once no transaction is left that could be committed.
    pub log: Weak<ReadLog>,
}

/// What a transaction knows of its base, beside the rows.
#[derive(Clone, Copy)]
pub(crate) struct Parent {
    pub store: u128,
    /// Whether it is the empty store, on which any id and any time can follow.
    pub is_empty_store: bool,
    /// `None` if it sets no lower bound, or could not be read.
    pub time: Option<SystemTime>,
}

impl Source {
    pub fn version(&self) -> Version {
        match self {
            Self::Committed(view) => view.version,
            Self::Pending(pending) => pending.version(),
        }
    }

    pub fn fingerprint(&self) -> Result<u128> {
        match self {
            Self::Committed(view) => Ok(view.meta()?.id),
            Self::Pending(pending) => Ok(pending.state.fingerprint),
        }
    }

    pub fn info(&self) -> Result<VersionInfo> {
        match self {
            Self::Committed(view) => Ok(view.meta()?.info()),
            Self::Pending(pending) => pending.info(),
        }
    }

    /// This state as the base of a transaction.
    pub fn as_base(&self) -> (Underlay, Parent) {
        match self {
            Self::Committed(view) => {
                let is_empty_store = view.seq == SeqNo::EMPTY;
                let time = view.meta().ok().filter(|_| !is_empty_store).map(|meta| meta.time);
                let store = view.catalog.manifest.identity.store;
                (Underlay::Committed(view.clone()), Parent { store, is_empty_store, time })
            }
            Self::Pending(pending) => (
                Underlay::Pending(Arc::clone(&pending.state), pending.version()),
                Parent { is_empty_store: false, time: pending.options.time, ..pending.parent },
            ),
        }
    }

    /// For a read that any commit can change, so that a transaction then needs its base as the head.
    pub(super) fn read_everything(&self) -> Stack {
        match self {
            Self::Committed(view) => view.clone().into(),
            Self::Pending(pending) => {
                pending.log.upgrade().inspect(|log| log.add_everything());
                pending.stack()
            }
        }
    }
}

impl PendingView {
    pub(super) fn stack(&self) -> Stack {
        self.layer.stack(self.version())
    }

    fn version(&self) -> Version {
        self.options.version.unwrap_or(self.layer.base.version().saturating_add(1))
    }

    /// What a commit on the base would record.
    fn info(&self) -> Result<VersionInfo> {
        let (version, head) = (self.version(), self.layer.base.version());
        if let Some(oversized) = self.options.oversized {
            return Err(oversized.error());
        }
        if version <= head && !self.parent.is_empty_store {
            return Err(Error::VersionTooLow { version, head });
        }
        Ok(VersionInfo {
            version,
            fingerprint: self.state.fingerprint,
            tag: self.options.tag.clone(),
            time: self.options.time.unwrap_or(SystemTime::UNIX_EPOCH),
            changes: self.count_changes()?,
        })
    }

    fn count_changes(&self) -> Result<u64> {
        let (writes, base, mut changes) = (&self.layer.writes, self.layer.base.stack(), 0);
        writes.for_each_point(|_, _| changes += 1);
        for span in writes.ranges() {
            let mut scan = StackScan::new(base.clone(), span, Direction::Forward, false);
            while scan.advance()? {
                changes += u64::from(scan.key().is_some_and(|key| writes.point(key).is_none()));
            }
        }
        Ok(changes)
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Committed(view) => view.fmt(f),
            Self::Pending(pending) => write!(f, "pending version {}", pending.version()),
        }
    }
}
