//! Requests to the object store, for callers that block.
//!
//! They run on a runtime of our own and answer through a channel, so the caller may be on any
//! thread, also on one of another runtime. Names are relative to the prefix.

use std::fmt;
use std::io;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, sync_channel};
use std::time::{Duration, Instant};

use futures_util::{StreamExt, TryStreamExt, stream};
use object_store::path::Path;
use object_store::{
    Error as ClientError, GetOptions, MultipartUpload, ObjectMeta, ObjectStore, ObjectStoreExt,
    PutMode, PutPayload,
};
use tokio::runtime::{self, Runtime};
use tokio::task::AbortHandle;

use super::address::{Address, without_secrets};
use super::failure::{QUICK_FAILURE, despite_resets, explain, is_missing_object};
use crate::error::{Error, Result};
use crate::process::Process;

/// Signing hashes each body, which is work for more than one thread.
const THREADS: usize = 2;

/// Milliseconds since 1970, by the service's clock.
pub(super) type ServiceTime = u64;

/// An object as the service describes it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Listed {
    pub name: String,
    pub size: u64,
    pub time: ServiceTime,
    /// Tells two objects apart that have had one name.
    pub tag: Option<String>,
}

pub(super) struct Service {
    client: Arc<Client>,
    handle: runtime::Handle,
    /// Only `drop` takes it.
    runtime: Option<Runtime>,
}

struct Client {
    store: Arc<dyn ObjectStore>,
    prefix: Path,
    url: String,
    secrets: Vec<String>,
    /// A forked child has none of the runtime's threads.
    process: Process,
}

/// A request under way. Dropping it cancels the request, which may still take effect.
pub(super) struct Pending<T> {
    reply: Receiver<(Result<T>, Duration)>,
    task: Option<AbortHandle>,
    client: Arc<Client>,
}

/// An object that is sent in parts. Dropped before its end, it has the service discard them.
pub(super) struct PartedUpload {
    name: String,
    upload: Option<Box<dyn MultipartUpload>>,
    handle: runtime::Handle,
}

impl Service {
    pub fn new(address: &Address, store: Arc<dyn ObjectStore>) -> Result<Self> {
        let runtime = runtime::Builder::new_multi_thread()
            .worker_threads(THREADS)
            .thread_name("varvemap-remote")
            .enable_all()
            .build()
            .map_err(|error| Error::io(&address.url, error))?;
        let (prefix, url) = (address.prefix.clone(), address.url.clone());
        let client = Arc::new(Client {
            store,
            prefix,
            url,
            secrets: address.secrets(),
            process: Process::current(),
        });
        Ok(Self { client, handle: runtime.handle().clone(), runtime: Some(runtime) })
    }

    /// How errors name an object, or with `""` the remote.
    pub fn path(&self, name: &str) -> PathBuf {
        self.client.path(name)
    }

    /// The objects in `folder`, in any order. With `after`, only those whose names sort after it.
    pub fn list(&self, folder: &'static str, after: Option<String>) -> Result<Vec<Listed>> {
        let list = async move |client: Arc<Client>| {
            let prefix = client.location(folder);
            let objects = match after {
                Some(name) => client.store.list_with_offset(Some(&prefix), &client.location(&name)),
                None => client.store.list(Some(&prefix)),
            };
            let objects = objects.map_ok(|meta| client.listed(meta)).try_collect().await;
            objects.map_err(|error| client.error(folder, &error))
        };
        despite_resets(|| self.start(list.clone()).wait())
    }

    /// The names of the objects and folders right under the prefix.
    pub fn list_top(&self) -> Result<Vec<String>> {
        let list = async |client: Arc<Client>| {
            let top = client.store.list_with_delimiter(Some(&client.prefix)).await;
            let top = top.map_err(|error| client.error("", &error))?;
            let objects = top.objects.iter().map(|meta| &meta.location);
            Ok(objects.chain(&top.common_prefixes).map(|path| client.name_of(path)).collect())
        };
        despite_resets(|| self.start(list).wait())
    }

    /// An object or a range of it, or `None` if it is missing. Of one that is cut short, too few
    /// bytes come back.
    pub fn get(
        &self,
        name: String,
        range: Option<Range<u64>>,
    ) -> Pending<Option<(Vec<u8>, Listed)>> {
        self.start(async move |client| {
            let (location, started) = (client.location(&name), Instant::now());
            let start = range.as_ref().map(|range| range.start);
            let get = async {
                let options = GetOptions::new().with_range(range);
                let reply = client.store.get_opts(&location, options).await?;
                let listed = client.listed(reply.meta.clone());
                Ok((Vec::from(reply.bytes().await?), listed))
            };
            let error = match get.await {
                Ok(found) => return Ok(Some(found)),
                Err(error) if is_missing_object(&error) => return Ok(None),
                Err(error) => error,
            };
            // A range that starts past the end has no error of its own.
            if let Some(start) = start.filter(|_| started.elapsed() < QUICK_FAILURE)
                && let Ok(meta) = client.store.head(&location).await
                && meta.size <= start
            {
                return Ok(Some((Vec::new(), client.listed(meta))));
            }
            Err(client.error(&name, &error))
        })
    }

    /// Writes an object whose name nobody else can have drawn, so that a retry does no harm.
    pub fn put(&self, name: String, bytes: Vec<u8>) -> Pending<()> {
        self.start(async move |client| {
            let put = client.store.put(&client.location(&name), bytes.into()).await;
            put.map(drop).map_err(|error| client.error(&name, &error))
        })
    }

