//! Which objects may be deleted, judged by one manifest and the service's clock.

use std::collections::HashSet;
use std::time::Duration;

use super::limits::Limits;
use super::manifest;
use super::manifest_log::Head;
use super::object::{Object, ObjectName};
use super::service::{Listed, ServiceTime};
use super::state::Retired;

/// A reader that has listed the latest manifest can still fetch it after a few more pushes.
const KEPT_MANIFESTS: u64 = 4;
/// Garbage of this share of the store's bytes is worth a request of its own.
const GARBAGE_SHARE: u64 = 16;

pub(super) struct Sweep<'a> {
    pub head: &'a Head,
    pub grace: Duration,
}

impl Sweep<'_> {
    /// When the grace that starts at `since` ends.
    pub fn end_of_grace(&self, since: ServiceTime) -> ServiceTime {
        since.saturating_add(self.grace.as_millis().try_into().unwrap_or(u64::MAX))
    }

    /// When a retired object may go.
    pub fn due_time(&self, retired: &Retired) -> ServiceTime {
        self.end_of_grace(retired.since.unwrap_or(self.head.time()))
    }

    /// Whether the push that wrote the manifest deletes what was due by then.
    pub fn follows_push(&self, limits: &Limits) -> bool {
        let bytes = self.due().map(|object| object.len).fold(0, u64::saturating_add);
        self.head.number().is_multiple_of(limits.sweep_period)
            || bytes > self.head.store_bytes / GARBAGE_SHARE
    }

    /// The retired objects that were due when the manifest was written.
    pub fn due(&self) -> impl Iterator<Item = Object> {
        let retired = self.head.state.retired.iter();
        retired.filter(|retired| self.is_due(retired)).map(|retired| retired.object)
    }

    /// What the next state must still list as retired. If a sweep failed, the objects that it left
    /// are found as orphans.
    pub fn carried_over(&self, limits: &Limits) -> Vec<Retired> {
        let swept = self.follows_push(limits);
        let kept = self.head.state.retired.iter().filter(|it| !(swept && self.is_due(it)));
        kept.map(|it| Retired { since: it.since.or(Some(self.head.time())), ..*it }).collect()
    }

    /// Of these data objects, those that the manifest condemns and no grace protects.
    pub fn garbage(&self, objects: &[Listed]) -> Vec<String> {
        let waiting = self.head.state.retired.iter().filter(|retired| !self.is_due(retired));
        let waiting: HashSet<ObjectName> = waiting.map(|retired| retired.object.name).collect();
        let is_garbage = |name: &ObjectName| {
            name.parent < self.head.number() && !self.head.needs(*name) && !waiting.contains(name)
        };
        let names = objects.iter().filter_map(|listed| ObjectName::parse(&listed.name));
        names.filter(is_garbage).map(ObjectName::path).collect()
    }

    /// Of the manifests with these numbers, those that may go. A reader needs none for long.
    pub fn old_manifests(&self, numbers: impl IntoIterator<Item = u64>) -> Vec<String> {
        let is_old = |number: &u64| number + KEPT_MANIFESTS <= self.head.number();
        numbers.into_iter().filter(is_old).map(manifest::name).collect()
    }

    fn is_due(&self, retired: &Retired) -> bool {
        self.due_time(retired) <= self.head.time()
    }
}
