//! Sending segments, and finding those that a cut-off push has sent.
//!
//! A segment starts with a list of its pieces, so the next push can use it whatever has been
//! committed meanwhile.

use std::ops::Range;

use super::limits::Limits;
use super::local::Source;
use super::object::{BLOCK, Object, ObjectName, Reply, STORED_BLOCK, blocks_of};
use super::plan::{Piece, Plan, bundle};
use super::service::{PartedUpload, Service};
use super::state::{Extent, INLINE, Segment};
use super::window::Window;
use crate::error::Result;
use crate::fs::Handle;
use crate::table::wire::{Decoder, Encode};

/// A checkpoint starts with a random id, and so is told from a segment.
const MAGIC: [u8; 8] = *b"VARVESEG";
/// The magic, and the length of the list.
const PREAMBLE: u64 = 12;

pub(super) struct Uploader<'a> {
    pub service: &'a Service,
    pub source: &'a Source,
    pub limits: &'a Limits,
    /// The number of the manifest that this push builds on.
    pub parent: u64,
    pub report: &'a (dyn Fn(u64, u64) + Send + Sync),
}

/// What follows from a reply.
struct Sent {
    piece_bytes: u64,
    /// The upload that this was the last part of.
    ends: Option<PartedUpload>,
}

struct Transfer {
    window: Window<(), Sent>,
    done: u64,
    total: u64,
}

impl Uploader<'_> {
    /// Fills the gaps of the plan. Returns the bytes that the manifest must carry.
    pub fn send(&self, plan: &mut Plan) -> Result<Vec<u8>> {
        let gaps = plan.gaps();
        let total = gaps.iter().map(|piece| piece.len).sum();
        let mut transfer = Transfer { window: Window::new(), done: 0, total };
        (self.report)(0, total);
        let mut inline = Vec::new();
        if total <= self.limits.inline_bytes {
            Content::new(self.source, Vec::new(), &gaps).read(total, &mut inline)?;
            place(plan, &gaps, INLINE, 0);
            (self.report)(total, total);
            return Ok(inline);
        }
        for pieces in bundle(&gaps, self.limits) {
            let list = list_of(plan, &pieces);
            let (start, piece_bytes) = (list.len() as u64, pieces.iter().map(|it| it.len).sum());
            let object = Object { name: ObjectName::new(self.parent)?, len: start + piece_bytes };
            self.send_object(object, Content::new(self.source, list, &pieces), &mut transfer)?;
            plan.add_segment(Segment { object, piece_bytes });
            place(plan, &pieces, object.name.id, start);
        }
        while let Some(((), sent)) = transfer.window.pop()? {
            self.arrived(sent, &mut transfer);
        }
        Ok(inline)
    }

    fn send_object(
        &self,
        object: Object,
        mut content: Content,
        transfer: &mut Transfer,
    ) -> Result<()> {
        // The slack keeps an object of the usual size, with its list, in one request.
        let is_parted = object.len > self.limits.part_bytes + self.limits.part_bytes / 8;
        let mut parts =
            is_parted.then(|| self.service.begin_parts(object.name.path())).transpose()?;
        let step = if is_parted { self.limits.part_bytes / BLOCK } else { object.blocks() };
        for first in (0..object.blocks()).step_by(step as usize) {
            let blocks = first..object.blocks().min(first + step);
            let before = content.piece_bytes_read;
            let bytes = content.sealed(object, &blocks)?;
            let piece_bytes = content.piece_bytes_read - before;
            while let Some(((), sent)) = transfer.window.make_room(piece_bytes)? {
                self.arrived(sent, transfer);
            }
            let request = match &mut parts {
                Some(parts) => self.service.put_part(parts, bytes),
                None => self.service.put(object.name.path(), bytes),
            };
            let ends = parts.take_if(|_| blocks.end == object.blocks());
            transfer.window.push(request, piece_bytes, Sent { piece_bytes, ends });
        }
        Ok(())
    }

    fn arrived(&self, sent: Sent, transfer: &mut Transfer) {
        // Replies are taken in order, so all its earlier parts have arrived too.
        if let Some(parts) = sent.ends {
            let note = Sent { piece_bytes: 0, ends: None };
            transfer.window.push(self.service.end_parts(parts), 0, note);
        }
        transfer.done += sent.piece_bytes;
        (self.report)(transfer.done, transfer.total);
    }

    /// Uses what it can of the objects that were sent on top of the same manifest.
    pub fn adopt(&self, plan: &mut Plan, objects: &[Object]) -> Result<()> {
        let mut window = Window::new();
        for object in objects.iter().filter(|it| it.name.parent == self.parent && it.len > PREAMBLE)
        {
            while let Some((reply, object)) = window.make_room(BLOCK)? {
                self.adopt_one(plan, object, reply)?;
            }
            window.push(object.request(self.service, &(0..1)), BLOCK, *object);
        }
        while let Some((reply, object)) = window.pop()? {
            self.adopt_one(plan, object, reply)?;
        }
        Ok(())
    }

    fn adopt_one(&self, plan: &mut Plan, object: Object, first_block: Reply) -> Result<()> {
        let list = match self.read_list(object, first_block) {
            Err(error) if error.is_corrupt() => None,
            list => list?,
        };
        let Some(list) = list else { return Ok(()) };
        let start = PREAMBLE + list.len() as u64;
        let mut offset = start;
        let pieces = Decoder(&list).list(|input| {
            let (name, id) = (str::from_utf8(input.blob()?).ok()?, input.id()?);
            let (at, len) = (input.amount()?, input.amount()?);
            let extent = Extent { at, len, segment: object.name.id, offset };
            offset += len;
            (offset <= object.len).then(|| (plan.index_of(name, id), extent))
        });
        if let Some(pieces) = pieces.filter(|_| offset == object.len) {
            plan.add_segment(Segment { object, piece_bytes: object.len - start });
            for (file, extent) in pieces {
                file.inspect(|file| plan.fill(*file, extent));
            }
        }
        Ok(())
    }

    /// `None` if the object is gone, or is no segment.
    fn read_list(&self, object: Object, first_block: Reply) -> Result<Option<Vec<u8>>> {
        let Some(first) = object.checked(self.service, &(0..1), first_block)? else {
            return Ok(None);
        };
        let (mut preamble, mut list) = (Vec::new(), Vec::new());
        first.append(0..PREAMBLE, &mut preamble);
        let input = &mut Decoder(&preamble);
        let (Some(MAGIC), Some(len)) = (input.array(), input.array().map(u32::from_le_bytes))
        else {
            return Ok(None);
        };
        let range = PREAMBLE..PREAMBLE + u64::from(len);
        let fetched = match range.end {
            end if end > object.len => None,
            ..=BLOCK => Some(first),
            _ => object.fetch(self.service, &blocks_of(&range))?,
        };
        Ok(fetched.map(|fetched| {
            fetched.append(range, &mut list);
            list
        }))
    }
}

