//! The public face of a remote.

use std::fmt;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::address::Address;
use super::folder::RemoteFolder;
use super::limits::Limits;
use super::manifest_log::ManifestLog;
use super::pull::pull;
use super::push::{Push, PushMemory};
use super::service::Service;
use crate::error::{Error, Result};
use crate::fs::{Dir, Disk, Io, OsDisk};
use crate::options::Options;
use crate::store::Store;
use crate::sync::lock;
use crate::version::Version;

const DEFAULT_GRACE: Duration = Duration::from_secs(3600);
/// With a short grace, a state can expire while it is being opened.
const OPEN_TRIES: usize = 8;

/// A store's copy in object storage: a backup, a source of replicas, and a way to fail over.
///
/// ```
/// use varvemap::{Batch, Remote, Store};
///
/// # let dir = tempfile::tempdir()?;
/// # let path = |name: &str| dir.path().join(name);
/// # let url = format!("file://{}", path("bucket").display());
/// let remote = Remote::new(&url)?; // "s3://bucket/ledger", or "file:///folder"
///
/// // On the writer's machine.
/// let store = Store::open(path("ledger"))?;
/// store.commit(Batch::new().put("alice", "10"))?;
/// store.commit(Batch::new().put("alice", "7"))?;
/// assert_eq!(remote.push(&store)?, 2);
///
/// // On another: read in place, with 1 GiB of local cache.
/// let replica = remote.open(path("cache"), 1 << 30)?;
/// assert_eq!(replica.snapshot_at(1)?.get("alice")?.unwrap(), b"10");
///
/// // Or make a whole copy, and let it be the writer from now on.
/// remote.pull(path("standby"))?;
/// let standby = Store::open(path("standby"))?;
/// remote.take_over(&standby)?;
/// assert!(matches!(remote.push(&store), Err(varvemap::Error::NotOwner { .. })));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// The calls block, and are safe on any thread, inside an async runtime too. The first starts a few
/// threads, which the clones share. Keep one `Remote` for repeated calls, since it remembers the
/// remote's state and so needs fewer requests.
///
/// Every fetched byte is checked. A damaged or missing object is [`Error::Corrupt`], and a service
/// that refuses or cannot be reached is [`Error::Io`] within a minute. Credentials appear in no
/// error and no `Debug` output.
///
/// For S3, `ring` becomes the process's provider for `rustls`, unless one was installed before.
#[derive(Clone)]
pub struct Remote {
    address: Address,
    grace: Duration,
    report: Arc<dyn Fn(u64, u64) + Send + Sync>,
    limits: Limits,
    /// Where copies and caches lie.
    disk: Arc<dyn Disk>,
    /// Made by the first call.
    connection: Arc<Mutex<Option<Arc<Connection>>>>,
}

struct Connection {
    log: ManifestLog,
    memory: Mutex<PushMemory>,
}

impl Remote {
    /// Parses `s3://bucket/prefix` or `file:///folder`, and sends no request.
    ///
    /// The settings for S3 come from the usual variables, such as `AWS_ACCESS_KEY_ID`,
    /// `AWS_SECRET_ACCESS_KEY`, `AWS_REGION` and `AWS_ENDPOINT_URL`. With no keys, the client asks
    /// the cloud for the machine's own. It does not read `~/.aws`.
    pub fn new(url: &str) -> Result<Remote> {
        Ok(Self {
            address: Address::parse(url)?,
            grace: DEFAULT_GRACE,
            report: Arc::new(|_, _| {}),
            limits: Limits::default(),
            disk: Arc::new(OsDisk),
            connection: Arc::default(),
        })
    }

    /// Overrides one setting, such as `"endpoint"`, `"region"`, `"access_key_id"`,
    /// `"secret_access_key"`, `"session_token"`, `"allow_http"` or `"timeout"`.
    ///
    /// An unknown name or a bad value makes the next call fail with [`Error::InvalidInput`].
    #[must_use]
    pub fn option(mut self, name: &str, value: &str) -> Self {
        self.address.set(name, value);
        Self { connection: Arc::default(), ..self }
    }

    /// Sets how long a push leaves replaced objects for readers. The default is one hour.
    #[must_use]
    pub fn grace(self, grace: Duration) -> Self {
        Self { grace, ..self }
    }

    /// Has a push or a pull report the bytes that it has moved, and how many there are in all.
    ///
    /// `report` runs on the calling thread. Both numbers can change if another push interferes.
    #[must_use]
    pub fn on_progress(self, report: impl Fn(u64, u64) + Send + Sync + 'static) -> Self {
        Self { report: Arc::new(report), ..self }
    }

