//! Files whose checksums are right, and whose fields are impossible or come from a newer format.

use std::path::Path;

use super::sample::{
    SAVED, STORE, Sample, assert_corrupt, contents, dir, options, path, repair, replace, says,
};
use crate::catalog::Manifest;
use crate::catalog::names::MANIFEST;
use crate::fs::sim::SimDisk;
use crate::fs::{FileWriter, FinishedFile};
use crate::pack::{FIRST_MEMBER, Frame, PackRecord};
use crate::table::envelope::{self, FORMAT, HEADER_LEN, Header};
use crate::table::wire::{Encode, salted_crc};
use crate::table::{DataFileWriter, Entry};
use crate::{Compression, Error, Io, Result};

/// Lengths that no allocation could satisfy, on both sides of the parsers' limits.
const HUGE: [u64; 3] = [1 << 60, (1 << 60) - 1, 1 << 45];

const FRAME_LEN: usize = 48;

/// Puts `field` at this offset in both headers.
fn with_field(file: &[u8], at: usize, field: &[u8]) -> Vec<u8> {
    let mut header = file[..HEADER_LEN].to_vec();
    header[at..at + field.len()].copy_from_slice(field);
    let crc = crc32fast::hash(&header[..60]);
    header[60..].copy_from_slice(&crc.to_le_bytes());
    // A pack's header has no spare copy.
    let end = &file[file.len() - HEADER_LEN..];
    [
        &header[..],
        &file[HEADER_LEN..file.len() - HEADER_LEN],
        if *end == file[..HEADER_LEN] { &header[..] } else { end },
    ]
    .concat()
}

/// A copy of the disk on which the pack `name`, of one member, has this body and this directory.
/// The manifest says how long it is.
fn with_member(sample: &Sample, name: &str, body: &[u8], directory: &[u8]) -> SimDisk {
    let frame = Frame {
        directory_at: body.len() as u64,
        directory_len: directory.len() as u32,
        directory_crc: crc32fast::hash(directory),
        ..sample.members(name)[0].place.unwrap().1
    };
    let front = &sample.bytes(name)[..FIRST_MEMBER as usize];
    let mut pack =
        [front, &frame.encode(FIRST_MEMBER), &body[FRAME_LEN..], directory, directory].concat();
    pack.resize((pack.len() + 1).next_multiple_of(8), 0xFF);
    pack.extend(Frame { is_spare: true, ..frame }.encode(pack.len() as u64));

    let disk = sample.with(name, Some(&pack));
    let mut manifest = Manifest::read(&dir(&disk), MANIFEST).unwrap();
    let record = *manifest.packs.find(frame.seq).unwrap().record();
    assert!(
        manifest.packs.replace(&[record.address], PackRecord { len: pack.len() as u64, ..record })
    );
    replace(&disk, MANIFEST, Some(&manifest.encode()));
    disk
}

/// The body and the directory of an update file that `fill` writes in the place of that in `name`.
fn rewritten(
    sample: &Sample,
    name: &str,
    fill: impl FnOnce(&mut DataFileWriter),
) -> (Vec<u8>, Vec<u8>) {
    let original = sample.members(name).remove(0).data;
    let mut sink = FileWriter::new(&dir(&sample.disk), ".", 4096, 0);
    sink.write(&[0; FRAME_LEN]).unwrap();
    let mut writer = DataFileWriter::continuing(sink, original.id(), original.identity, 20);
    fill(&mut writer);
    let body = writer.into_body(original.role.clone()).unwrap();
    let FinishedFile::Memory(bytes) = body.sink.finish(&[]).unwrap() else { panic!() };
    (bytes, body.directory.encode())
}

/// A copy of the disk on which a file's directory is changed, and its header has the `optional` bits.
fn with_directory(
    sample: &Sample,
    name: &str,
    optional: u8,
    change: impl FnOnce(&mut Vec<u8>),
) -> SimDisk {
    let file = sample.bytes(name);
    if name.ends_with(".pack") {
        let frame = sample.members(name)[0].place.unwrap().1;
        let (body, rest) = file[FIRST_MEMBER as usize..].split_at(frame.directory_at as usize);
        let mut directory = rest[..frame.directory_len as usize].to_vec();
        change(&mut directory);
        let disk = with_member(sample, name, body, &directory);
        disk.damage(path(name), |pack| *pack = with_field(pack, 16, &[optional]));
        return disk;
    }
    let source =
        crate::fs::FileReader::in_memory(&dir(&sample.disk), name.to_owned(), file.clone());
    let (old, mut directory) = envelope::open(&source).unwrap();
    change(&mut directory);
    let header = Header::new(old.kind, old.id, old.required, old.directory_at, &directory).encode();
    let file = [
        &header,
        &file[HEADER_LEN..old.directory_at as usize],
        &envelope::ending(&header, &directory),
    ]
    .concat();
    sample.with(name, Some(&with_field(&file, 16, &[optional])))
}

/// The first error of opening the store and of reading it.
fn read(sample: &Sample, name: &str, bytes: &[u8], io: Io) -> Result<()> {
    let store = options(&sample.with(name, Some(bytes))).io(io).open(STORE)?;
    let answers = super::reads::read_all(&store, &sample.model);
    answers.into_iter().flatten().find_map(|answer| answer.error).map_or(Ok(()), Err)
}

/// The manifest, and one file of each kind whose directory a read needs.
fn one_of_each(sample: &Sample) -> [String; 4] {
    [MANIFEST, "updates", "index", "base"].map(|folder| sample.files_in(folder).pop().unwrap())
}