/// The start of a segment with these pieces.
fn list_of(plan: &Plan, pieces: &[Piece]) -> Vec<u8> {
    let mut list = Vec::new();
    list.number(pieces.len() as u64);
    for piece in pieces {
        let file = &plan.files[piece.file].file;
        list.blob(file.name.as_bytes()).id(file.id).number(piece.at).number(piece.len);
    }
    [&MAGIC[..], &(list.len() as u32).to_le_bytes(), &list].concat()
}

/// Notes that the pieces lie back to back from `offset` on.
fn place(plan: &mut Plan, pieces: &[Piece], segment: u64, mut offset: u64) {
    for piece in pieces {
        plan.fill(piece.file, Extent { at: piece.at, len: piece.len, segment, offset });
        offset += piece.len;
    }
}

/// Reads a list and the pieces after it as one stream.
struct Content<'a> {
    source: &'a Source,
    list: std::vec::IntoIter<u8>,
    pieces: &'a [Piece],
    /// The file of the first piece, and how much of that piece has been read.
    open: Option<(Handle, u64)>,
    piece_bytes_read: u64,
}

impl<'a> Content<'a> {
    fn new(source: &'a Source, list: Vec<u8>, pieces: &'a [Piece]) -> Self {
        Self { source, list: list.into_iter(), pieces, open: None, piece_bytes_read: 0 }
    }

    /// The stored bytes of the object's next blocks.
    fn sealed(&mut self, object: Object, blocks: &Range<u64>) -> Result<Vec<u8>> {
        let most = object.stored_len().min((blocks.end - blocks.start) * STORED_BLOCK);
        let mut out = Vec::with_capacity(most as usize);
        for block in blocks.clone() {
            let start = out.len();
            self.read(BLOCK, &mut out)?;
            object.seal_block(block, &mut out, start);
        }
        Ok(out)
    }

    /// Appends the next `len` bytes, or as many as are left.
    fn read(&mut self, len: u64, out: &mut Vec<u8>) -> Result<()> {
        let end = out.len() + len as usize;
        out.extend(self.list.by_ref().take(len as usize));
        while let Some(piece) = self.pieces.first().filter(|_| out.len() < end) {
            let (handle, done) = match &mut self.open {
                Some(open) => open,
                none => none.insert((
                    self.source.open_checked(piece.file, piece.at..piece.at + piece.len)?,
                    0,
                )),
            };
            let (start, len) = (out.len(), (piece.len - *done).min((end - out.len()) as u64));
            out.resize(start + len as usize, 0);
            handle.read_at(&mut out[start..], piece.at + *done)?;
            *done += len;
            self.piece_bytes_read += len;
            if *done == piece.len {
                (self.open, self.pieces) = (None, &self.pieces[1..]);
            }
        }
        Ok(())
    }
}
