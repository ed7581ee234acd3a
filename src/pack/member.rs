//! One update file: written for a place in a pack, and read from it.

use std::ops::ControlFlow;

use super::frame::{FILL, FIRST_MEMBER, FRAME_LEN, Frame, PackHeader};
use crate::error::{Error, Result};
use crate::fs::{FileReader, FileWriter, FinishedFile, Handle};
use crate::table::envelope::{self, KNOWN_FEATURES};
use crate::table::{Body, CommitMeta, Cost, DataFile, Directory, SeqNo, StoreIdentity, UpdateRole};

/// A small member up to this size is read with one call.
const LOAD_BYTES: u64 = 1 << 20;

/// Leaves room for a pack's header and a frame, so that the member can become a pack as it lies.
pub(crate) fn start_member(sink: &mut FileWriter) -> Result<()> {
    sink.write(&[0; FIRST_MEMBER as usize])?;
    sink.set_origin();
    Ok(sink.write(&[0; FRAME_LEN as usize])?)
}

/// The bytes that follow a member's body, with room for its spare frame.
pub(super) fn ending(frame: &Frame, directory: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity((frame.member_len() - frame.directory_at) as usize);
    (0..if frame.is_small { 1 } else { 2 }).for_each(|_| bytes.extend_from_slice(directory));
    bytes.resize((frame.fill_end() - frame.directory_at) as usize, FILL);
    bytes.resize((frame.member_len() - frame.directory_at) as usize, 0);
    bytes
}

/// Passes the frames of the member at `offset` to `put`, each with its offset in the member.
pub(super) fn put_frames(
    frame: &Frame,
    offset: u64,
    mut put: impl FnMut(&[u8], u64) -> Result<()>,
) -> Result<()> {
    put(&frame.encode(offset), 0)?;
    if frame.is_small {
        return Ok(());
    }
    put(&Frame { is_spare: true, ..*frame }.encode(offset + frame.fill_end()), frame.fill_end())
}

/// A frame that has yet to be given its pack.
pub(super) fn unplaced_frame(
    seq: SeqNo,
    directory_at: u64,
    directory: &[u8],
    required: u32,
    is_small: bool,
) -> Result<Frame> {
    let (size, limit) = (directory.len() as u64, u32::MAX.into());
    let too_large = |_| Error::TooLarge { what: "directory of the update file", size, limit };
    Ok(Frame {
        seq,
        directory_at,
        directory_len: u32::try_from(size).map_err(too_large)?,
        directory_crc: crc32fast::hash(directory),
        required: required as u16,
        is_small,
        ..Frame::marker(0, SeqNo::EMPTY)
    })
}

/// A finished update file that has no place yet.
#[derive(Debug)]
pub(crate) struct NewMember {
    /// The member starts at [`FIRST_MEMBER`] in it.
    file: FinishedFile,
    frame: Frame,
}

impl NewMember {
    /// Ends a body that was begun with [`start_member`], and gives its directory back.
    pub fn finish(body: Body, seq: SeqNo, is_small: bool) -> Result<(Self, Directory)> {
        let Body { mut sink, directory, required } = body;
        let bytes = directory.encode();
        let frame = unplaced_frame(seq, sink.position(), &bytes, required, is_small)?;
        sink.write(&ending(&frame, &bytes))?;
        Ok((Self { file: sink.finish(&[])?, frame }, directory))
    }

    /// Its frame, with no pack yet.
    pub fn frame(&self) -> Frame {
        self.frame
    }

    /// Whether it was too large for memory, and lies in a temporary file.
    pub fn is_on_disk(&self) -> bool {
        matches!(self.file, FinishedFile::File(..))
    }

    /// Writes it at `offset` in a pack, with `frame`. The first member brings the pack's header.
    /// A member that is in memory takes one call.
    pub fn write(
        &mut self,
        pack: &Handle,
        header: &PackHeader,
        frame: &Frame,
        offset: u64,
    ) -> Result<()> {
        let start = if offset == FIRST_MEMBER { 0 } else { FIRST_MEMBER };
        self.write_frames(header, frame, offset)?;
        match &self.file {
            FinishedFile::Memory(bytes) => {
                pack.write_at(&bytes[start as usize..], offset + start - FIRST_MEMBER)
            }
            FinishedFile::File(_, handle) => {
                let mut buf = Vec::new();
                let end = FIRST_MEMBER + frame.member_len();
                (start..end).step_by(LOAD_BYTES as usize).try_for_each(|at| {
                    buf.resize(LOAD_BYTES.min(end - at) as usize, 0);
                    handle.read_at(&mut buf, at)?;
                    pack.write_at(&buf, offset + at - FIRST_MEMBER)
                })
            }
        }
    }

    /// Makes it a pack of its own, in a temporary file that is not yet synced.
    pub fn into_pack(mut self, header: &PackHeader, frame: &Frame) -> Result<FinishedFile> {
        self.write_frames(header, frame, FIRST_MEMBER).map(|()| self.file)
    }

    fn write_frames(&mut self, header: &PackHeader, frame: &Frame, offset: u64) -> Result<()> {
        let mut put = |bytes: &[u8], at: u64| match &mut self.file {
            FinishedFile::Memory(file) => {
                file[at as usize..][..bytes.len()].copy_from_slice(bytes);
                Ok(())
            }
            FinishedFile::File(_, handle) => handle.write_at(bytes, at),
        };
        if offset == FIRST_MEMBER {
            put(&header.encode(), 0)?;
        }
        put_frames(frame, offset, |bytes, at| put(bytes, FIRST_MEMBER + at))
    }
}

