//! One damaged value, in each form: it is an error, and nothing else is.

use std::io::{Read, Seek, SeekFrom};

use super::recorder::Recorder;
use super::sample::{
    STORE, Sample, assert_corrupt, flip_in, options, own_packs, path, repair, says,
};
use crate::fs::sim::SimDisk;
use crate::pack::FIRST_MEMBER;
use crate::table::{CHUNK, SeqRange};
use crate::tests::reference::{full_key, noise, put, rows_of};
use crate::{Compression, Error, Io};

/// A store whose version 2 sets `k` to `value`, over an older value and beside other keys.
fn holding(value: &[u8], compression: Compression) -> Sample {
    let (disk, mut model) = (SimDisk::new(1), Recorder::default());
    let store = own_packs(&disk).compression(compression).open(STORE).unwrap();
    model.commit(&store, 1, [put("", "a", "a1"), put("", "k", "older")]);
    model.commit(&store, 2, [put("", "j", "j2"), put("", "k", value), put("", "l", "l2")]);
    model.commit(&store, 3, [put("", "z", "z3")]);
    drop(store);
    Sample { disk, model }
}

/// A short value and a long one, stored as they are and with LZ4. Each holds the first bytes.
fn forms() -> impl Iterator<Item = (Vec<u8>, Vec<u8>, Compression)> {
    let marker = noise(1, 40);
    let values = [100, 2 * CHUNK].map(|len| [&vec![b'x'; len], &marker[..], &[b'y'; 100]].concat());
    let each = |value: Vec<u8>| {
        [Compression::None, Compression::Lz4].map(|how| (noise(1, 40), value.clone(), how))
    };
    values.into_iter().flat_map(each)
}

#[test]
fn one_damaged_value_leaves_the_others_and_repair_lists_it() {
    for (marker, value, compression) in forms() {
        let Sample { disk, model } = holding(&value, compression);
        let name = flip_in(&disk, &marker);
        let mut rest = model.commits()[2].rows.clone();
        rest.remove(&full_key("", "k"));
        for io in [Io::Mmap, Io::Pread] {
            let store = options(&disk).io(io).open(STORE).unwrap();
            assert_corrupt(store.get("k"), &name);
            rest.iter().for_each(|((_, key), value)| {
                assert_eq!(store.get(key).unwrap().unwrap(), value[..])
            });
            assert_eq!(store.snapshot_at(1).unwrap().get("k").unwrap().unwrap(), b"older");
            assert!(says(&store.verify().unwrap(), &name, "key \"k\""));
        }
        let (report, saved) = repair(&disk);
        assert!(says(&report, &name, "key \"k\" is lost, so version 2 deletes it"), "{report:?}");
        assert_eq!(rows_of(&saved.snapshot()), rest);
        assert_eq!(rows_of(&saved.snapshot_at(1).unwrap()), model.commits()[0].rows);
        assert!(saved.verify().unwrap().is_ok());
    }
}

#[test]
fn a_merge_reports_a_damaged_value_and_goes_on_without_blessing_it() {
    for (marker, value, compression) in forms() {
        let Sample { disk, .. } = holding(&value, compression);
        let name = flip_in(&disk, &marker);
        let store = options(&disk).open(STORE).unwrap();
        store.cleanup(3).unwrap();
        store.compact().unwrap();
        let stats = store.stats();
        assert!(stats.background_error.unwrap().contains(&name));
        assert_eq!(stats.update_files, 0);
        assert!(matches!(store.get("k"), Err(Error::Corrupt { .. })));
        assert_eq!(store.get("l").unwrap().unwrap(), b"l2");
        assert!(!store.verify().unwrap().is_ok());
    }
}

#[test]
fn a_flip_of_any_stored_byte_of_a_compressed_or_chunked_value_is_corrupt() {
    for (_, value, compression) in forms() {
        let sample = holding(&value, compression);
        let name = &sample.files_in("updates")[1];
        let file = sample.members(name).remove(0).data;
        let entry = file.get(b"\0k", file.identity.hash(b"\0k"), SeqRange::ALL).unwrap().unwrap();
        let (start, len) = ((FIRST_MEMBER + entry.offset) as usize, entry.stored_len() as usize);
        assert_eq!(len < value.len(), compression == Compression::Lz4);
        // The last bytes hold the list of chunks. Of uncompressed chunks, a few bytes are enough.
        for at in (0..len)
            .filter(|at| compression == Compression::Lz4 || at + 200 > len || at % 9973 == 0)
        {
            let mut bytes = sample.bytes(name);
            bytes[start + at] ^= 1 << (at % 8);
            let io = [Io::Mmap, Io::Pread][at % 2];
            let store = options(&sample.with(name, Some(&bytes)))
                .io(io)
                .read_only(true)
                .open(STORE)
                .unwrap();
            assert_corrupt(store.get("k").map(drop), name);
        }
    }
}

#[test]
fn a_reader_gives_the_whole_chunks_and_no_byte_of_a_damaged_one() {
    let value = noise(3, 3 * CHUNK);
    let Sample { disk, .. } = holding(&value, Compression::None);
    let name = flip_in(&disk, &value[2 * CHUNK - 20..2 * CHUNK]);
    let store = options(&disk).open(STORE).unwrap();
    let (mut reader, mut bytes) = (store.snapshot().reader("k").unwrap().unwrap(), Vec::new());
    let error: Error = reader.read_to_end(&mut bytes).unwrap_err().downcast().unwrap();
    assert!(matches!(error, Error::Corrupt { path: file, .. } if file == path(&name)));
    assert!(bytes == value[..CHUNK]);

    bytes.clear();
    reader.seek(SeekFrom::Start(2 * CHUNK as u64)).unwrap();
    reader.read_to_end(&mut bytes).unwrap();
    assert!(bytes == value[2 * CHUNK..]);
}
