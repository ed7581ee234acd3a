//! A wrapper around an object store that counts requests, and does something to one of them.

use std::fmt;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, StreamExt, TryStreamExt};
use object_store::path::Path;
use object_store::{
    CopyOptions, Error, GetOptions, GetResult, GetResultPayload, ListResult, MultipartUpload,
    ObjectMeta, ObjectStore, PutMultipartOptions, PutOptions, PutPayload, PutResult, Result,
    UploadPart,
};

use crate::sync::lock;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// The request fails and has no effect.
    Fail,
    /// So does every later one.
    CutOff,
    /// It has its effect, and the caller gets an error. A body breaks off half way.
    LoseReply,
    /// Its reply is lost, and it is sent again.
    Repeat,
    /// It waits on its way there, until the test has done something else.
    HoldRequest,
    /// It has its effect, and waits on its way back.
    HoldReply,
    /// It has its effect, waits, and is sent again.
    HoldAndRepeat,
    /// The caller gets an error at once, and the request arrives after the wait.
    ArriveLate,
}

#[derive(Clone, Debug, Default)]
pub struct Counts {
    pub requests: usize,
    pub writes: usize,
    pub parts: usize,
    pub sent: u64,
    pub fetched: u64,
}

#[derive(Debug)]
pub enum Event {
    /// The request waits until this is dropped.
    Held(Sender<()>),
    Arrived,
    Returned,
}

#[derive(Debug, Default)]
struct Script {
    counts: Counts,
    fault: Option<(usize, Fault, Sender<Event>)>,
    is_cut_off: bool,
    /// Milliseconds by which the service's clock is ahead.
    clock: i64,
    ignores_create_only: bool,
}

#[derive(Clone, Debug)]
pub struct Faulty {
    inner: Arc<dyn ObjectStore>,
    script: Arc<Mutex<Script>>,
}

#[derive(Debug)]
struct FaultyUpload(Faulty, Box<dyn MultipartUpload>);

fn injected<T>() -> Result<T> {
    Err(Error::Generic { store: "test", source: "an injected fault".into() })
}

async fn hold(events: &Sender<Event>) {
    let (release, released) = channel();
    if events.send(Event::Held(release)).is_ok() {
        tokio::task::spawn_blocking(move || released.recv().ok()).await.ok();
    }
}

impl Faulty {
    pub fn new(inner: Arc<dyn ObjectStore>) -> Self {
        Self { inner, script: Arc::default() }
    }

    /// What has passed since the last call.
    pub fn take_counts(&self) -> Counts {
        std::mem::take(&mut lock(&self.script).counts)
    }

    /// Starts the counts again, and has the request with this index meet the fault.
    pub fn arm(&self, index: usize, fault: Fault) -> (Sender<Event>, Receiver<Event>) {
        let ((sender, events), script) = (channel(), &mut *lock(&self.script));
        (script.counts, script.fault) = (Counts::default(), Some((index, fault, sender.clone())));
        (sender, events)
    }

    /// Returns whether the fault was met.
    pub fn heal(&self) -> bool {
        let script = &mut *lock(&self.script);
        script.is_cut_off = false;
        script.fault.take().is_none()
    }

    pub fn set_clock_ahead(&self, millis: i64) {
        lock(&self.script).clock = millis;
    }

    pub fn ignore_create_only(&self) {
        lock(&self.script).ignores_create_only = true;
    }

    fn count(&self, change: impl FnOnce(&mut Counts)) {
        change(&mut lock(&self.script).counts);
    }

    fn next_fault(&self) -> Option<(Fault, Sender<Event>)> {
        let script = &mut *lock(&self.script);
        let index = script.counts.requests;
        script.counts.requests += 1;
        match script.fault.take_if(|(at, ..)| *at == index) {
            Some((_, fault, events)) => {
                script.is_cut_off = fault == Fault::CutOff;
                Some((fault, events))
            }
            None => script.is_cut_off.then(|| (Fault::CutOff, channel().0)),
        }
    }

    /// Carries out a request that can be sent twice.
    async fn send<T: Send + 'static>(
        &self,
        request: impl Fn(Arc<dyn ObjectStore>) -> futures_util::future::BoxFuture<'static, Result<T>>
        + Send
        + Sync,
    ) -> Result<T> {
        let request = || request(Arc::clone(&self.inner));
        let Some((fault, events)) = self.next_fault() else { return request().await };
        match fault {
            Fault::Fail | Fault::CutOff => injected(),
            Fault::LoseReply => request().await.and_then(|_| injected()),
            Fault::Repeat => {
                drop(request().await);
                request().await
            }
            Fault::HoldRequest => {
                hold(&events).await;
                request().await
            }
            Fault::HoldReply | Fault::HoldAndRepeat => {
                let reply = request().await;
                hold(&events).await;
                if fault == Fault::HoldReply { reply } else { request().await }
            }
            Fault::ArriveLate => {
                let request = request();
                tokio::spawn(async move {
                    hold(&events).await;
                    drop(request.await);
                    events.send(Event::Arrived).ok();
                });
                injected()
            }
        }
    }

    /// For a request that can be sent only once.
    async fn send_once<T>(&self, request: impl Future<Output = Result<T>>) -> Result<T> {
        match self.next_fault().map(|(fault, _)| fault) {
            Some(Fault::Fail | Fault::CutOff) => injected(),
            Some(Fault::LoseReply) => request.await.and_then(|_| injected()),
            _ => request.await,
        }
    }

    fn listing(
        &self,
        prefix: Option<Path>,
        offset: Option<Path>,
    ) -> BoxStream<'static, Result<ObjectMeta>> {
        let this = self.clone();
        let list = move |inner: Arc<dyn ObjectStore>| {
            let (prefix, offset) = (prefix.clone(), offset.clone());
            async move {
                match offset {
                    Some(offset) => inner.list_with_offset(prefix.as_ref(), &offset),
                    None => inner.list(prefix.as_ref()),
                }
                .try_collect::<Vec<_>>()
                .await
            }
            .boxed()
        };
        let objects = async move {
            let clock = lock(&this.script).clock;
            let shift = std::time::Duration::from_millis(clock.unsigned_abs());
            let shifted = move |mut meta: ObjectMeta| {
                meta.last_modified =
                    if clock < 0 { meta.last_modified - shift } else { meta.last_modified + shift };
                Ok(meta)
            };
            Ok::<_, Error>(stream::iter(this.send(list).await?.into_iter().map(shifted)))
        };
        stream::once(objects).try_flatten().boxed()
    }
}

