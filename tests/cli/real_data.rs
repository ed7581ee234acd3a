//! Real change logs, against digests that were computed without this project.
//! They are other people's data, so they lie beside the repository, in `../shared/data`.
//! `.ci/run` runs these tests where that folder exists.

use std::fs;
use std::path::Path;

use sha2::{Digest, Sha256};

use crate::sandbox::Sandbox;

fn count_files(path: &Path) -> usize {
    fs::read_dir(path).map_or(1, |list| list.map(|it| count_files(&it.unwrap().path())).sum())
}

fn check(file: &str, versions: usize) {
    let data = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/data");
    let expected = fs::read_to_string(data.join("expected.tsv")).expect("../shared/data");
    let sandbox = Sandbox::new();
    fs::copy(data.join(file), sandbox.path(file)).unwrap();
    sandbox.run(&format!("load s {file}")).ok();
    assert_eq!(sandbox.versions("s").len(), versions);
    let files = count_files(&sandbox.path("s"));
    assert!(files < 50, "{files} files");
    let dump = sandbox.run("dump s").ok();
    sandbox.pipe("load copy", &dump).ok();
    assert!(sandbox.run("dump copy").ok() == dump);

    let rows = expected.lines().filter_map(|line| line.strip_prefix(file));
    let rows: Vec<Vec<_>> = rows.map(|row| row.split_whitespace().collect()).collect();
    assert!(!rows.is_empty());
    for store in ["s", "copy"] {
        for row in &rows {
            let state = sandbox.run(&format!("scan {store} --hex --at {}", row[0])).ok();
            let digest = Sha256::digest(&state);
            let digest: String = digest.iter().map(|byte| format!("{byte:02x}")).collect();
            assert_eq!(row[1..], [state.lines().count().to_string(), digest]);
        }
    }
}

#[test]
#[ignore = "needs the change logs in ../shared/data"]
fn cardano_blocks_load_and_dump_to_the_expected_states() {
    check("cardano-utxo.jsonl", 1_777);
}

#[test]
#[ignore = "needs the change logs in ../shared/data"]
fn leveldb_commits_load_and_dump_to_the_expected_states() {
    check("leveldb-history.jsonl", 374);
}
