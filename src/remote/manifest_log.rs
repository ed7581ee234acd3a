//! The numbered manifests of a prefix: finding the latest, and adding the next.
//!
//! Deleting old manifests frees their numbers, so a pusher that slept can write one that is long
//! past. Such a *stray* is never the highest. Its writer looks again after writing, and a reader
//! makes sure that what it fetched is what it listed.

use std::collections::BTreeMap;
use std::io;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use super::delta;
use super::limits::Limits;
use super::manifest::{self, MANIFESTS, MAX_BYTES, RemoteManifest};
use super::object::{BLOCK, DATA, Object, ObjectName, random_id};
use super::service::{Listed, Service, ServiceTime};
use super::state::{Retired, State};
use crate::error::{Error, Result};
use crate::sync::lock;

/// How many ids a manifest holds. With them a pusher finds its own under a few later ones.
const IDS: usize = 8;
/// A try fails only if several pushes and a sweep pass between two of its requests.
const READ_TRIES: usize = 16;
/// A state is fetched in ranges of this many blocks, 8 MiB, so that each ends within its timeout.
const CHECKPOINT_BLOCKS: u64 = 512;

/// A manifest that was the latest at some time, and its state.
#[derive(Debug)]
pub(super) struct Head {
    pub manifest: RemoteManifest,
    pub state: State,
    /// The size of the store's files.
    pub store_bytes: u64,
    listed: Listed,
    checkpoint: Arc<[u8]>,
}

/// The outcome of writing a manifest.
pub(super) enum Published {
    /// It is the latest. These are the numbers of those that the listing showed.
    Latest(Arc<Head>, Vec<u64>),
    /// It counted, and others have built on it.
    Passed,
    /// Another has its number, or so much has happened since that nobody can tell.
    Lost,
}

#[derive(Debug)]
pub(super) struct ManifestLog {
    pub service: Arc<Service>,
    /// While this is still the latest, a look costs one request.
    known: Mutex<Option<Arc<Head>>>,
}

impl Head {
    fn new(manifest: RemoteManifest, state: State, listed: Listed, checkpoint: Arc<[u8]>) -> Self {
        let store_bytes = state.files.iter().map(|it| it.file.len).fold(0, u64::saturating_add);
        Self { manifest, state, store_bytes, listed, checkpoint }
    }

    pub fn number(&self) -> u64 {
        self.manifest.number
    }

    pub fn time(&self) -> ServiceTime {
        self.listed.time
    }

    pub fn needs(&self, name: ObjectName) -> bool {
        self.state.names(name) || self.manifest.checkpoint.is_some_and(|it| it.name == name)
    }
}

impl ManifestLog {
    pub fn new(service: Arc<Service>) -> Self {
        Self { service, known: Mutex::default() }
    }

    /// How errors name a manifest.
    pub fn path_of(&self, head: &Head) -> PathBuf {
        self.service.path(&head.listed.name)
    }

    /// What the last look found.
    pub fn known(&self) -> Option<Arc<Head>> {
        lock(&self.known).clone()
    }

    /// The latest state, for a reader.
    pub fn expect_latest(&self) -> Result<Arc<Head>> {
        self.latest()?.ok_or_else(|| Error::NotAStore { path: self.service.path("") })
    }

    /// The latest state, or `None` if the prefix holds no more than a cut-off first push leaves.
    pub fn latest(&self) -> Result<Option<Arc<Head>>> {
        let mut failed = None;
        for _ in 0..READ_TRIES {
            let known = self.known();
            let Some((number, listed)) = self.list(known.as_deref().map(Head::number))?.pop_last()
            else {
                match self.check_unused() {
                    // Others may have pushed between the listings.
                    Err(error) if error.is_corrupt() && failed.replace(None).is_none() => continue,
                    checked => return checked.map(|()| None),
                }
            };
            if let Some(known) = known.filter(|known| known.listed == listed) {
                return Ok(Some(known));
            }
            match self.load(number, listed.clone()) {
                // It is damage only if the manifest is still the latest.
                Err(error) if error.is_corrupt() && failed != Some(Some(listed.clone())) => {
                    failed = Some(Some(listed));
                }
                loaded => return Ok(Some(self.remember(loaded?))),
            }
        }
        let cause = io::Error::other("the remote changes faster than it can be read");
        Err(Error::io(self.service.path(MANIFESTS), cause))
    }