impl fmt::Display for Faulty {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Faulty")
    }
}

#[async_trait]
impl ObjectStore for Faulty {
    async fn put_opts(
        &self,
        path: &Path,
        body: PutPayload,
        options: PutOptions,
    ) -> Result<PutResult> {
        self.count(|counts| counts.writes += 1);
        let len = body.content_length() as u64;
        let options =
            if lock(&self.script).ignores_create_only { PutOptions::default() } else { options };
        let put = |inner: Arc<dyn ObjectStore>| {
            let (path, body, options) = (path.clone(), body.clone(), options.clone());
            async move { inner.put_opts(&path, body, options).await }.boxed()
        };
        self.send(put).await.inspect(|_| self.count(|counts| counts.sent += len))
    }

    async fn put_multipart_opts(
        &self,
        path: &Path,
        options: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        let upload = self.send_once(self.inner.put_multipart_opts(path, options)).await?;
        Ok(Box::new(FaultyUpload(self.clone(), upload)))
    }

    async fn get_opts(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        let breaks_off = {
            let script = &mut *lock(&self.script);
            let now = (script.counts.requests, Fault::LoseReply);
            script.fault.take_if(|(at, fault, _)| (*at, *fault) == now).is_some()
        };
        // The body is read here, so that a reply that is held shows the object as it was.
        let get = |inner: Arc<dyn ObjectStore>| {
            let (path, options) = (path.clone(), options.clone());
            async move {
                let reply = inner.get_opts(&path, options).await?;
                Ok((reply.meta.clone(), reply.range.clone(), reply.bytes().await?))
            }
            .boxed()
        };
        let (meta, range, body) = self.send(get).await?;
        self.count(|counts| counts.fetched += body.len() as u64);
        let rest = if breaks_off { injected() } else { Ok(body.slice(body.len() / 2..)) };
        let payload = stream::iter([Ok(body.slice(..body.len() / 2)), rest]).boxed();
        let (attributes, extensions) = Default::default();
        Ok(GetResult {
            payload: GetResultPayload::Stream(payload),
            meta,
            range,
            attributes,
            extensions,
        })
    }

    fn delete_stream(
        &self,
        paths: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        self.count(|counts| counts.writes += 1);
        let this = self.clone();
        let deleted = async move {
            let paths: Vec<Path> = paths.try_collect().await?;
            let delete = |inner: Arc<dyn ObjectStore>| {
                let paths = stream::iter(paths.clone()).map(Ok).boxed();
                async move { Ok(inner.delete_stream(paths).collect::<Vec<_>>().await) }.boxed()
            };
            Ok::<_, Error>(stream::iter(this.send(delete).await?))
        };
        stream::once(deleted).try_flatten().boxed()
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        self.listing(prefix.cloned(), None)
    }

    fn list_with_offset(
        &self,
        prefix: Option<&Path>,
        offset: &Path,
    ) -> BoxStream<'static, Result<ObjectMeta>> {
        self.listing(prefix.cloned(), Some(offset.clone()))
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        let list = |inner: Arc<dyn ObjectStore>| {
            let prefix = prefix.cloned();
            async move { inner.list_with_delimiter(prefix.as_ref()).await }.boxed()
        };
        self.send(list).await
    }

    async fn copy_opts(&self, _: &Path, _: &Path, _: CopyOptions) -> Result<()> {
        unreachable!("a remote copies no object")
    }
}

#[async_trait]
impl MultipartUpload for FaultyUpload {
    fn put_part(&mut self, body: PutPayload) -> UploadPart {
        let (faulty, len) = (self.0.clone(), body.content_length() as u64);
        let part = self.1.put_part(body);
        async move {
            faulty.send_once(part).await?;
            faulty.count(|counts| {
                (counts.parts, counts.sent) = (counts.parts + 1, counts.sent + len)
            });
            Ok(())
        }
        .boxed()
    }

    async fn complete(&mut self) -> Result<PutResult> {
        self.0.send_once(self.1.complete()).await
    }

    async fn abort(&mut self) -> Result<()> {
        self.1.abort().await
    }
}
