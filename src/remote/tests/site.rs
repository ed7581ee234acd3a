//! A prefix, and a simulated machine with the stores and copies that use it.

use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime};

use super::bucket::Prefix;
use super::faulty::{Event, Fault, Faulty};
use crate::fs::sim::SimDisk;
use crate::remote::address::Address;
use crate::remote::limits::Limits;
use crate::remote::service::{Listed, Service};
use crate::tuning::Tuning;
use crate::{Batch, Options, Remote, Result, Snapshot, Store, Version};

pub const HOUR: Duration = Duration::from_secs(3600);

macro_rules! assert_fails {
    ($call:expr, $pattern:pat $(if $guard:expr)?) => {
        match $call {
            Err($pattern) $(if $guard)? => {}
            other => panic!("expected {}, got {:?}", stringify!($pattern), other.map(drop)),
        }
    };
}
pub(super) use assert_fails;

pub struct Site {
    pub disk: SimDisk,
    pub prefix: Prefix,
    pub limits: Limits,
    pub tuning: Tuning,
    /// For looking at the objects and changing them.
    pub service: Service,
    plain: Remote,
    serial: AtomicU64,
}

/// A remote as one process has it, behind a wrapper of its own.
pub struct Client {
    pub remote: Remote,
    pub faulty: Faulty,
}

pub type Rows = Vec<(Vec<u8>, Vec<u8>)>;

/// All that can be read of a store: each kept version with its fingerprint, tag, time and rows.
#[derive(Clone, PartialEq, Eq)]
pub struct Contents(Vec<KeptVersion>);

type KeptVersion = (Version, u128, Option<Vec<u8>>, SystemTime, Rows);

impl Site {
    pub fn new() -> Self {
        let prefix = Prefix::new();
        let settings = prefix.settings.iter();
        let plain = settings.fold(Remote::new(&prefix.url).unwrap(), |it, (k, v)| it.option(k, v));
        let service = Service::new(&Address::parse(&prefix.url).unwrap(), plain.client()).unwrap();
        let (disk, limits, tuning) =
            (SimDisk::new(fastrand::u64(..)), Limits::tiny(), Tuning::tiny());
        Self { disk, prefix, limits, tuning, service, plain, serial: 0.into() }
    }

    /// With the sizes that users get.
    pub fn full_size() -> Self {
        let tuning = Tuning { threads: false, ..Tuning::default() };
        Self { limits: Limits::default(), tuning, ..Self::new() }
    }

    /// It has no grace, so that whatever may be deleted soon is.
    pub fn client(&self) -> Client {
        self.client_with(Duration::ZERO)
    }

    pub fn client_with(&self, grace: Duration) -> Client {
        let faulty = Faulty::new(self.plain.client());
        let remote = self.plain.clone().through(Arc::new(faulty.clone()), self.limits.clone());
        Client { remote: remote.on(self.disk.shared()).grace(grace), faulty }
    }

    pub fn options(&self) -> Options {
        Options::new().on(self.disk.shared(), self.tuning.clone())
    }

    pub fn open(&self, path: &str) -> Store {
        self.options().open(path).unwrap()
    }

    pub fn read(&self, path: &str) -> Result<Store> {
        self.options().read_only(true).open(path)
    }

    pub fn new_path(&self) -> String {
        format!("/copy-{}", self.serial.fetch_add(1, Ordering::Relaxed))
    }

    /// Commits versions that no other call makes.
    pub fn commit(&self, store: &Store, count: usize) {
        for _ in 0..count {
            let serial = self.serial.fetch_add(1, Ordering::Relaxed);
            let mut batch = Batch::new();
            batch.put(format!("key {}", serial % 7), noise(serial, 20 + serial as usize % 4 * 150));
            batch.delete(format!("key {}", serial % 11)).set_tag(format!("tag {serial}"));
            store.commit(&batch).unwrap();
        }
    }

    /// A store with a base, an index and a tail.
    pub fn grown(&self, path: &str) -> Store {
        let store = self.open(path);
        self.commit(&store, 8);
        store.commit(Batch::new().put("large", noise(0, 20_000))).unwrap();
        store.cleanup(3).unwrap();
        store.settle().unwrap();
        self.commit(&store, 2);
        store
    }

    /// Changes a store in every way, so that a push has much to send and to delete.
    pub fn churn(&self, store: &Store) {
        self.commit(store, 4);
        store.rollback(store.head() - 1).unwrap();
        self.commit(store, 1);
        store.cleanup(store.head() - 2).unwrap();
        store.compact().unwrap();
    }

