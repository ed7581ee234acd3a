//! Which of the commits after a manifest count. Recovery, followers and `repair` all ask here.
//! Those commits are the *tail* of the log, which is not the same as the versions with no index.
//!
//! A commit counts if it has the next sequence number and names the one before as its parent. The
//! highest `durable_upto` in the log decides what a bad one means: at or below it, damage; above
//! it, a commit that was cut off or is still being written. Commits above it are checked in full.

use std::ops::Range;

use super::edit::Commit;
use super::log_scan::{Flaw, Found, LogScan, ScanExtent};
use super::names;
use super::run::CommitRows;
use super::state::Catalog;
use crate::error::{Error, Result};
use crate::fs::Dir;
use crate::pack::{FIRST_MEMBER, Pack, PackAddress, UpdateFile};
use crate::table::{CommitMeta, DataFile, SeqNo, StoreIdentity};

/// What is made of one place in the log.
#[derive(Debug)]
pub(crate) enum Verdict {
    Counts(Box<UpdateFile>, PackAddress),
    /// The commit was durable, and cannot be read.
    Damaged(SeqNo, Error),
    /// It and all after it are no commits. The flag says whether anything was written there.
    CutOff(Error, bool),
}

/// What a writer must know of the commits that it has recovered.
#[derive(Debug, Default)]
pub(crate) struct ReplayedLog {
    /// The bytes that may not be durable yet.
    pub unsynced: Vec<(PackAddress, Range<u64>)>,
    /// Where the last commit lies.
    pub last: Option<PackAddress>,
    /// Why what follows it does not count.
    pub end: Option<Error>,
}

impl LogScan {
    /// Passes a verdict on each commit after `head` to `visit`, in order.
    pub fn judge(
        self,
        dir: &Dir,
        head: &CommitMeta,
        mut visit: impl FnMut(Verdict) -> Result<()>,
    ) -> Result<()> {
        let (mut parent, mut before) = (Some(head.clone()), None);
        let mut found = self.found.into_iter().peekable();
        for seq in (self.next.0..).map(SeqNo) {
            while found.next_if(|found| found.seq < seq).is_some() {}
            let (opened, has_bytes) = match found.next_if(|found| found.seq == seq) {
                Some(found) => {
                    before = Some(found.address);
                    let update = open(&found, self.identity, parent.as_ref(), seq > self.durable);
                    (update.map(|update| (update, found.address)), true)
                }
                None => {
                    let flaw = found.peek().map_or(&self.flaw, |next| &next.flaw_before).clone();
                    let address = before.or(found.peek().map(|next| next.address));
                    let cut = address.map(|address| Flaw {
                        address,
                        detail: "it is cut short".to_owned(),
                        has_bytes: false,
                    });
                    let Some(flaw) = flaw.or(cut) else { return Ok(()) };
                    (
                        Err(Error::corrupt(dir.path(&flaw.address.name()), flaw.detail)),
                        flaw.has_bytes,
                    )
                }
            };
            parent = opened.as_ref().ok().map(|(update, _)| update.meta().clone());
            match opened {
                Ok((update, address)) => visit(Verdict::Counts(Box::new(update), address))?,
                Err(error) if !error.is_corrupt() || seq <= self.durable => {
                    visit(Verdict::Damaged(seq, error))?
                }
                Err(error) => {
                    visit(Verdict::CutOff(error, has_bytes))?;
                    break;
                }
            }
        }
        found.try_for_each(|found| {
            let detail = format!("the commit before commit {} is not whole", found.seq);
            visit(Verdict::CutOff(Error::corrupt(dir.path(&found.address.name()), detail), true))
        })
    }
}

/// With no `parent`, the commit before is damaged and nothing can be compared.
fn open(
    found: &Found,
    identity: StoreIdentity,
    parent: Option<&CommitMeta>,
    in_full: bool,
) -> Result<UpdateFile> {
    let update = found.open(identity)?;
    if parent.is_some_and(|parent| !update.follows(parent)) {
        return Err(update.data.source.corrupt("it does not follow the version before it"));
    }
    if in_full {
        // A marker before it was torn, so no sync has covered it.
        if let Some(flaw) = found.flaw_before.as_ref().filter(|flaw| flaw.address == found.address)
        {
            return Err(update.data.source.corrupt(&flaw.detail));
        }
        update.check()?;
    }
    Ok(update)
}