    /// Writes an object if its name is free. `false` can also mean that a retry lost to itself.
    pub fn create(&self, name: String, bytes: Vec<u8>) -> Result<bool> {
        let bytes = PutPayload::from(bytes);
        let create = async move |client: Arc<Client>| {
            let location = client.location(&name);
            match client.store.put_opts(&location, bytes, PutMode::Create.into()).await {
                Ok(_) => Ok(true),
                Err(ClientError::AlreadyExists { .. }) => Ok(false),
                Err(error) => Err(client.error(&name, &error)),
            }
        };
        despite_resets(|| self.start(create.clone()).wait())
    }

    pub fn begin_parts(&self, name: String) -> Result<PartedUpload> {
        let handle = self.handle.clone();
        let begin = async move |client: Arc<Client>| {
            let upload = client.store.put_multipart(&client.location(&name)).await;
            let upload = Some(upload.map_err(|error| client.error(&name, &error))?);
            Ok(PartedUpload { name, upload, handle })
        };
        despite_resets(|| self.start(begin.clone()).wait())
    }

    pub fn put_part(&self, parts: &mut PartedUpload, bytes: Vec<u8>) -> Pending<()> {
        let part = parts.upload.as_mut().map(|upload| upload.put_part(bytes.into()));
        let name = parts.name.clone();
        self.start(async move |client| match part {
            Some(part) => part.await.map_err(|error| client.error(&name, &error)),
            None => Ok(()),
        })
    }

    /// Makes the object, once all its parts have arrived.
    pub fn end_parts(&self, mut parts: PartedUpload) -> Pending<()> {
        self.start(async move |client| {
            if let Some(upload) = &mut parts.upload {
                upload.complete().await.map_err(|error| client.error(&parts.name, &error))?;
            }
            drop(parts.upload.take());
            Ok(())
        })
    }

    /// Deletes those of these objects that are there. S3 takes a thousand in one request.
    pub fn delete(&self, names: Vec<String>) -> Result<()> {
        if names.is_empty() {
            return Ok(());
        }
        let delete = async move |client: Arc<Client>| {
            let locations: Vec<_> = names.iter().map(|name| Ok(client.location(name))).collect();
            let mut replies = client.store.delete_stream(stream::iter(locations).boxed());
            while let Some(reply) = replies.next().await {
                match reply {
                    Ok(_) | Err(ClientError::NotFound { .. }) => {}
                    Err(error) => return Err(client.error("", &error)),
                }
            }
            Ok(())
        };
        despite_resets(|| self.start(delete.clone()).wait())
    }

    fn start<T, F>(&self, request: impl FnOnce(Arc<Client>) -> F) -> Pending<T>
    where
        T: Send + 'static,
        F: Future<Output = Result<T>> + Send + 'static,
    {
        let ((sender, reply), started) = (sync_channel(1), Instant::now());
        let client = Arc::clone(&self.client);
        if !client.process.is_current() {
            let _ = sender.send((Err(Error::inherited(&client.path(""))), Duration::ZERO));
            return Pending { reply, task: None, client };
        }
        let request = request(Arc::clone(&client));
        let task = self.handle.spawn(async move {
            let outcome = request.await;
            // Nobody waits for a request that was cancelled.
            let _ = sender.send((outcome, started.elapsed()));
        });
        Pending { reply, task: Some(task.abort_handle()), client }
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        // A plain drop waits for the threads, and panics if it happens inside another runtime.
        match self.runtime.take() {
            Some(runtime) if self.client.process.is_current() => runtime.shutdown_background(),
            inherited => std::mem::forget(inherited),
        }
    }
}

impl fmt::Debug for Service {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Service").field(&self.client.url).finish()
    }
}

impl Client {
    fn location(&self, name: &str) -> Path {
        name.split('/').fold(self.prefix.clone(), Path::join)
    }

    fn name_of(&self, location: &Path) -> String {
        let name = location.as_ref().strip_prefix(self.prefix.as_ref()).unwrap_or_default();
        name.trim_start_matches('/').to_owned()
    }

    fn path(&self, name: &str) -> PathBuf {
        if name.is_empty() { self.url.clone() } else { format!("{}/{name}", self.url) }.into()
    }

    fn listed(&self, meta: ObjectMeta) -> Listed {
        Listed {
            name: self.name_of(&meta.location),
            size: meta.size,
            time: meta.last_modified.timestamp_millis().max(1).cast_unsigned(),
            tag: meta.e_tag.map(|tag| tag.trim_matches('"').to_owned()),
        }
    }

    /// Only the text of the client's error is passed on, since the error itself may hold a secret.
    fn error(&self, name: &str, error: &ClientError) -> Error {
        let (kind, message) = explain(error);
        Error::io(self.path(name), io::Error::new(kind, without_secrets(message, &self.secrets)))
    }
}

impl<T> Pending<T> {
    pub fn wait(self) -> Result<T> {
        self.wait_timed().0
    }

    /// The reply, and how long it took.
    pub fn wait_timed(self) -> (Result<T>, Duration) {
        self.reply.recv().unwrap_or_else(|_| {
            let cause = io::Error::other("the client failed inside a request");
            (Err(Error::io(self.client.path(""), cause)), Duration::ZERO)
        })
    }
}

impl<T> Drop for Pending<T> {
    fn drop(&mut self) {
        self.task.iter().for_each(AbortHandle::abort);
    }
}

impl Drop for PartedUpload {
    fn drop(&mut self) {
        if let Some(mut upload) = self.upload.take() {
            // Parts that stay behind only cost space.
            self.handle.spawn(async move { upload.abort().await });
        }
    }
}
