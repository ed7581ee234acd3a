//! Checking every byte of one pack against the catalog that lists it.

use std::ops::ControlFlow;

use super::report::NOTHING_LOST;
use crate::catalog::{Catalog, DataFileRef};
use crate::error::{Error, Result};
use crate::fs::{FileReader, MappingPriority};
use crate::pack::{FIRST_MEMBER, Frames, Pack, PackAddress, PackRecord, Step, UpdateFile};
use crate::table::{Cost, DataFile, SeqNo, SeqRange};

/// A walk asks for this many bytes ahead of it.
const READ_AHEAD: u64 = 4 << 20;

/// Fails with the first thing that is wrong with one of the catalog's files.
pub(super) fn check_file(catalog: &Catalog, file: &DataFileRef) -> Result<()> {
    let Some(seq) = file.first_commit else {
        return catalog.store_dir.open(file.name.clone(), file.id, MappingPriority::Keys)?.check();
    };
    PackCheck { catalog, thorough: false, report: &mut |error, _, _| Err(error) }
        .file_of(seq)
        .map(drop)
}

/// Checks at least these bytes of a file, and returns whether that took a check of all of it. For
/// whole members of a pack it does not, so what a pack has gained costs only its own size.
#[cfg(feature = "remote")]
pub(crate) fn check_part(
    catalog: &Catalog,
    file: &DataFileRef,
    part: std::ops::Range<u64>,
) -> Result<bool> {
    let (dir, identity) = (&catalog.store_dir.dir, catalog.manifest.identity);
    let pack = file.first_commit.and_then(|seq| catalog.packs.find(seq)).map(Pack::record);
    if let Some(record) = pack.filter(|record| part.start > 0 && part.end <= record.len) {
        let reader =
            FileReader::open(dir, file.name.clone(), catalog.store_dir.io, MappingPriority::Keys)?;
        let (members, mut end) = (reader.slice(0, part.end), part.start);
        for step in Frames::adjacent(&members, record.id, part.start) {
            let Ok(Step::Frame(offset, frame)) = step else { break };
            let check = || UpdateFile::open(&members, identity, offset, frame)?.check();
            if !frame.is_marker() && check().is_err() {
                break;
            }
            end = offset + frame.member_len();
        }
        if end == part.end {
            return Ok(false);
        }
    }
    check_file(catalog, file).map(|()| true)
}

/// Each file is opened anew, so no earlier check is trusted.
pub(super) struct PackCheck<'a> {
    pub catalog: &'a Catalog,
    /// Whether each key is also looked up.
    pub thorough: bool,
    /// Takes each thing that is wrong, with the commits whose values it may cost. Its error ends the check.
    pub report: &'a mut dyn FnMut(Error, Cost, Option<SeqRange>) -> Result<()>,
}

