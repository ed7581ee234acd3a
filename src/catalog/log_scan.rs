//! Listing what a store's commit log holds after a manifest. Nothing is mapped, since bytes that
//! are no commit yet may be cut off again.

use super::manifest::Manifest;
use crate::error::{Error, Result};
use crate::fs::{Dir, FileReader, Io, MappingPriority};
use crate::pack::{
    FIRST_MEMBER, Frame, Frames, PackAddress, PackHeader, PackNo, PackRecord, Step, UpdateFile,
};
use crate::table::{DataFile, SeqNo, StoreIdentity};

/// How far a scan looks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ScanExtent {
    /// Until nothing follows, which is enough to keep up with a writer.
    FirstGap,
    /// At every place that a commit may have used.
    Everywhere,
}

/// An update file that a scan has found, and that may not be whole.
#[derive(Debug)]
pub(super) struct Found {
    pub seq: SeqNo,
    pub address: PackAddress,
    /// Its offset and its frame, unless it is a file of format 1.
    place: Option<(u64, Frame)>,
    reader: FileReader,
    /// The first thing that was wrong since the update file before.
    pub flaw_before: Option<Flaw>,
    lacks_header: bool,
}

/// A place where a commit could have been, and none was found.
#[derive(Clone, Debug)]
pub(super) struct Flaw {
    pub address: PackAddress,
    pub detail: String,
    /// Whether anything was written there.
    pub has_bytes: bool,
}

#[derive(Debug)]
pub(crate) struct LogScan {
    pub(super) identity: StoreIdentity,
    /// The sequence number that comes first.
    pub(super) next: SeqNo,
    pub(super) found: Vec<Found>,
    /// Every commit up to this one is known to have been durable.
    pub(super) durable: SeqNo,
    /// The first thing that was wrong after the last update file.
    pub(super) flaw: Option<Flaw>,
}

impl Found {
    pub fn open(&self, identity: StoreIdentity) -> Result<UpdateFile> {
        match self.place {
            _ if self.lacks_header => Err(self.reader.corrupt("its header is damaged")),
            Some((offset, frame)) => UpdateFile::open(&self.reader, identity, offset, frame),
            None => UpdateFile::of_format1(DataFile::open(self.reader.clone())?, self.seq),
        }
    }
}

impl LogScan {
    /// Lists the commits after `manifest`.
    pub fn after(dir: &Dir, manifest: &Manifest, extent: ScanExtent) -> Result<Self> {
        let open = manifest.packs.active_pack().map(|pack| pack.record());
        Self::from(dir, manifest, (manifest.next, open, manifest.next_pack), extent)
    }

    /// Lists those from a later place on: a sequence number, the open pack and the next one.
    pub(super) fn from(
        dir: &Dir,
        manifest: &Manifest,
        (next, open, next_pack): (SeqNo, Option<&PackRecord>, PackNo),
        extent: ScanExtent,
    ) -> Result<Self> {
        let mut scan = Self {
            identity: manifest.identity,
            next,
            found: Vec::new(),
            durable: SeqNo(next.0 - 1),
            flaw: None,
        };
        if let Some(open) = open.filter(|_| manifest.is_open()) {
            scan.add(dir, open.address, Some((open.id, open.len)), extent)?;
        }
        let numbers = if manifest.format == 1 {
            next.0..manifest.limit.0
        } else {
            next_pack.0..manifest.pack_limit.0
        };
        for number in numbers {
            let address = if manifest.format == 1 {
                PackAddress::Format1(SeqNo(number))
            } else {
                PackAddress::Log(PackNo(number))
            };
            if !scan.add(dir, address, None, extent)? && extent == ScanExtent::FirstGap {
                break;
            }
        }
        scan.found.retain(|found| found.seq < manifest.limit);
        scan.durable = scan.durable.min(SeqNo(manifest.limit.0 - 1));
        Ok(scan)
    }