#[test]
fn a_huge_length_in_a_header_is_corrupt() {
    let sample = Sample::small(1);
    for name in one_of_each(&sample) {
        for (at, huge) in [40, 48].into_iter().flat_map(|at| HUGE.map(|huge| (at, huge))) {
            let bytes = with_field(&sample.bytes(&name), at, &huge.to_le_bytes());
            assert_corrupt(read(&sample, &name, &bytes, Io::Pread), &name);
            assert!(says(&repair(&sample.with(&name, Some(&bytes))).0, &name, ""));
        }
    }
}

#[test]
fn a_huge_number_anywhere_in_a_directory_is_harmless_or_corrupt() {
    let sample = Sample::small(1);
    for name in one_of_each(&sample) {
        let (mut len, mut refused) = (0, 0);
        with_directory(&sample, &name, 0, |directory| len = directory.len());
        for (at, huge) in (0..len).flat_map(|at| [(at, HUGE[0]), (at, HUGE[2])]) {
            let disk = with_directory(&sample, &name, 0, |directory| {
                directory.splice(at..=at, Vec::new().number(huge).clone());
            });
            let store = options(&disk).io(Io::Pread).read_only(true).open(STORE);
            match store.and_then(|store| store.snapshot().iter().try_for_each(|row| row.map(drop)))
            {
                Ok(()) => {}
                Err(Error::Corrupt { .. }) => refused += 1,
                Err(error) => panic!("{name} at {at}: {error}"),
            }
        }
        assert!(refused > len, "{name}: {refused} of {}", 2 * len);
    }
}

#[test]
fn a_huge_length_of_a_value_is_corrupt() {
    let sample = Sample::small(1);
    let name = sample.files_in("updates").pop().unwrap();
    let (plain, lz4, chunked, chunked_lz4) = (1, 2, 3, 4);
    for huge in HUGE {
        let block = Vec::new().number(huge).raw(b"\x10a").clone();
        let trailer = Vec::new().raw(&huge.to_le_bytes()).raw(&[0; 4]).clone();
        let cases = [
            (plain, &block, Some(huge)),
            (chunked, &trailer, Some(huge)),
            (lz4, &block, None),
            (chunked_lz4, &trailer, None),
        ];
        for (form, stored, stored_len) in cases {
            let (body, directory) = rewritten(&sample, &name, |writer| {
                let entry = writer.value(stored, Compression::None).unwrap();
                let checksum =
                    if form >= chunked { crc32fast::hash(stored) } else { entry.checksum };
                let size = stored_len.unwrap_or(entry.stored_len()) << 3 | form;
                writer.add(b"\0e", Entry { size, checksum, ..entry }).unwrap();
            });
            for io in [Io::Mmap, Io::Pread] {
                let store = options(&with_member(&sample, &name, &body, &directory))
                    .io(io)
                    .open(STORE)
                    .unwrap();
                assert_corrupt(store.get("e"), &name);
                assert_corrupt(store.snapshot().reader("e"), &name);
            }
        }
    }
}

#[test]
fn a_fence_that_sends_every_seek_to_the_start_is_corrupt_and_no_hang() {
    let sample = Sample::small(1);
    let name = sample.files_in("updates").pop().unwrap();
    let (mut body, directory) = rewritten(&sample, &name, |writer| {
        for key in [&b"\0a"[..], b"z\0a"] {
            let entry = writer.value(b"", Compression::None).unwrap();
            writer.add(key, entry).unwrap();
        }
    });
    // The one partition has one bucket and one page, whose checksum ends the body.
    let (start, crc_at) = (64, body.len() - 4);
    body[start + 64] = 0xff;
    let salt = (sample.members(&name)[0].data.id() as u32).wrapping_add(start as u32);
    let crc = salted_crc(salt, &body[start..crc_at]);
    body[crc_at..].copy_from_slice(&crc.to_le_bytes());

    let store = options(&with_member(&sample, &name, &body, &directory)).open(STORE).unwrap();
    assert_eq!(store.get("a").unwrap().unwrap(), b"");
    assert_corrupt(store.snapshot().keyspaces(), &name);
}

#[test]
fn a_file_from_a_newer_format_is_unsupported_and_nothing_is_changed() {
    let sample = Sample::small(1);
    for name in one_of_each(&sample) {
        for (at, field) in [(8, FORMAT + 1), (12, 1 << 20)] {
            let disk = sample
                .with(&name, Some(&with_field(&sample.bytes(&name), at, &field.to_le_bytes())));
            let before = contents(&disk);
            let scanned = options(&disk)
                .open(STORE)
                .and_then(|store| store.snapshot().iter().try_for_each(|row| row.map(drop)));
            let repaired = options(&disk).repair(Path::new(STORE), Path::new(SAVED)).map(drop);
            for result in [scanned, repaired] {
                let is_refused = matches!(&result, Err(Error::UnsupportedFormat { path: file, .. }) if *file == path(&name));
                assert!(is_refused, "{name}: {result:?}");
            }
            assert!(contents(&disk) == before, "{name}");
        }
    }
}

#[test]
fn an_optional_feature_and_its_bytes_are_passed_over() {
    let sample = Sample::small(1);
    for name in one_of_each(&sample) {
        let disk = with_directory(&sample, &name, 1, |directory| {
            directory.extend(b"from a later release")
        });
        let store = options(&disk).open(STORE).unwrap();
        sample.model.assert_is_in(&store, &name);
        assert!(store.verify().unwrap().is_ok(), "{name}");
    }
}