    /// An error unless `head` carries on from the manifest `number` of the prefix `remote_id`.
    pub fn check_follows(&self, head: &Head, remote_id: u128, number: u64) -> Result<()> {
        if head.state.remote_id != remote_id {
            let path = self.path_of(head);
            return Err(Error::corrupt(path, "another store has taken the remote's place"));
        }
        if head.number() < number {
            let path = self.service.path(&manifest::name(number));
            return Err(Error::corrupt(path, "the object is missing"));
        }
        Ok(())
    }

    /// Writes the manifest after `parent`. Every segment that `state` names must be there.
    pub fn publish(
        &self,
        parent: Option<&Head>,
        mut state: State,
        inline: Vec<u8>,
        limits: &Limits,
    ) -> Result<Published> {
        let (service, before) = (&self.service, parent.map_or(0, Head::number));
        let earlier = parent.iter().flat_map(|parent| &parent.manifest.ids).copied();
        let mut checkpoint =
            parent.map(|parent| Arc::clone(&parent.checkpoint)).unwrap_or_default();
        let bytes = self.encode(&state, &inline)?;
        let mut manifest = RemoteManifest {
            number: before + 1,
            ids: [random_id()?].into_iter().chain(earlier).take(IDS).collect(),
            checkpoint: parent.and_then(|parent| parent.manifest.checkpoint),
            delta_total: parent.map_or(0, |parent| parent.manifest.delta_total),
            delta: delta::encode(&checkpoint, &bytes),
            inline,
        };
        manifest.delta_total += manifest.delta.len() as u64;
        let sweeps = manifest.number.is_multiple_of(limits.sweep_period);
        // Once the deltas have cost as much as a checkpoint does, one is due. A push that sweeps
        // leaves it to the next, and so stays within five requests.
        if manifest.delta.len() as u64 > limits.delta_bytes
            && manifest.delta_total >= bytes.len() as u64
            && !sweeps
        {
            state.retired.extend(manifest.checkpoint.map(|object| Retired { object, since: None }));
            checkpoint = self.encode(&state, &manifest.inline)?.into();
            let object = Object { name: ObjectName::new(before)?, len: checkpoint.len() as u64 };
            service.put(object.name.path(), object.seal(&checkpoint)).wait()?;
            (manifest.checkpoint, manifest.delta_total) = (Some(object), 0);
            manifest.delta = delta::encode(&checkpoint, &checkpoint);
        }

        let number = manifest.number;
        if service.create(manifest::name(number), manifest.encode())? {
            let mut listing = self.list((!sweeps).then_some(number))?;
            if let Some((_, listed)) = listing.pop_last().filter(|(last, _)| *last == number) {
                let head = self.remember(Head::new(manifest, state, listed, checkpoint));
                return Ok(Published::Latest(head, listing.into_keys().collect()));
            }
        }
        // A request whose reply was lost has been sent again, and may have lost to itself.
        Ok(match self.latest()? {
            Some(head) if head.manifest.id_of(number) != manifest.id_of(number) => Published::Lost,
            Some(head) if head.number() == number => Published::Latest(head, Vec::new()),
            Some(_) => Published::Passed,
            None => Published::Lost,
        })
    }

    fn encode(&self, state: &State, inline: &[u8]) -> Result<Vec<u8>> {
        if !state.is_consistent(inline.len() as u64) {
            let path = self.service.path(MANIFESTS);
            return Err(Error::corrupt(path, "the next manifest would contradict itself"));
        }
        // A delta can be a little longer than its state, and has a manifest around it.
        let (bytes, limit) = (state.encode(), MAX_BYTES / 2);
        if bytes.len() as u64 > limit {
            return Err(Error::TooLarge { what: "list of files", size: bytes.len() as u64, limit });
        }
        Ok(bytes)
    }

