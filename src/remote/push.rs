//! Making a store's state the remote's.

use std::collections::HashSet;
use std::io;
use std::sync::Mutex;
use std::time::{Duration, SystemTime};

use super::limits::Limits;
use super::local::Source;
use super::manifest::MANIFESTS;
use super::manifest_log::{Head, ManifestLog, Published};
use super::object::{DATA, Object, ObjectName, random_id};
use super::plan::Plan;
use super::service::{Listed, ServiceTime};
use super::state::{Owner, Retired, State};
use super::sweep::Sweep;
use super::upload::Uploader;
use crate::error::{Error, Result};
use crate::store::Store;
use crate::sync::lock;
use crate::version::Version;

/// Each lost race is another push's progress, which soon covers this one's.
const TRIES: usize = 32;
/// One sweep in this many lists all objects, to find orphans and losses.
const SWEEPS_PER_SURVEY: u64 = 64;
/// Pushes with nothing to send list all objects at least this often: once an hour.
const SURVEY_MILLIS: u64 = 3_600_000;
/// A read-only handle can push a commit or a manifest a moment before the writer itself shows it.
const CATCH_UP: [Duration; 3] =
    [Duration::from_millis(10), Duration::from_millis(100), Duration::from_millis(500)];

/// What the pushes through one client remember. It only saves requests.
#[derive(Debug, Default)]
pub(super) struct PushMemory {
    /// The service's clock less this machine's, in milliseconds.
    skew: i64,
    /// The time of the last survey by a push that had nothing to send.
    surveyed: Option<ServiceTime>,
}

impl PushMemory {
    fn set_clock(&mut self, now: ServiceTime) {
        self.skew = now.cast_signed() - local_time().cast_signed();
        self.surveyed = self.surveyed.map(|guess| guess.min(now));
    }
}

pub(super) struct Push<'a> {
    pub log: &'a ManifestLog,
    pub memory: &'a Mutex<PushMemory>,
    pub limits: &'a Limits,
    pub grace: Duration,
    pub report: &'a (dyn Fn(u64, u64) + Send + Sync),
    pub takes_over: bool,
}