impl PackCheck<'_> {
    /// Checks the file that holds the commit `seq`, and returns how many bytes that has.
    pub fn file_of(&mut self, seq: SeqNo) -> Result<u64> {
        self.file(self.catalog.packs.find(seq).map(Pack::record), seq)
    }

    /// The same for a listed pack.
    pub fn pack(&mut self, record: &PackRecord) -> Result<u64> {
        self.file(Some(record), record.first)
    }

    fn file(&mut self, record: Option<&PackRecord>, first: SeqNo) -> Result<u64> {
        let (store_dir, last) =
            (&self.catalog.store_dir, record.map_or(first, |record| record.last));
        let address = record.map_or(PackAddress::Format1(first), |record| record.address);
        let reader = match FileReader::open(
            &store_dir.dir,
            address.name(),
            store_dir.io,
            MappingPriority::Keys,
        ) {
            Ok(reader) => reader,
            Err(error) => return self.lose(error, SeqRange { first, last }).map(|()| 0),
        };
        match record.filter(|_| !matches!(address, PackAddress::Format1(_))) {
            Some(record) => {
                let reader = reader.slice(0, record.file_len());
                self.members(&reader, record).map(|()| reader.len())
            }
            None => {
                let update = DataFile::open(reader.clone())
                    .and_then(|file| UpdateFile::of_format1(file, first));
                self.update(update, first).map(|()| reader.len())
            }
        }
    }

    fn members(&mut self, reader: &FileReader, record: &PackRecord) -> Result<()> {
        let (pack, members) = (Pack::new(*record, false), reader.slice(0, record.len));
        if let Err(error) = pack.check_header(reader) {
            self.spare(error)?;
        }
        let (mut next, mut gap, mut read_until, mut has_bad_table) = (record.first, None, 0, false);
        for step in Frames::all(&members, Some(record.id), FIRST_MEMBER) {
            let (offset, frame) = match step {
                Ok(Step::Frame(_, frame)) if frame.is_marker() => continue,
                Ok(Step::Frame(offset, frame)) if (next..=record.last).contains(&frame.seq) => {
                    (offset, frame)
                }
                Ok(
                    Step::Frame(offset, _) | Step::Gap(std::ops::Range { start: offset, .. }, _),
                ) => {
                    gap.get_or_insert(
                        reader.corrupt(format!("no update file starts at offset {offset}")),
                    );
                    continue;
                }
                Err(error) => {
                    gap = Some(error);
                    break;
                }
            };
            if offset >= read_until {
                reader.read_ahead(offset, 2 * READ_AHEAD as usize);
                read_until = offset + READ_AHEAD;
            }
            self.missing(reader, gap.take(), next, frame.seq)?;
            next = frame.seq.next();
            self.update(
                UpdateFile::salvage(&members, self.catalog.manifest.identity, offset, frame),
                frame.seq,
            )?;
            let listed = || pack.search_table(reader, frame.seq).map_err(Error::from);
            match record.has_table.then(listed) {
                Some(Err(error)) if !error.is_corrupt() => self.spare(error)?,
                Some(listed) => has_bad_table |= listed.ok().flatten() != Some(offset),
                None => {}
            }
        }
        self.missing(reader, gap, next, record.last.next())?;
        if has_bad_table {
            let cost = Cost::Repairable(format!(
                "some values cannot be read, but with `repair` {NOTHING_LOST}"
            ));
            let all = SeqRange { first: record.first, last: record.last };
            (self.report)(reader.corrupt("its table of members is damaged"), cost, Some(all))?;
        }
        Ok(())
    }

    /// Reports a stretch in which no member was found for the commits from `first` to below `end`.
    fn missing(
        &mut self,
        reader: &FileReader,
        gap: Option<Error>,
        first: SeqNo,
        end: SeqNo,
    ) -> Result<()> {
        let range = SeqRange { first, last: SeqNo(end.0 - 1) };
        if first < end && self.catalog.commits_in(range).next().is_some() {
            return self
                .lose(gap.unwrap_or_else(|| reader.corrupt("it lacks update files")), range);
        }
        gap.map_or(Ok(()), |error| self.spare(error))
    }

    fn update(&mut self, update: Result<UpdateFile>, seq: SeqNo) -> Result<()> {
        let (catalog, only) = (self.catalog, SeqRange { first: seq, last: seq });
        let is_live = catalog.commits_in(only).next().is_some();
        // If the index that names the version is damaged, that is reported with the index.
        let update =
            update.and_then(|update| match is_live.then(|| catalog.commit_with_seq(seq)) {
                Some(Ok(meta)) if meta != *update.meta() => {
                    Err(update.data.source.corrupt("another file has taken its place"))
                }
                _ => Ok(update),
            });
        let update = match update {
            Ok(update) => update,
            Err(error) if is_live => return self.lose(error, only),
            Err(error) => return self.spare(error),
        };
        update.check_with(self.thorough, |error, cost| {
            let reported =
                if is_live { (self.report)(error, cost, Some(only)) } else { self.spare(error) };
            reported.map_or_else(ControlFlow::Break, ControlFlow::Continue)
        })
    }

    fn lose(&mut self, error: Error, range: SeqRange) -> Result<()> {
        let mut versions =
            self.catalog.commits_in(range).map(|seq| self.catalog.version_of(seq).ok());
        let whose = match (versions.next().flatten(), versions.next_back().flatten()) {
            (Some(first), Some(last)) => format!("versions {first} to {last}"),
            (Some(only), None) => format!("version {only}"),
            _ => "its versions".to_owned(),
        };
        (self.report)(
            error,
            Cost::Loss(format!("the values that {whose} wrote are lost")),
            Some(range),
        )
    }

    /// Reports damage to bytes that no version needs.
    fn spare(&mut self, error: Error) -> Result<()> {
        (self.report)(error, Cost::Repairable(NOTHING_LOST.to_owned()), None)
    }
}