    /// Whether the store has made a commit where only a later manifest can have allowed it.
    pub(super) fn outruns(dir: &Dir, manifest: &Manifest) -> Result<bool> {
        let (identity, next) = (manifest.identity, manifest.limit);
        let mut scan =
            Self { identity, next, found: Vec::new(), durable: SeqNo::EMPTY, flaw: None };
        if manifest.format == 1 {
            scan.add(dir, PackAddress::Format1(next), None, ScanExtent::FirstGap)?;
        }
        scan.add(dir, PackAddress::Log(manifest.pack_limit), None, ScanExtent::FirstGap)?;
        match scan.found.first().map(|found| found.open(identity)) {
            Some(Err(error)) if !error.is_corrupt() => Err(error),
            opened => Ok(opened.is_some_and(|opened| opened.is_ok())),
        }
    }

    /// Adds what one file holds, from its start or from a pack's known id and length on. Returns
    /// whether that is anything.
    fn add(
        &mut self,
        dir: &Dir,
        address: PackAddress,
        known: Option<(u64, u64)>,
        extent: ScanExtent,
    ) -> Result<bool> {
        let (count, mut has_bytes) = (self.found.len(), false);
        let added = FileReader::open(dir, address.name(), Io::Pread, MappingPriority::OldValues)
            .and_then(|reader| {
                has_bytes = reader.len() > 0;
                match address {
                    PackAddress::Format1(seq) => self.add_format1(reader, seq),
                    _ => self.add_pack(&reader, address, known, extent),
                }
            });
        match added {
            Err(Error::Corrupt { detail, .. }) => self.note(address, detail, has_bytes),
            added => added?,
        }
        Ok(self.found.len() > count)
    }

    fn add_format1(&mut self, reader: FileReader, seq: SeqNo) -> Result<()> {
        let update = UpdateFile::of_format1(DataFile::open(reader.clone())?, seq)?;
        if update.data.identity != self.identity {
            return Err(reader.corrupt("another file has taken its place"));
        }
        self.durable = self.durable.max(update.role.durable_upto);
        let (address, flaw_before) = (PackAddress::Format1(seq), self.flaw.take());
        self.found.push(Found {
            seq,
            address,
            place: None,
            reader,
            flaw_before,
            lacks_header: false,
        });
        Ok(())
    }

    fn add_pack(
        &mut self,
        reader: &FileReader,
        address: PackAddress,
        known: Option<(u64, u64)>,
        extent: ScanExtent,
    ) -> Result<()> {
        let (id, start) = match known.map_or_else(|| Err(PackHeader::read(reader)), Ok) {
            Ok((id, len)) => (Some(id), len),
            Err(Ok(header)) if header.identity == self.identity => (Some(header.id), FIRST_MEMBER),
            Err(Ok(_)) => return Err(reader.corrupt("another file has taken its place")),
            // Its frames can still tell that the header had been durable.
            Err(Err(Error::Corrupt { detail, .. })) if extent == ScanExtent::Everywhere => {
                self.note(address, detail, reader.len() > 0);
                (None, FIRST_MEMBER)
            }
            Err(Err(error)) => return Err(error),
        };
        let steps = match id {
            Some(id) if extent == ScanExtent::FirstGap => Frames::adjacent(reader, id, start),
            _ => Frames::all(reader, id, start),
        };
        for step in steps {
            match step? {
                Step::Frame(offset, frame) => {
                    self.durable = self.durable.max(frame.durable_upto);
                    if !frame.is_marker() {
                        let (seq, place, flaw_before) =
                            (frame.seq, Some((offset, frame)), self.flaw.take());
                        self.found.push(Found {
                            seq,
                            address,
                            place,
                            reader: reader.clone(),
                            flaw_before,
                            lacks_header: id.is_none(),
                        });
                    }
                }
                Step::Gap(gap, true) if gap.end == reader.len() && gap.start > FIRST_MEMBER => {}
                Step::Gap(gap, _) => self.note(
                    address,
                    format!("no update file starts at offset {}", gap.start),
                    true,
                ),
            }
        }
        Ok(())
    }

    fn note(&mut self, address: PackAddress, detail: String, has_bytes: bool) {
        self.flaw.get_or_insert(Flaw { address, detail, has_bytes });
    }
}