    fn remember(&self, head: Head) -> Arc<Head> {
        Arc::clone(lock(&self.known).insert(Arc::new(head)))
    }

    /// The manifests by number: all, or if the number `from` is still there, those from about it on.
    pub fn list(&self, from: Option<u64>) -> Result<BTreeMap<u64, Listed>> {
        let list = |after: Option<u64>| -> Result<BTreeMap<u64, Listed>> {
            let objects = self.service.list(MANIFESTS, after.map(manifest::name))?.into_iter();
            Ok(objects.filter_map(|it| Some((manifest::number_of(&it.name)?, it))).collect())
        };
        let listing = list(from.map(|number| number.saturating_sub(2)))?;
        // A folder is not listed at one instant, so a listing can miss both the manifests that came
        // and those that went meanwhile. The true latest has the one before it beside it.
        let is_whole = match listing.last_key_value() {
            Some((last, _)) => *last == 1 || listing.contains_key(&(last - 1)),
            None => from.is_none(),
        };
        if is_whole { Ok(listing) } else { list(None) }
    }

    fn load(&self, number: u64, listed: Listed) -> Result<Head> {
        let path = self.service.path(&listed.name);
        if listed.size > MAX_BYTES {
            return Err(Error::corrupt(path, "it is too long for a manifest"));
        }
        let is_listed = |(_, found): &(Vec<u8>, Listed)| {
            found.tag.as_ref().zip(listed.tag.as_ref()).is_none_or(|(a, b)| a == b)
        };
        let Some((bytes, _)) =
            self.service.get(listed.name.clone(), None).wait()?.filter(is_listed)
        else {
            return Err(Error::corrupt(path, "the object is missing"));
        };
        let manifest = RemoteManifest::parse(&bytes, number, &path)?;
        let checkpoint = match (manifest.checkpoint, self.known()) {
            (None, _) => Arc::default(),
            (wanted, Some(known)) if known.manifest.checkpoint == wanted => {
                Arc::clone(&known.checkpoint)
            }
            (Some(object), _) => self.read_checkpoint(object)?.into(),
        };
        let state = delta::apply(&checkpoint, &manifest.delta, MAX_BYTES as usize)
            .and_then(|bytes| State::decode(&bytes))
            .filter(|state| state.is_consistent(manifest.inline.len() as u64))
            .ok_or_else(|| Error::corrupt(path, "it describes no valid state"))?;
        Ok(Head::new(manifest, state, listed, checkpoint))
    }

    fn read_checkpoint(&self, object: Object) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        for first in (0..object.blocks()).step_by(CHECKPOINT_BLOCKS as usize) {
            let blocks = first..object.blocks().min(first + CHECKPOINT_BLOCKS);
            let fetched = object.fetch(&self.service, &blocks)?;
            let range = bytes.len() as u64..object.len.min(blocks.end * BLOCK);
            fetched.ok_or_else(|| object.missing(&self.service))?.append(range, &mut bytes);
        }
        Ok(bytes)
    }

    /// Looks at a prefix with no manifest.
    fn check_unused(&self) -> Result<()> {
        let service = &self.service;
        let foreign = || Err(Error::NotAStore { path: service.path("") });
        let is_ignored =
            |name: &str| name.is_empty() || name.starts_with('.') || name == "lost+found";
        let top = service.list_top()?;
        if top.iter().any(|name| !is_ignored(name) && ![DATA, MANIFESTS].contains(&name.as_str())) {
            return foreign();
        }
        for folder in [DATA, MANIFESTS].into_iter().filter(|it| top.iter().any(|name| name == it)) {
            // Some tools mark a folder with an empty object.
            for listed in service.list(folder, None)?.iter().filter(|it| it.name != folder) {
                match ObjectName::parse(&listed.name).map(|name| name.parent) {
                    Some(0) => {}
                    None if manifest::number_of(&listed.name).is_none() => return foreign(),
                    _ => return Err(Error::corrupt(service.path(MANIFESTS), "all are missing")),
                }
            }
        }
        Ok(())
    }
}