impl Catalog {
    /// Adds the commits that follow the head in the store's folder.
    pub fn replay_log(&mut self, extent: ScanExtent) -> Result<ReplayedLog> {
        if extent == ScanExtent::Everywhere {
            self.check_is_last()?;
        }
        let scan = self.scan(extent)?;
        let durable = scan.durable;
        match self.extend(scan) {
            // A live writer may have filled a gap after the scan had passed it. All that was
            // durable by then is there for a second one.
            Err(error) if error.is_corrupt() => {
                let scan = LogScan { durable, ..self.scan(extent)? };
                self.extend(scan)
            }
            tail => tail,
        }
    }

    fn scan(&self, extent: ScanExtent) -> Result<LogScan> {
        let place = (self.next_seq(), self.packs.active_pack().map(Pack::record), self.next_pack);
        LogScan::from(&self.store_dir.dir, &self.manifest, place, extent)
    }

    fn extend(&mut self, scan: LogScan) -> Result<ReplayedLog> {
        let (mut tail, durable) = (ReplayedLog::default(), scan.durable);
        scan.judge(&self.store_dir.dir.clone(), &self.head.clone(), |verdict| match verdict {
            Verdict::Counts(update, address) => {
                let is_synced = update.meta().seq() <= durable;
                let bytes = self.append_found(*update, address)?;
                match tail.unsynced.last_mut() {
                    _ if is_synced => {}
                    Some((last, range)) if *last == address => range.end = bytes.end,
                    _ => tail.unsynced.push((address, bytes)),
                }
                tail.last = Some(address);
                Ok(())
            }
            Verdict::Damaged(_, error) => Err(error),
            Verdict::CutOff(error, _) => {
                tail.end.get_or_insert(error);
                Ok(())
            }
        })?;
        Ok(tail)
    }

    /// Returns the bytes of its file that the commit adds.
    fn append_found(&mut self, update: UpdateFile, address: PackAddress) -> Result<Range<u64>> {
        let meta = update.meta().clone();
        let Some((offset, frame)) = update.place else {
            let (source, len) =
                (self.packs.open_format1(&self.store_dir, meta.seq())?, update.data.source.len());
            let rows =
                CommitRows::of(UpdateFile::of_format1(DataFile::open(source)?, meta.seq())?)?;
            self.append(&Commit { meta, rows, pack: None });
            return Ok(0..len);
        };
        let bytes = (meta.position.totals - self.head.position.totals).bytes;
        let (pack, start) =
            match self.packs.active_pack().filter(|open| open.record().address == address) {
                Some(open) if open.record().last.next() == frame.seq => {
                    (open.extended(offset, &frame, bytes), open.record().len)
                }
                None if offset == FIRST_MEMBER => (Pack::starting(address, &frame, bytes), 0),
                _ => return Err(update.data.source.corrupt("a commit lies where none can")),
            };
        let rows = if update.is_small() {
            CommitRows::of(update)?
        } else {
            let source = pack.member_bytes(&self.store_dir, offset);
            CommitRows::File(DataFile::member(update.data.directory(), source).into())
        };
        let end = pack.record().len;
        self.append(&Commit { meta, rows, pack: Some(pack) });
        Ok(start..end)
    }

    /// Fails if an earlier manifest was put back, whose writer would delete all that came after it.
    fn check_is_last(&self) -> Result<()> {
        let (dir, manifest) = (&self.store_dir.dir, &self.manifest);
        // A crash can leave the name of the next generation, but of no later one.
        let is_later = |generation: &u64| *generation > manifest.generation + 1;
        if LogScan::outruns(dir, manifest)? || names::list_generations(dir)?.iter().any(is_later) {
            return Err(Error::corrupt(
                dir.path(names::MANIFEST),
                "it is older than the files beside it",
            ));
        }
        Ok(())
    }
}