impl Push<'_> {
    pub fn run(&self, store: &Store) -> Result<Version> {
        store.check_open()?;
        let mut first: Option<Owner> = None;
        for _ in 0..TRIES {
            // In this order, the owner is never behind what the remote has.
            let head = self.log.latest()?;
            let source = self.capture(store, head.as_deref())?;
            if let Some((owner, first)) = head.as_ref().map(|head| head.state.owner).zip(first)
                && owner.store == first.store
                && owner.progress() > first.progress()
            {
                return Ok(owner.head);
            }
            first.get_or_insert(source.owner);
            let is_done = match head.as_deref() {
                Some(head) if source.is_sent(&head.state) => self.tidy(head, &source)?,
                head => self.send(head, &source, None)?,
            };
            if is_done {
                return Ok(source.owner.head);
            }
        }
        let cause = io::Error::other("other pushes keep coming first");
        Err(Error::io(self.log.service.path(MANIFESTS), cause))
    }

    /// The store's state, if it may replace the remote's.
    fn capture(&self, store: &Store, head: Option<&Head>) -> Result<Source> {
        let mut source = Source::capture(store)?;
        let Some(Head { state, .. }) = head else { return Ok(source) };
        let is_same_store = source.owner.store == state.owner.store;
        for pause in CATCH_UP.iter().filter(|_| is_same_store && store.own_writer().is_some()) {
            if source.owner.progress() < state.owner.progress() {
                std::thread::sleep(*pause);
                source = Source::capture(store)?;
            }
        }
        let pulled = source.origin().filter(|(remote_id, _)| *remote_id == state.remote_id);
        let detail = match pulled.map(|(_, number)| number >= state.changed_in) {
            _ if is_same_store && source.descends_from(&state.owner)? => return Ok(source),
            _ if is_same_store => "this store lacks what was last pushed, as a stale copy does",
            Some(true) if self.takes_over => return Ok(source),
            Some(true) => "this store was pulled from it, and must take it over first",
            Some(false) => "it has changed since this store was pulled from it",
            None => "this store was not pulled from it",
        };
        Err(Error::NotOwner { path: self.log.service.path(""), detail: detail.to_owned() })
    }

    /// Sends what the remote lacks, and a manifest. Returns `false` if another push came first.
    fn send(
        &self,
        head: Option<&Head>,
        source: &Source,
        survey: Option<Vec<Listed>>,
    ) -> Result<bool> {
        let (service, limits, parent) =
            (&*self.log.service, self.limits, head.map_or(0, Head::number));
        if head.is_none() {
            self.check_create_only()?;
        }
        source.sync_manifest()?;
        source.check_lengths(head.map(|head| &head.state))?;
        let mut plan = Plan::new(&source.files, head.map(|head| &head.state));
        let new_bytes: u64 = plan.gaps().iter().map(|piece| piece.len).sum();
        let wants_survey = new_bytes > limits.resume_bytes
            || parent.is_multiple_of(SWEEPS_PER_SURVEY * limits.sweep_period);
        let survey = match survey {
            None if wants_survey => Some(service.list(DATA, None)?),
            survey => survey,
        };
        plan.merge(limits);
        let uploader = Uploader { service, source, limits, parent, report: self.report };
        if let Some(survey) = &survey {
            let (objects, present) = objects_of(survey);
            plan.forget(|segment| !present.contains(&(segment.object.name, segment.object.len)));
            uploader.adopt(&mut plan, &objects)?;
        }
        let inline = uploader.send(&mut plan)?;
        let state = self.next_state(head, source, plan)?;
        self.publish(head, state, inline, survey.as_deref())
    }

    fn next_state(&self, head: Option<&Head>, source: &Source, plan: Plan) -> Result<State> {
        let (files, segments) = plan.finish();
        let mut state = State {
            remote_id: u128::from(random_id()?) << 64 | u128::from(random_id()?),
            owner: source.owner,
            changed_in: head.map_or(0, Head::number) + 1,
            store_manifest: source.manifest.clone(),
            files,
            segments,
            retired: Vec::new(),
        };
        if let Some(head) = head {
            let earlier = &head.state;
            state.remote_id = earlier.remote_id;
            if earlier.owner.has_versions_of(&state.owner) {
                state.changed_in = earlier.changed_in;
            }
            let dropped = earlier.segments.iter().filter(|it| !state.names(it.object.name));
            let dropped = dropped.map(|segment| Retired { object: segment.object, since: None });
            state.retired =
                self.sweep(head).carried_over(self.limits).into_iter().chain(dropped).collect();
        }
        Ok(state)
    }

    /// Writes the manifest, and deletes what is then due. Returns whether it counted.
    fn publish(
        &self,
        parent: Option<&Head>,
        state: State,
        inline: Vec<u8>,
        survey: Option<&[Listed]>,
    ) -> Result<bool> {
        let (head, numbers) = match self.log.publish(parent, state, inline, self.limits)? {
            Published::Latest(head, numbers) => (head, numbers),
            Published::Passed => return Ok(true),
            Published::Lost => return Ok(false),
        };
        lock(self.memory).set_clock(head.time());
        let sweep = self.sweep(&head);
        let mut garbage = match survey {
            Some(survey) => sweep.garbage(survey),
            None if sweep.follows_push(self.limits) => {
                sweep.due().map(|it| it.name.path()).collect()
            }
            None => Vec::new(),
        };
        garbage.extend(sweep.old_manifests(numbers));
        // The push has happened, and a later one finds what is left.
        if let Err(error) = self.log.service.delete(garbage) {
            log::warn!("some unneeded objects stay for now: {error}");
        }
        Ok(true)
    }

    /// With nothing new to send: deletes what is due, and sends lost objects again.
    fn tidy(&self, head: &Head, source: &Source) -> Result<bool> {
        let (service, sweep) = (&self.log.service, self.sweep(head));
        let PushMemory { skew, surveyed } = *lock(self.memory);
        // A guess, which only decides when to look.
        let now = local_time().saturating_add_signed(skew).max(head.time());
        let has_come_due =
            |retired: &Retired, after| (after..=now).contains(&sweep.due_time(retired));
        (self.report)(0, 0);
        if let Some(surveyed) = surveyed
            && now < surveyed + SURVEY_MILLIS
            && !head.state.retired.iter().any(|retired| has_come_due(retired, surveyed))
        {
            return Ok(true);
        }
        let survey = service.list(DATA, None)?;
        let (_, present) = objects_of(&survey);
        let is_there = |object: Object| present.contains(&(object.name, object.len));
        if !head.state.segments.iter().all(|segment| is_there(segment.object)) {
            return self.send(Some(head), source, Some(survey));
        }
        let seems_due = |it: &Retired| is_there(it.object) && has_come_due(it, head.time() + 1);
        let (mut settled, mut garbage) = (now, Vec::new());
        if head.state.retired.iter().any(seems_due) {
            // Only a write tells the service's time.
            let state = State { retired: sweep.carried_over(self.limits), ..head.state.clone() };
            self.publish(Some(head), state, head.manifest.inline.clone(), Some(&survey))?;
            settled = self.log.known().map_or(0, |head| head.time());
        } else {
            garbage = sweep.garbage(&survey);
        }
        let is_past = |listed: &Listed| sweep.end_of_grace(listed.time) <= now;
        let manifests = self.log.list(None)?.into_iter().filter(|(_, listed)| is_past(listed));
        garbage.extend(sweep.old_manifests(manifests.map(|(number, _)| number)));
        // Also if the service refuses to delete, or each retry would list all objects again.
        lock(self.memory).surveyed = Some(settled);
        service.delete(garbage)?;
        Ok(true)
    }

    /// Some services take a create-only write for a plain one. There, two owners would not notice
    /// each other.
    fn check_create_only(&self) -> Result<()> {
        let (service, name) = (&self.log.service, ObjectName::new(0)?.path());
        service.create(name.clone(), Vec::new())?;
        // A racing first push may have swept the object away, but does that only once.
        if service.create(name.clone(), Vec::new())? && service.create(name.clone(), Vec::new())? {
            service.delete(vec![name])?;
            let why =
                "the service ignores create-only writes (If-None-Match), which a remote needs";
            return Err(Error::io(
                service.path(""),
                io::Error::new(io::ErrorKind::Unsupported, why),
            ));
        }
        Ok(())
    }

    fn sweep<'a>(&self, head: &'a Head) -> Sweep<'a> {
        Sweep { head, grace: self.grace }
    }
}

/// The data objects of a listing, also as a set of their names and lengths.
fn objects_of(survey: &[Listed]) -> (Vec<Object>, HashSet<(ObjectName, u64)>) {
    let objects: Vec<Object> = survey.iter().filter_map(Object::of).collect();
    let present = objects.iter().map(|object| (object.name, object.len)).collect();
    (objects, present)
}

fn local_time() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_millis() as u64)
}
