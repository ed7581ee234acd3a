//! `load`. One thread reads the log and cuts it into pieces; this one commits them.
//!
//! A version is committed only once its last piece has arrived, so any stop
//! leaves whole versions. Memory is bounded by the queue, not by the log.

mod commit;
mod group;
mod piece;

use std::fs::File;
use std::io::{self, IsTerminal, Read, Write};
use std::num::NonZeroU64;
use std::path::Path;
use std::sync::mpsc;
use std::thread;

use varvemap::{Compression, Durability, Options, Retention, Store};

use self::commit::Committer;
use self::group::{Grouper, Stop};
use super::announce;
use super::upkeep::compact_and_close;
use crate::args::Load;
use crate::changelog::{Format, Reader, Warnings};
use crate::outcome::{Answer, Failure, Result, counted, tell};
use crate::progress::Progress;

/// Pieces that may wait between the two threads.
const QUEUE: usize = 4;

pub fn load(args: &Load, out: &mut impl Write) -> Result {
    // Before the store is opened, so that a mistyped file name creates nothing.
    let input = Input::open(args.file.as_deref())?;
    let mut store = options(args).open(&args.store)?;
    let oldest = store.oldest();
    let mut committer = Committer::default();
    let loaded = commit_log(input, args, &mut store, &mut committer);
    let (versions, changes) = committer.finish();
    let head = store.head();
    let keep = args.keep.filter(|_| loaded.is_ok() || versions > 0);
    match (loaded, settle(&store, keep)) {
        (Err(Failure::Error(cause)), Ok(())) => {
            let kept =
                (store.oldest() != oldest).then(|| format!(", and the oldest {}", store.oldest()));
            let kept = kept.unwrap_or_default();
            return Err(Failure::new(format_args!("{cause}; the head is version {head}{kept}")));
        }
        (Err(Failure::Error(cause)), Err(error)) => {
            return Err(Failure::new(format_args!("{cause}; then the sync failed: {error}")));
        }
        (_, settled) => settled?,
    }
    let (versions, changes) = (counted(versions, "version"), counted(changes, "change"));
    announce(format_args!("loaded {versions} with {changes}; the head is version {head}"), out);
    if store.oldest() != oldest {
        return compact_and_close(&store, out);
    }
    store.close()?;
    Ok(Answer::Yes)
}

fn options(args: &Load) -> Options {
    // The log can be loaded again after a power cut, so one sync at the end will do.
    let mut options = Options::new().durability(Durability::Deferred);
    if args.compress {
        options = options.compression(Compression::Lz4);
    }
    options
}

fn commit_log(
    input: Input,
    args: &Load,
    store: &mut Store,
    committer: &mut Committer,
) -> Result<()> {
    let head = store.versions(..).next_back().transpose()?;
    let (queue, pieces) = mpsc::sync_channel(QUEUE);
    let grouper = Grouper::new(head, args.resume, queue);
    let format = args.format.or_else(|| Format::of_file(args.file.as_deref()?));
    let encoding = args.encoding;

    let progress = (!input.is_typed).then(|| Progress::bytes("loading", input.length));
    let source = match &progress {
        Some(progress) => Box::new(progress.reader(input.source)),
        None => input.source,
    };
    // Not scoped: a failed commit must not wait for a read that may never return.
    let reading = thread::Builder::new().spawn(move || {
        let mut warnings = Warnings::default();
        let read = Reader::open(source, format, encoding, &mut warnings)
            .map_err(Stop::from)
            .and_then(|reader| grouper.run(reader, &mut warnings));
        (read, warnings)
    });
    let reading =
        reading.map_err(|error| Failure::new(format_args!("cannot start a thread: {error}")))?;
    let mut keep = args.keep;
    for piece in pieces {
        committer.take(store, &piece)?;
        // Only now, so that a file that is no log costs no history.
        if let Some(keep) = keep.take_if(|_| piece.end.is_some()) {
            store.close()?;
            *store = options(args).retention(Retention::Versions(keep.get())).open(&args.store)?;
        }
    }
    drop(progress);

    let (read, warnings) =
        reading.join().map_err(|_| Failure::new("the thread that reads the log failed"))?;
    for warning in warnings.into_messages() {
        tell(format_args!("warning: {}: {warning}", input.name));
    }
    read.map_err(|stop| Failure::new(format_args!("{}: {stop}", input.name)))
}

/// Makes the load durable, and `--keep` exact: retention runs in the background and may lag.
fn settle(store: &Store, keep: Option<NonZeroU64>) -> varvemap::Result<()> {
    let _spinner = Progress::spinner("syncing");
    let keep = keep.and_then(|keep| usize::try_from(keep.get()).ok());
    if let Some(keep) = keep {
        let mut versions = store.versions(..).rev();
        let oldest = versions.nth(keep - 1).transpose()?;
        if let (Some(oldest), Some(_)) = (oldest, versions.next()) {
            store.cleanup(oldest.version)?;
        }
    }
    store.sync()
}

struct Input {
    source: Box<dyn Read + Send>,
    name: String,
    length: Option<u64>,
    is_typed: bool,
}

impl Input {
    fn open(path: Option<&Path>) -> Result<Self> {
        let Some(path) = path.filter(|path| path.as_os_str() != "-") else {
            let is_typed = io::stdin().is_terminal();
            if is_typed {
                tell("reading the log from the terminal; end it with Ctrl-D");
            }
            return Ok(Self {
                source: Box::new(io::stdin()),
                name: "standard input".into(),
                length: None,
                is_typed,
            });
        };
        let name = path.display().to_string();
        let unreadable = |error| Failure::new(format_args!("cannot read {name}: {error}"));
        let file = File::open(path).map_err(unreadable)?;
        let metadata = file.metadata().map_err(unreadable)?;
        if metadata.is_dir() {
            return Err(unreadable(io::ErrorKind::IsADirectory.into()));
        }
        Ok(Self {
            source: Box::new(file),
            name,
            length: metadata.is_file().then_some(metadata.len()),
            is_typed: false,
        })
    }
}