/// An open update file, of either format.
#[derive(Debug)]
pub(crate) struct UpdateFile {
    pub data: DataFile,
    pub role: UpdateRole,
    /// Its offset in its pack, and its frame. A file of format 1 has neither.
    pub place: Option<(u64, Frame)>,
}

impl UpdateFile {
    /// A file of format 1, which must be that of the commit `seq`.
    pub fn of_format1(data: DataFile, seq: SeqNo) -> Result<Self> {
        Self::new(data, seq, None)
    }

    /// The member at `offset`, which must be whole in length and have a good first directory.
    pub fn open(
        pack: &FileReader,
        identity: StoreIdentity,
        offset: u64,
        frame: Frame,
    ) -> Result<Self> {
        pack.check_range(offset, frame.member_len())?;
        if frame.is_spare {
            return Err(pack.corrupt(format!("the frame at offset {offset} fails its checksum")));
        }
        Self::from_copy(pack, identity, offset, frame, 0)
    }

    /// What is left of the member at `offset`.
    pub fn salvage(
        pack: &FileReader,
        identity: StoreIdentity,
        offset: u64,
        frame: Frame,
    ) -> Result<Self> {
        match Self::from_copy(pack, identity, offset, frame, 0) {
            Err(error) if error.is_corrupt() && !frame.is_small => {
                Self::from_copy(pack, identity, offset, frame, 1).or(Err(error))
            }
            opened => opened,
        }
    }

    fn from_copy(
        pack: &FileReader,
        identity: StoreIdentity,
        offset: u64,
        frame: Frame,
        copy: u64,
    ) -> Result<Self> {
        let unknown = u32::from(frame.required) & !KNOWN_FEATURES;
        if unknown != 0 {
            let detail = format!("the unknown feature bits {unknown:#x}");
            return Err(Error::UnsupportedFormat { path: pack.path(), detail });
        }
        let mut source = pack.slice(offset, frame.member_len());
        if frame.is_small && source.len() <= LOAD_BYTES {
            source = source.loaded()?;
        }
        let (len, mut buf) = (frame.directory_len, Vec::new());
        let bytes =
            source.read(frame.directory_at + copy * u64::from(len), len as usize, &mut buf)?;
        let directory = (crc32fast::hash(bytes) == frame.directory_crc)
            .then(|| {
                Directory::decode_member(identity, frame.durable_upto, bytes, frame.directory_at)
            })
            .flatten()
            .filter(|directory| frame.is_small || directory.is_hashed());
        let Some(directory) = directory else {
            return Err(
                pack.corrupt(format!("the update file at offset {offset} has no good directory"))
            );
        };
        Self::new(DataFile::member(directory, source), frame.seq, Some((offset, frame)))
    }

    fn new(data: DataFile, seq: SeqNo, place: Option<(u64, Frame)>) -> Result<Self> {
        let fits = |role: &&UpdateRole| {
            (role.meta.seq(), role.meta.id) == (seq, data.id())
                && role.parent < seq
                && role.durable_upto <= seq
        };
        match data.as_update().filter(fits).cloned() {
            Some(role) => Ok(Self { data, role, place }),
            None => Err(data.source.corrupt("another file has taken its place")),
        }
    }

    pub fn meta(&self) -> &CommitMeta {
        &self.role.meta
    }

    pub fn is_small(&self) -> bool {
        self.place.is_some_and(|(_, frame)| frame.is_small)
    }

    /// Whether it names `parent` as the version before it.
    pub fn follows(&self, parent: &CommitMeta) -> bool {
        let meta = self.meta();
        (self.role.parent, self.role.parent_id) == (parent.seq(), parent.id)
            && meta.ordinal() == parent.ordinal() + 1
            && meta.position.totals.bytes > parent.position.totals.bytes
            && (meta.version() > parent.version() || parent.seq() == SeqNo::EMPTY)
    }

    /// Fails with the first thing that is wrong with its bytes.
    pub fn check(&self) -> Result<()> {
        self.check_with(false, |error, _| ControlFlow::Break(error))
    }

    /// As [`DataFile::check_with`], and for its envelope too.
    pub fn check_with(
        &self,
        thorough: bool,
        mut report: impl FnMut(Error, Cost) -> ControlFlow<Error>,
    ) -> Result<()> {
        if let Err(error) = self.check_envelope()
            && let ControlFlow::Break(error) =
                report(error, Cost::Repairable("nothing is lost".to_owned()))
        {
            return Err(error);
        }
        self.data.check_with(thorough, report)
    }

    fn check_envelope(&self) -> Result<()> {
        let source = &self.data.source;
        let Some((offset, frame)) = self.place else { return envelope::open(source).map(drop) };
        let (frame, mut buf) = (Frame { is_spare: false, ..frame }, Vec::new());
        let mut has = |bytes: &[u8], at: u64| {
            if source.read(at, bytes.len(), &mut buf)? == bytes {
                return Ok(());
            }
            Err(source.corrupt(format!(
                "the update file at offset {offset} has a damaged frame or directory"
            )))
        };
        put_frames(&frame, offset, &mut has)?;
        let directory = source
            .read(frame.directory_at, frame.directory_len as usize, &mut Vec::new())?
            .to_vec();
        has(
            &ending(&frame, &directory)[..(frame.fill_end() - frame.directory_at) as usize],
            frame.directory_at,
        )
    }
}
