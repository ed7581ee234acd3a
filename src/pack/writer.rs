//! Writing a pack whole, in a temporary file: for a repack, or for a new branch of the history.

use super::address::{PackAddress, UPDATES};
use super::file::Pack;
use super::frame::{FIRST_MEMBER, FRAME_LEN, Frame, PackHeader};
use super::member::{NewMember, UpdateFile, ending, put_frames, unplaced_frame};
use super::record::{PackRecord, table_entry};
use crate::error::{Error, Result};
use crate::fs::{Dir, FileReader, FinishedFile, Handle, TempFile};
use crate::table::StoreIdentity;

/// Copied members are written in pieces of this size.
const PIECE: u64 = 1 << 20;

/// No name leads to the pack before all of it is durable, so each member vouches for itself.
#[derive(Debug)]
pub(crate) struct PackWriter {
    dir: Dir,
    temp: TempFile,
    handle: Handle,
    header: PackHeader,
    /// `None` until the first member.
    record: Option<PackRecord>,
    table: Vec<u8>,
    /// The bytes from `written` on.
    buf: Vec<u8>,
    written: u64,
}

impl PackWriter {
    pub fn create(dir: &Dir, identity: StoreIdentity) -> Result<Self> {
        let header = PackHeader { id: dir.random()? as u64, identity };
        let (temp, handle) = TempFile::create(dir, UPDATES)?;
        Ok(Self {
            dir: dir.clone(),
            temp,
            handle,
            header,
            record: None,
            table: Vec::new(),
            buf: header.encode(),
            written: 0,
        })
    }

    pub fn len(&self) -> u64 {
        self.written + self.buf.len() as u64
    }

    /// Copies a member of another pack, or a file of format 1, that added `bytes` to the running
    /// total. Its body is copied unchecked, so that any damage stays visible.
    pub fn copy(
        &mut self,
        update: &UpdateFile,
        bytes: u64,
        proceed: impl Fn() -> Result<()>,
    ) -> Result<()> {
        let (source, mut buf) = (&update.data.source, Vec::new());
        let (frame, directory) = match (update.place, update.data.header) {
            (Some((_, frame)), _) => {
                let copy = |copy: u64| frame.directory_at + copy * u64::from(frame.directory_len);
                let mut directory = source.read(copy(0), frame.directory_len as usize, &mut buf)?;
                if crc32fast::hash(directory) != frame.directory_crc {
                    directory = source.read(copy(1), frame.directory_len as usize, &mut buf)?;
                }
                (frame, directory.to_vec())
            }
            (None, header) => {
                let (at, required) =
                    header.map_or((0, 0), |header| (header.directory_at, header.required));
                let directory = update.data.directory().encode();
                (
                    unplaced_frame(
                        update.meta().seq(),
                        at.max(FRAME_LEN),
                        &directory,
                        required,
                        false,
                    )?,
                    directory,
                )
            }
        };
        let (offset, frame) = self.place(frame, bytes)?;
        let mut frames = Vec::new();
        put_frames(&frame, offset, |bytes, _| {
            frames.push(bytes.to_vec());
            Ok(())
        })?;
        self.buf.extend_from_slice(&frames[0]);
        // The rest of a header of format 1 becomes padding.
        let body_at = if update.place.is_some() {
            FRAME_LEN
        } else {
            crate::table::envelope::HEADER_LEN as u64
        };
        let body_at = body_at.min(frame.directory_at);
        self.buf.resize(self.buf.len() + (body_at - FRAME_LEN) as usize, 0);
        for at in (body_at..frame.directory_at).step_by(PIECE as usize) {
            proceed()?;
            source.read_ahead(at, 2 * PIECE as usize);
            self.buf.extend_from_slice(source.read(
                at,
                PIECE.min(frame.directory_at - at) as usize,
                &mut buf,
            )?);
            if self.buf.len() as u64 >= PIECE {
                self.flush()?;
            }
        }
        self.buf.extend_from_slice(
            &ending(&frame, &directory)[..(frame.fill_end() - frame.directory_at) as usize],
        );
        self.buf.extend(frames.get(1).into_iter().flatten());
        Ok(())
    }

    /// Adds the commit after that of `before`, which is what the last call returned. Returns the
    /// pack as it can be read now, and the member's offset in it.
    pub fn append(
        &mut self,
        before: Option<&Pack>,
        mut member: NewMember,
        bytes: u64,
    ) -> Result<(Pack, u64)> {
        let (offset, frame) = self.place(member.frame(), bytes)?;
        // The first member brings the header with it.
        self.buf.clear();
        member.write(&self.handle, &self.header, &frame, offset)?;
        self.written = offset + frame.member_len();
        let pack = match before {
            Some(before) => before.extended(offset, &frame, bytes),
            None => Pack::starting(PackAddress::Packed(self.header.id), &frame, bytes),
        };
        let reader = FileReader::unopened(&self.dir, self.temp.name().to_owned(), self.written);
        Ok((pack.read_through(reader), offset))
    }

    /// Adds the member table, and returns the file, not yet synced. `None` if it has no member.
    pub fn finish(mut self) -> Result<Option<(FinishedFile, PackRecord)>> {
        let Some(mut record) = self.record else { return Ok(None) };
        record.has_table = record.members > 1;
        if record.has_table {
            self.buf.append(&mut self.table);
        }
        self.flush()?;
        Ok(Some((FinishedFile::File(self.temp, self.handle), record)))
    }

    /// Gives the next member its offset and its frame, and counts it.
    fn place(&mut self, frame: Frame, bytes: u64) -> Result<(u64, Frame)> {
        let (offset, id) = (self.len().max(FIRST_MEMBER), self.header.id);
        let frame = Frame {
            pack_id: id,
            durable_upto: frame.seq,
            is_last: false,
            is_spare: false,
            ..frame
        };
        let record = match self.record {
            None => *Pack::starting(PackAddress::Packed(id), &frame, bytes).record(),
            Some(old) => old.extended(offset, &frame, bytes),
        };
        let too_large = Error::TooLarge { what: "new pack", size: offset, limit: 8 << 32 };
        self.table.extend(table_entry(record.first, frame.seq, offset).ok_or(too_large)?);
        self.record = Some(record);
        Ok((offset, frame))
    }

    fn flush(&mut self) -> Result<()> {
        if !self.buf.is_empty() {
            self.handle.write_at(&self.buf, self.written)?;
            self.handle.write_back(self.written, self.buf.len() as u64);
            self.written += self.buf.len() as u64;
            self.buf.clear();
        }
        Ok(())
    }
}
