//! Makes the checksums of a file right, as far as its fields say where they lie.
//!
//! This follows `design/format.md` and shares no code with the parsers, so it also accepts layouts
//! that they must refuse. `None` means that there is no more to seal.

use std::iter::successors;
use std::ops::Range;

use twox_hash::XxHash3_64;

pub const HEADER: usize = 64;
pub const ID: Range<usize> = 24..40;
const PAGE: usize = 4096;
const CHUNK: usize = 65_536;
const PACK: usize = 6;
const FRAME: usize = 48;

/// Takes at least a header. What follows the directory gives way to the spare copies.
pub fn seal(mut file: Vec<u8>) -> Vec<u8> {
    file[..8].copy_from_slice(b"VARVEMAP");
    if little(&file[20..24]) == PACK {
        seal_pack(&mut file);
        return file;
    }
    let directory =
        span(little(&file[40..48]), little(&file[48..56]), &file).filter(|at| at.start >= HEADER);
    if let Some(directory) = &directory {
        file.truncate(directory.end);
        let bytes = file.split_off(directory.start);
        seal_tables(&mut file, &mut Fields(&bytes));
        file[56..60].copy_from_slice(&crc(0, &bytes));
        file.extend([&bytes[..], &bytes].concat());
    }
    let header_crc = crc(0, &file[..60]);
    file[60..HEADER].copy_from_slice(&header_crc);
    if directory.is_some() {
        file.extend_from_within(..HEADER);
    }
    file
}

fn seal_pack(pack: &mut [u8]) -> Option<()> {
    let identity_crc = crc(0, pack.get(HEADER..2 * HEADER)?);
    pack[56..60].copy_from_slice(&identity_crc);
    let header_crc = crc(0, &pack[..60]);
    pack[60..HEADER].copy_from_slice(&header_crc);
    let (id, mut at) = (pack[ID][..8].to_vec(), 2 * HEADER);
    // What does not start with the pack's id is its member table, or means nothing.
    while pack.get(at..at + FRAME)?.starts_with(&id) {
        let len = seal_member(&mut pack[at..], at);
        seal_frame(&mut pack[at..], at);
        at += len?;
    }
    Some(())
}

/// Seals all but the first frame of the member or marker at `offset`, and returns its length.
fn seal_member(member: &mut [u8], offset: usize) -> Option<usize> {
    let directory = span(little(&member[24..32]), little(&member[32..36]), member)?;
    if directory.is_empty() {
        return Some(FRAME);
    }
    let (bytes, is_small) = (member[directory.clone()].to_vec(), member[42] & 1 == 1);
    seal_update(&mut member[..directory.start], &mut Fields(&bytes));
    member[36..40].copy_from_slice(&crc(0, &bytes));
    if is_small {
        return Some((directory.end + 1).next_multiple_of(8));
    }
    let spare = span(directory.end, bytes.len(), member)?;
    let frame = span((spare.end + 1).next_multiple_of(8), FRAME, member)?;
    member[spare].copy_from_slice(&bytes);
    member.copy_within(..FRAME, frame.start);
    member[frame.start + 42] |= 4;
    seal_frame(&mut member[frame.clone()], offset + frame.start);
    Some(frame.end)
}

fn seal_frame(frame: &mut [u8], offset: usize) {
    let checksum = crc((offset / 8) as u32, &frame[..44]);
    frame[44..FRAME].copy_from_slice(&checksum);
    frame[FRAME - 1] |= 0x80;
}

fn seal_update(member: &mut [u8], directory: &mut Fields) -> Option<()> {
    let id = little(Fields(directory.0).skip(8)?.numbers(4)?.0.get(..4)?) as u32;
    for _ in 0..directory.commit()?.numbers(1)?.skip(16)?.number()? {
        let table = Table::parse(directory, false)?;
        table.seal_values(member);
        table.seal_pages(member, id);
    }
    Some(())
}

fn seal_tables(file: &mut [u8], directory: &mut Fields) -> Option<()> {
    let (kind, id) = (little(&file[20..24]), little(&file[ID][..4]) as u32);
    directory.skip(24)?;
    match kind {
        1 => directory.commit()?.numbers(1)?.skip(16)?.numbers(1)?,
        2 => directory.numbers(4)?,
        3 => directory.blob()?.blob()?.numbers(2)?.commit()?,
        _ => return None,
    };
    for _ in 0..directory.number()? {
        let table = Table::parse(directory, kind != 1 && little(&file[8..12]) > 1)?;
        // An index has the checksums of values in other files.
        if kind != 2 {
            table.seal_values(file);
        }
        table.seal_pages(file, id);
    }
    Some(())
}

struct Table {
    offset: usize,
    len: usize,
    rows: usize,
    /// Where the first row starts in the table.
    rows_at: usize,
    /// How many rows share a page with their values, or 0.
    page_rows: usize,
    key_width: usize,
    row_width: usize,
    /// The base of each column, and its bytes among the columns.
    columns: Vec<(usize, Range<usize>)>,
}

