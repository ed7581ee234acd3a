//! `load`. One thread reads the input and cuts it into pieces; this one commits them.
//!
//! A version is committed only once its last piece has arrived, so any stop leaves whole
//! versions. A change log or a dump goes straight to `commit`. With `--key` or `--replace` the
//! rows go through `sort` to `table`, which finds repeated keys, and `compare`, which finds what
//! differs from the store. Either way, memory does not depend on the size of the input.

mod commit;
mod compare;
mod doubt;
mod given;
mod group;
mod open_version;
mod piece;
mod sort;
mod source;
mod table;

use std::io::Write;
use std::num::NonZeroU64;
use std::sync::mpsc;
use std::thread;

use varvemap::{Compression, Durability, Io, Options, Retention, Store};

use self::commit::Committer;
use self::given::Given;
use self::group::Grouper;
use self::piece::Piece;
use self::source::Source;
use self::table::Table;
use super::announce;
use super::create::open_or_create;
use super::upkeep::compact_and_close;
use crate::args::Load;
use crate::input::{self, Format, Layout, Selection, Warnings};
use crate::outcome::{Answer, Failure, Result, counted, tell};
use crate::progress::Progress;

/// Pieces that may wait between the two threads.
const QUEUE: usize = 4;

/// What a load has done so far.
#[derive(Default)]
struct Tally {
    versions: u64,
    changes: u64,
    /// Whether the input was read to its end, and had a row.
    is_understood: bool,
}

pub fn load(args: &Load, out: &mut impl Write) -> Result {
    let layout = layout(args)?;
    // Before the store is opened, so that a mistyped file name creates nothing.
    let source = Source::open(args.file.as_deref())?;
    let (mut store, created) = open_or_create(options(args), &args.store)?;
    let oldest = store.oldest();
    let mut tally = Tally::default();
    let loaded = commit_all(source, layout, args, &mut store, &mut tally);
    if let (Err(Failure::Error(cause)), Some(created)) = (&loaded, created)
        && created.remove_if_unused(&store)
    {
        return Err(Failure::new(format_args!("{cause}; no store was made")));
    }
    let head = store.head();
    // An input that is empty or refused says nothing about which versions are still wanted.
    let keep = args.keep.filter(|_| tally.is_understood || tally.versions > 0);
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
    let versions = counted(tally.versions, "version");
    let changes = counted(tally.changes, "change");
    announce(format_args!("loaded {versions} with {changes}; the head is version {head}"), out);
    if store.oldest() != oldest {
        return compact_and_close(&store, out);
    }
    store.close()?;
    Ok(Answer::Yes)
}

fn layout(args: &Load) -> Result<Layout> {
    let format = args.format.or_else(|| Format::of_file(args.file.as_deref()?));
    let is_scan = format == Some(Format::Scan);
    let misuse = if args.key.is_some()
        && !matches!(format, None | Some(Format::Jsonl | Format::Csv))
    {
        "--key is for records in CSV or JSON Lines; a dump has its keys already"
    } else if args.hex && !is_scan {
        "--hex goes with --format scan; a change log has the fields key_hex and value_hex"
    } else if args.encoding.is_some() && is_scan {
        "--encoding does not go with --format scan, which is always UTF-8"
    } else {
        let selection = args.key.as_deref().map(|key| Selection::new(key, args.value.as_deref()));
        return Ok(Layout { format, encoding: args.encoding, selection, hex: args.hex });
    };
    Err(Failure::new(misuse))
}

fn is_sorted_first(args: &Load) -> bool {
    args.key.is_some() || args.replace
}

fn options(args: &Load) -> Options {
    // The input can be loaded again after a power cut, so one sync at the end will do.
    let mut options = Options::new().durability(Durability::Deferred);
    if args.compress {
        options = options.compression(Compression::Lz4);
    }
    if is_sorted_first(args) {
        // All is read once, so mappings would only make the process look as large as the store.
        options = options.io(Io::Pread);
    }
    options
}

fn commit_all(
    source: Source,
    layout: Layout,
    args: &Load,
    store: &mut Store,
    tally: &mut Tally,
) -> Result<()> {
    let name = source.name.clone();
    let head = store.versions(..).next_back().transpose()?;
    let (queue, pieces) = mpsc::sync_channel(QUEUE);
    let grouper = Grouper::new(head, Given::new(args), queue);
    let reading = Reading { source, layout, grouper, pieces };

    if is_sorted_first(args) {
        let mut table = Table::new(&args.store, args.key.is_some(), args.replace);
        reading.run(|piece| table.take(piece))?;
        if let Some(changes) = table.commit(store, &name)? {
            *tally = Tally { versions: 1, changes, is_understood: true };
        }
        return Ok(());
    }
    let mut committer = Committer::default();
    let mut keep = args.keep;
    tally.is_understood = reading.run(|piece| {
        committer.take(store, &piece)?;
        tally.versions += u64::from(piece.end.is_some());
        tally.changes += piece.changes().len() as u64;
        // Only now, so that a file that is no log costs no history.
        if let Some(keep) = keep.take_if(|_| piece.end.is_some()) {
            store.close()?;
            *store = options(args).retention(Retention::Versions(keep.get())).open(&args.store)?;
        }
        Ok(())
    })?;
    Ok(())
}

/// The reading thread's work, and the end of the queue at which its pieces arrive.
struct Reading {
    source: Source,
    layout: Layout,
    grouper: Grouper,
    pieces: mpsc::Receiver<Piece>,
}

impl Reading {
    /// Hands each piece to `take`, prints the warnings, and returns whether there was a row.
    fn run(self, take: impl FnMut(Piece) -> Result<()>) -> Result<bool> {
        let Self { source, layout, grouper, pieces } = self;
        let name = source.name.clone();
        let (bytes, progress) = source.with_progress();
        // Not scoped: a failed commit must not wait for a read that may never return.
        let thread = thread::Builder::new().spawn(move || {
            let mut warnings = Warnings::default();
            let read = match input::open(bytes, layout, &mut warnings) {
                Ok(mut reader) => grouper.run(reader.as_mut(), &mut warnings),
                Err(bad) => Err(bad.into()),
            };
            (read, warnings)
        });
        let thread =
            thread.map_err(|error| Failure::new(format_args!("cannot start a thread: {error}")))?;
        pieces.into_iter().try_for_each(take)?;
        drop(progress);

        let (read, warnings) =
            thread.join().map_err(|_| Failure::new("the thread that reads the input failed"))?;
        for warning in warnings.into_messages() {
            tell(format_args!("warning: {name}: {warning}"));
        }
        read.map_err(|stop| Failure::new(format_args!("{name}: {stop}")))
    }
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
