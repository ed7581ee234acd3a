//! What a crash may leave in one folder.

use crate::fs::sim::Crash;
use crate::tests::reference::Timeline;

/// A state, or `None` for a folder that does not open as a store.
pub(super) type Outcome = Option<Timeline>;

#[derive(Clone, Debug)]
pub(super) struct Promise {
    /// What the death of the process may leave: more than one while an outcome is unknown.
    current: Vec<Outcome>,
    /// What else a power cut may leave.
    earlier: Vec<Outcome>,
}

impl Promise {
    pub fn durable(outcome: Outcome) -> Self {
        Self { current: vec![outcome], earlier: Vec::new() }
    }

    /// Moves on to a state that is not synced.
    pub fn advance(&mut self, timeline: Timeline) {
        self.earlier.append(&mut self.current);
        self.current.push(Some(timeline));
    }

    /// Adds the result of an operation that may or may not have happened.
    pub fn allow(&mut self, timeline: Timeline) {
        self.current.push(Some(timeline));
    }

    pub fn after(&self, crash: Crash) -> Self {
        let mut next = self.clone();
        // Pages that a failed sync dropped are lost with the cache, as in a power cut.
        if crash != Crash::Kill {
            next.current.append(&mut next.earlier);
        }
        next
    }

    /// What an open may show now.
    pub fn outcomes(&self) -> &[Outcome] {
        &self.current
    }
}