impl Table {
    fn parse(directory: &mut Fields, is_extended: bool) -> Option<Self> {
        let (offset, rows, buckets) = (directory.small()?, directory.small()?, directory.small()?);
        let (history, overflow) = (directory.small()?, directory.small()?);
        let key_width = directory.blob()?.numbers(1)?.small()?;
        let (mut columns, mut width) = (Vec::new(), 0);
        for _ in 0..8 {
            let (base, bytes) =
                (directory.number()?, directory.number().filter(|bytes| *bytes <= 8)?);
            columns.push((base, width..width + bytes));
            width += bytes;
        }
        let (mut page_rows, mut lifespans) = (0, 0);
        if is_extended {
            page_rows = directory.small()?;
            if directory.number()? == 1 {
                directory.skip(16)?;
                let levels = successors(Some(rows.div_ceil(64)), |nodes| Some(nodes.div_ceil(16)));
                lifespans = levels.take_while(|nodes| *nodes > 1).sum();
            }
        }
        let (fences_end, row_width) = (64 * buckets + 8 * rows.div_ceil(16), key_width + width);
        let (rows_at, rows_len) = match page_rows {
            0 => (fences_end, rows * row_width),
            _ => (fences_end.next_multiple_of(PAGE), rows.div_ceil(page_rows) * PAGE),
        };
        let len = rows_at + rows_len + history * columns[3].1.end + overflow + 16 * lifespans;
        Some(Self { offset, len, rows, rows_at, page_rows, key_width, row_width, columns })
    }

    /// Where a row's columns start in the file.
    fn columns_at(&self, row: usize) -> usize {
        let page = row.checked_div(self.page_rows).unwrap_or(0);
        let in_page = (row - page * self.page_rows) * self.row_width;
        self.offset + self.rows_at + page * PAGE + in_page + self.key_width
    }

    fn seal_values(&self, file: &mut [u8]) -> Option<()> {
        let width = self.columns[7].1.end;
        for at in (0..self.rows.min(1000)).map(|row| self.columns_at(row)) {
            let row = &file[span(at, width, file)?];
            let [offset, size] = [1, 2].map(|column| {
                let (base, bytes) = self.columns[column].clone();
                base.wrapping_add(little(&row[bytes]))
            });
            let Some(value) = span(offset, size >> 3, file) else { continue };
            let checksum = match size & 7 {
                1 | 2 => Some(XxHash3_64::oneshot(&file[value]) as u32),
                3 | 4 => seal_chunks(&mut file[value]),
                _ => None,
            };
            if let Some(checksum) = checksum {
                let (base, bytes) = self.columns[3].clone();
                let distance = u64::from(checksum.wrapping_sub(base as u32)).to_le_bytes();
                file[at..][bytes.clone()].copy_from_slice(&distance[..bytes.len()]);
            }
        }
        Some(())
    }

    fn seal_pages(&self, file: &mut [u8], id: u32) -> Option<()> {
        let table = span(self.offset, self.len, file)?;
        let (mut listed_at, mut rows_left) = (table.end, self.rows);
        for at in table.clone().step_by(PAGE) {
            let (mut covered, mut place) = (at..table.end.min(at + PAGE), listed_at);
            let rows = rows_left.min(self.page_rows);
            if at >= self.offset + self.rows_at && rows > 0 {
                covered = span(at, rows * self.row_width, file)?;
                (place, rows_left) = (covered.end, rows_left - rows);
            } else {
                listed_at += 4;
            }
            let crc = crc(id.wrapping_add(at as u32), &file[covered]);
            let place = span(place, 4, file)?;
            file[place].copy_from_slice(&crc);
        }
        Some(())
    }
}

/// Returns the checksum for the value's row.
fn seal_chunks(value: &mut [u8]) -> Option<u32> {
    let (rest, trailer) = value.split_last_chunk_mut::<12>()?;
    let (count, salt) = (little(&trailer[..8]).div_ceil(CHUNK), little(&trailer[8..]) as u32);
    if let Some(list_at) = rest.len().checked_sub(12 * count) {
        let ((chunks, list), mut start) = (rest.split_at_mut(list_at), 0);
        for (index, item) in (0..).zip(list.chunks_mut(12)) {
            let end = little(&item[..8]);
            if let Some(chunk) = chunks.get(start..end) {
                item[8..].copy_from_slice(&crc(salt.wrapping_add(index), chunk));
            }
            start = end;
        }
    }
    Some(crc32fast::hash(trailer))
}

/// The rest of a directory. Only numbers are read, and all else is passed over.
struct Fields<'a>(&'a [u8]);

impl Fields<'_> {
    fn number(&mut self) -> Option<usize> {
        let len = self.0.iter().take(10).position(|byte| *byte < 0x80)? + 1;
        let bytes = self.0.split_off(..len)?;
        Some(bytes.iter().rev().fold(0, |number, byte| number << 7 | usize::from(byte & 0x7F)))
    }

    /// A number that a file of the fuzzer's size can use, and whose products cannot overflow.
    fn small(&mut self) -> Option<usize> {
        self.number().filter(|number| *number < 1 << 24)
    }

    fn skip(&mut self, len: usize) -> Option<&mut Self> {
        self.0.split_off(..len).map(|_| self)
    }

    fn numbers(&mut self, count: usize) -> Option<&mut Self> {
        (0..count).try_for_each(|_| self.number().map(drop)).map(|()| self)
    }

    fn blob(&mut self) -> Option<&mut Self> {
        let len = self.number()?;
        self.skip(len)
    }

    fn commit(&mut self) -> Option<&mut Self> {
        let has_tag =
            self.skip(8)?.numbers(4)?.skip(16)?.numbers(2)?.skip(4)?.numbers(1)?.number()?;
        if has_tag == 1 { self.blob() } else { Some(self) }
    }
}

fn span(at: usize, len: usize, file: &[u8]) -> Option<Range<usize>> {
    at.checked_add(len).filter(|end| *end <= file.len()).map(|end| at..end)
}

fn little(bytes: &[u8]) -> usize {
    bytes.iter().rev().fold(0, |number, byte| number << 8 | usize::from(*byte))
}

fn crc(salt: u32, bytes: &[u8]) -> [u8; 4] {
    let mut hasher = crc32fast::Hasher::new_with_initial(salt);
    hasher.update(bytes);
    hasher.finalize().to_le_bytes()
}