    /// Sends the store's kept history, and returns the head that the remote now has.
    ///
    /// A later push sends only new bytes, carries rollbacks and cleanups over, and deletes what has
    /// been unneeded for the grace. With nothing to send or delete it writes nothing. Cut off, it
    /// leaves the remote at the old state or wholly at the new one, and the next push uses what has
    /// arrived.
    ///
    /// `store` may be the writer, or a read-only handle beside it. That sends the folder's current
    /// state, and does not itself move on. What is sent is first synced and checked.
    ///
    /// One store owns a prefix. A push from any other, or from a stale copy of the owner's folder,
    /// is [`Error::NotOwner`]. A prefix with other objects and no store is [`Error::NotAStore`].
    pub fn push(&self, store: &Store) -> Result<Version> {
        self.send(store, false)
    }

    /// A push that makes this store the owner. The old owner is refused from then on, and replicas
    /// go on following.
    ///
    /// The store must have been pulled from the remote's latest state, and may have committed
    /// since. Any other is [`Error::NotOwner`]. For the owner this is a plain push, so a takeover
    /// that failed can be tried again.
    pub fn take_over(&self, store: &Store) -> Result<Version> {
        self.send(store, true)
    }

    /// Copies the remote's state to `dir`, and returns its head.
    ///
    /// As with [`Store::backup`], the copy is an ordinary store, and read-only handles on it follow
    /// later pulls, which fetch only what is new. Cut off, a pull leaves the earlier copy whole. It
    /// refuses any other store's folder, and a copy that has been written to.
    pub fn pull(&self, dir: impl AsRef<Path>) -> Result<Version> {
        let path = dir.as_ref();
        let pulled = pull(&self.connection()?.log, &self.disk, path, &*self.report);
        pulled.map_err(|error| error.in_copy(path))
    }

    /// Opens the remote as a read-only store, which fetches only the parts that it reads.
    ///
    /// [`Store::refresh`] and [`Store::wait_for_change`] follow later pushes; the latter asks the
    /// service four times a second. A snapshot that outlives the grace may get [`Error::Expired`].
    ///
    /// The folder `cache` keeps up to `cache_bytes` of what was fetched, and 16 MiB more are held in
    /// memory. Handles, processes and remotes can share the folder, and it may be deleted or
    /// damaged without harm. To have [`Store::verify`] check the service's bytes, give it no room.
    pub fn open(&self, cache: impl AsRef<Path>, cache_bytes: u64) -> Result<Store> {
        let service = &self.connection()?.log.service;
        let options = Options { disk: Arc::clone(&self.disk), ..Options::new() };
        let options = options.read_only(true).io(Io::Pread);
        let mut tries = 1..OPEN_TRIES;
        loop {
            let log = ManifestLog::new(Arc::clone(service));
            let head = log.expect_latest()?;
            let cache = Dir::open(&options.disk, cache.as_ref(), true)?;
            let folder = Arc::new(RemoteFolder::new(log, head, cache, cache_bytes)?);
            match options.open_dir(Dir::over(&options.disk, folder, &service.path(""))) {
                Err(Error::Expired { .. }) if tries.next().is_some() => {}
                opened => return opened,
            }
        }
    }

    fn send(&self, store: &Store, takes_over: bool) -> Result<Version> {
        let Connection { log, memory } = &*self.connection()?;
        let (limits, grace, report) = (&self.limits, self.grace, &*self.report);
        Push { log, memory, limits, grace, report, takes_over }.run(store)
    }

    fn connection(&self) -> Result<Arc<Connection>> {
        let mut connection = lock(&self.connection);
        let connection = match &mut *connection {
            Some(connection) => connection,
            none => none.insert(Connection::new(&self.address, self.address.client()?)?),
        };
        Ok(Arc::clone(connection))
    }
}

impl Connection {
    fn new(address: &Address, client: Arc<dyn object_store::ObjectStore>) -> Result<Arc<Self>> {
        let log = ManifestLog::new(Arc::new(Service::new(address, client)?));
        Ok(Arc::new(Self { log, memory: Mutex::default() }))
    }
}

#[cfg(test)]
impl Remote {
    pub(super) fn client(&self) -> Arc<dyn object_store::ObjectStore> {
        self.address.client().unwrap()
    }

    pub(super) fn on(self, disk: Arc<dyn Disk>) -> Self {
        Self { disk, ..self }
    }

    /// The same remote through another client, with other sizes.
    pub(super) fn through(
        self,
        client: Arc<dyn object_store::ObjectStore>,
        limits: Limits,
    ) -> Self {
        let connection = Connection::new(&self.address, client).unwrap();
        Self { connection: Arc::new(Mutex::new(Some(connection))), limits, ..self }
    }
}

impl fmt::Debug for Remote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Remote")
            .field("url", &self.address.url)
            .field("grace", &self.grace)
            .finish_non_exhaustive()
    }
}