    pub fn pulled(&self) -> Result<Contents> {
        let path = self.new_path();
        let head = self.client().pull(&path)?;
        let copy = self.read(&path).unwrap();
        assert!(copy.verify().unwrap().is_ok());
        assert_eq!(copy.head(), head);
        Ok(contents(&copy))
    }

    pub fn in_place(&self) -> Result<Contents> {
        try_contents(&self.client().open(self.new_path(), 1 << 20)?)
    }

    /// What the remote holds, the same in both ways of reading it.
    pub fn held(&self) -> Contents {
        let pulled = self.pulled().unwrap();
        assert_eq!(self.in_place().unwrap(), pulled);
        pulled
    }

    pub fn objects(&self) -> Vec<Listed> {
        let list = |folder| self.service.list(folder, None).unwrap();
        let mut objects = [list("data"), list("manifests")].concat();
        objects.sort_by(|a, b| a.name.cmp(&b.name));
        objects
    }

    pub fn remote_bytes(&self) -> u64 {
        self.objects().iter().map(|object| object.size).sum()
    }

    pub fn get(&self, name: &str) -> Vec<u8> {
        self.service.get(name.to_owned(), None).wait().unwrap().unwrap().0
    }

    pub fn put(&self, name: &str, bytes: Vec<u8>) {
        self.service.put(name.to_owned(), bytes).wait().unwrap();
    }

    pub fn delete(&self, name: &str) {
        self.service.delete(vec![name.to_owned()]).unwrap();
    }
}

impl Client {
    /// Runs `call` with a fault at the request with this index, and `meanwhile` if that waits.
    /// Returns `None` if the call makes fewer requests.
    pub fn with_fault<T: Send>(
        &self,
        index: usize,
        fault: Fault,
        call: impl FnOnce() -> T + Send,
        meanwhile: impl FnOnce(),
    ) -> Option<T> {
        struct Notice(std::sync::mpsc::Sender<Event>);
        impl Drop for Notice {
            fn drop(&mut self) {
                self.0.send(Event::Returned).ok();
            }
        }
        let (sender, events) = self.faulty.arm(index, fault);
        std::thread::scope(|scope| {
            let call = scope.spawn(move || (Notice(sender), call()).1);
            if fault == Fault::ArriveLate {
                let (outcome, was_met) = (call.join().unwrap(), self.faulty.heal());
                // The channel ends once the late request has arrived.
                let mut meanwhile = Some(meanwhile);
                for event in events {
                    if let Event::Held(_release) = event {
                        meanwhile.take().unwrap()();
                    }
                }
                return was_met.then_some(outcome);
            }
            if let Ok(Event::Held(_release)) = events.recv() {
                meanwhile();
            }
            let outcome = call.join().unwrap();
            self.faulty.heal().then_some(outcome)
        })
    }
}

impl Deref for Client {
    type Target = Remote;

    fn deref(&self) -> &Remote {
        &self.remote
    }
}

/// Runs `case` for each fault at each request, until it returns `None` for want of requests.
pub fn at_each_request(faults: &[Fault], mut case: impl FnMut(usize, Fault) -> Option<()>) {
    for fault in faults {
        let mut run = |index: &usize| {
            println!("{fault:?} at request {index}");
            case(*index, *fault).is_some()
        };
        assert!((0..).take_while(&mut run).count() >= 3, "{fault:?} was hardly met");
    }
}

pub fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

pub fn rows(snapshot: &Snapshot) -> Result<Rows> {
    snapshot.iter().map(|row| row.map(|(key, value)| (key.to_vec(), value.to_vec()))).collect()
}

pub fn try_contents(store: &Store) -> Result<Contents> {
    let version = |info: Result<crate::VersionInfo>| {
        let info = info?;
        let rows = rows(&store.snapshot_at(info.version)?)?;
        Ok((info.version, info.fingerprint, info.tag.map(|tag| tag.to_vec()), info.time, rows))
    };
    store.versions(..).map(version).collect::<Result<_>>().map(Contents)
}

pub fn contents(store: &Store) -> Contents {
    try_contents(store).unwrap()
}

impl std::fmt::Debug for Contents {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let versions = self
            .0
            .iter()
            .map(|(id, print, .., rows)| format!("{id}:{:04x}:{}", *print as u16, rows.len()));
        f.write_str(&Vec::from_iter(versions).join(" "))
    }
}
