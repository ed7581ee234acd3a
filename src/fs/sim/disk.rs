//! The disk as a test holds it.

use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard};
use std::{fmt, io};

use fastrand::Rng;

use super::call::{Call, Fault, Kind};
use super::content::Content;
use super::image::Image;
use super::loss::Crash;
use super::machine::{Machine, Moment};
use crate::fs::Disk;
use crate::sync::lock;

type Hook = Box<dyn FnMut(Call<'_>) -> Option<Fault> + Send>;

/// One simulated machine. Clones share it.
#[derive(Clone)]
pub(crate) struct SimDisk(Arc<Shared>);

struct Shared {
    machine: Mutex<Machine>,
    hook: Mutex<Option<Hook>>,
    before_sync: Mutex<Option<Arc<dyn Fn() + Send + Sync>>>,
}

impl SimDisk {
    /// An empty disk with no limit on its size.
    pub fn new(seed: u64) -> Self {
        Self::holding(Image::new(), seed)
    }

    fn holding(image: Image, seed: u64) -> Self {
        let machine = Mutex::new(Machine::new(image, seed));
        Self(Arc::new(Shared { machine, hook: Mutex::new(None), before_sync: Mutex::new(None) }))
    }

    /// How many bytes have been read, mapped and written.
    pub fn traffic(&self) -> u64 {
        self.machine().traffic
    }

    /// This disk, in the form that a store takes.
    pub fn shared(&self) -> Arc<dyn Disk> {
        Arc::new(self.clone())
    }

    /// A cheap copy of the disk as it is now, with its cache.
    pub fn image(&self) -> Image {
        self.machine().image.clone()
    }

    /// What the next process would find after a crash at this moment.
    pub fn after(&self, crash: Crash, seed: u64) -> Self {
        self.image().after(crash, seed)
    }

    /// Starts or stops keeping a [`Moment`] for each call that changes the disk.
    pub fn record(&self, on: bool) {
        self.machine().moments = on.then(Vec::new);
    }

    /// The moments since this was last called.
    pub fn take_moments(&self) -> Vec<Moment> {
        self.machine().moments.as_mut().map(std::mem::take).unwrap_or_default()
    }

    /// Asks `hook` before each call whether that call fails.
    pub fn fail(&self, hook: impl FnMut(Call<'_>) -> Option<Fault> + Send + 'static) {
        *lock(&self.0.hook) = Some(Box::new(hook));
    }

    /// Calls `wait` before each sync of a file, while other threads can use the disk.
    pub fn before_syncs(&self, wait: impl Fn() + Send + Sync + 'static) {
        *lock(&self.0.before_sync) = Some(Arc::new(wait));
    }

    pub fn slow_syncs(&self, time: std::time::Duration) {
        self.before_syncs(move || std::thread::sleep(time));
    }

    /// Has the system fail to write a file's pages in the background. Only a sync through a
    /// descriptor that is open now learns of it, as on Linux once the file has left the cache.
    pub fn fail_write_back(&self, file: impl AsRef<Path>) {
        let machine = &mut *self.machine();
        let inode = machine.image.at(file.as_ref()).unwrap();
        machine.image.content_mut(inode).unwrap().fail_sync(|| false);
        machine.failed_write_backs.push(inode);
    }

    /// Undoes [`Self::fail`].
    pub fn heal(&self) {
        *lock(&self.0.hook) = None;
    }

    /// Resizes the disk so that `room` more bytes fit, or lifts the limit.
    pub fn set_room(&self, room: Option<u64>) {
        let mut machine = self.machine();
        machine.image.mount.capacity = room.map(|room| machine.used_bytes() + room);
    }

    /// Lets only `spare` more files and folders be made, or lifts the limit.
    pub fn set_spare_inodes(&self, spare: Option<u64>) {
        let mut machine = self.machine();
        machine.image.mount.inodes = spare.map(|spare| machine.used_inodes() + spare);
    }

    /// Has the disk report `figure` of its free bytes, in place of the truth.
    pub fn misreport_free_bytes(&self, figure: fn(u64) -> u64) {
        self.machine().image.mount.reported_free = Some(figure);
    }

    pub fn used_bytes(&self) -> u64 {
        self.machine().used_bytes()
    }

    pub fn set_read_only(&self, read_only: bool) {
        self.machine().image.mount.read_only = read_only;
    }

    /// Makes links between two open folders fail, as they do between two file systems.
    pub fn set_links_fail(&self, fail: bool) {
        self.machine().image.mount.links_fail = fail;
    }

    /// Makes a folder and its parents, as if long ago.
    pub fn create_durable_folders(&self, path: impl AsRef<Path>) {
        self.create_folders(path.as_ref()).unwrap();
        for folder in path.as_ref().ancestors() {
            self.folder(folder).and_then(|folder| folder.sync(".")).unwrap();
        }
    }

    /// The sorted names of all files below a folder, relative to it.
    pub fn files(&self, folder: impl AsRef<Path>) -> Vec<String> {
        self.machine().image.files(folder.as_ref())
    }

    pub fn read(&self, file: impl AsRef<Path>) -> Vec<u8> {
        let image = &self.machine().image;
        image.content(image.at(file.as_ref()).unwrap()).unwrap().bytes().to_vec()
    }

    /// Changes a file's bytes for good, behind the store's back.
    pub fn damage(&self, file: impl AsRef<Path>, change: impl FnOnce(&mut Vec<u8>)) {
        let image = &mut self.machine().image;
        let content = image.content_mut(image.at(file.as_ref()).unwrap()).unwrap();
        let mut bytes = content.bytes().to_vec();
        change(&mut bytes);
        *content = Content::durable(bytes);
    }

    /// Makes a call that works out the effect of a fault by itself.
    pub(super) fn call_with_fault<T>(
        &self,
        kind: Kind,
        name: &str,
        act: impl FnOnce(&mut Machine, Option<Fault>) -> io::Result<T>,
    ) -> io::Result<T> {
        let call = Call { kind, name };
        if kind == Kind::SyncFile {
            let wait = lock(&self.0.before_sync).clone();
            wait.inspect(|wait| wait());
        }
        let fault = lock(&self.0.hook).as_mut().and_then(|hook| hook(call));
        let fault = fault.filter(|fault| *fault != Fault::NoDescriptor || call.needs_descriptor());
        let machine = &mut *self.machine();
        let result = act(machine, fault);
        if let Some(moments) = &mut machine.moments
            && kind.changes_disk()
            && (result.is_ok() || fault.is_some() || kind == Kind::Write)
        {
            moments.push(Moment { kind, name: name.to_owned(), image: machine.image.clone() });
        }
        result
    }

    pub(super) fn call<T>(
        &self,
        kind: Kind,
        name: &str,
        act: impl FnOnce(&mut Machine) -> io::Result<T>,
    ) -> io::Result<T> {
        self.call_with_fault(kind, name, |machine, fault| match fault {
            None => act(machine),
            Some(Fault::Late) if kind.changes_disk() => act(machine).and(Err(Fault::Late.error())),
            Some(fault) => Err(fault.error()),
        })
    }

    /// Whether the two are clones of one disk.
    pub(super) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    pub(super) fn machine(&self) -> MutexGuard<'_, Machine> {
        lock(&self.0.machine)
    }
}

impl fmt::Debug for SimDisk {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("SimDisk")
    }
}

impl Image {
    /// What the next process would find after a crash at this moment. Give each crash of one
    /// history its own seed, since the new disk draws its ids from it.
    pub fn after(&self, crash: Crash, seed: u64) -> SimDisk {
        let mut rng = Rng::with_seed(seed);
        SimDisk::holding(self.crashed(crash, &mut rng), rng.u64(..))
    }
}
