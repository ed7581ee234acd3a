//! `load` on what other projects' programs really write. `.ci/importers` installs those, and
//! runs these tests.

use std::collections::BTreeMap;
use std::fs;

use crate::sandbox::{Outcome, Sandbox};

/// Keys and values, as lower-case hex.
type Rows = BTreeMap<String, String>;

fn random_rows(seed: u64, byte: fn(&mut fastrand::Rng) -> u8) -> Rows {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut hex = |least| -> String {
        (0..random.usize(least..40)).map(|_| format!("{:02x}", byte(&mut random))).collect()
    };
    (0..300).map(|_| (hex(1), hex(0))).collect()
}

fn any_byte(random: &mut fastrand::Rng) -> u8 {
    random.u8(..)
}

#[track_caller]
fn assert_state(sandbox: &Sandbox, store: &str, rows: &Rows) {
    let lines: String = rows.iter().map(|(key, value)| format!("{key}\t{value}\n")).collect();
    assert_eq!(sandbox.run(&format!("scan {store} --hex")).ok(), lines);
}

#[track_caller]
fn tool(sandbox: &Sandbox, command: &str, input: &str) -> String {
    let (program, arguments) = command.split_once(' ').unwrap();
    Outcome::of(&mut sandbox.program(program, arguments), input.as_bytes()).exits(0)
}

/// Writes to the LMDB environment `env`. `settings` are lines of `mdb_load`'s header.
fn fill_lmdb<'a>(
    sandbox: &Sandbox,
    settings: &str,
    rows: impl IntoIterator<Item = (&'a String, &'a String)>,
) {
    fs::create_dir_all(sandbox.path("env")).unwrap();
    let rows: String = rows.into_iter().map(|(key, value)| format!(" {key}\n {value}\n")).collect();
    let header = format!("VERSION=3\nformat=bytevalue\n{settings}type=btree\nHEADER=END\n");
    tool(sandbox, "mdb_load env", &format!("{header}{rows}DATA=END\n"));
}

#[test]
#[ignore = "needs mdb_load and mdb_dump, from lmdb-utils"]
fn the_main_database_of_lmdb_loads_plain_and_with_p() {
    let sandbox = Sandbox::new();
    let rows = random_rows(1, |random| Some(random.u8(..)).filter(|&c| c != b'\\').unwrap_or(0));
    fill_lmdb(&sandbox, "", &rows);
    sandbox.pipe("load plain --format mdb", tool(&sandbox, "mdb_dump env", "")).ok();
    assert_state(&sandbox, "plain", &rows);
    let printed = tool(&sandbox, "mdb_dump -p env", "");
    sandbox.pipe("load printed --format mdb", printed).warns(&["without -p"]);
    assert_state(&sandbox, "printed", &rows);
    let named = tool(&sandbox, "mdb_dump -a env", "");
    sandbox.pipe("load none --format mdb", named).fails(&["without -a"]);
}

#[test]
#[ignore = "needs mdb_load and mdb_dump, from lmdb-utils"]
fn the_named_databases_of_lmdb_load_unless_cut_off_or_dupsort() {
    let sandbox = Sandbox::new();
    let (users, blocks) = (random_rows(2, any_byte), random_rows(3, any_byte));
    fill_lmdb(&sandbox, "database=users\n", &users);
    fill_lmdb(&sandbox, "database=blöcke\n", &blocks);
    let dump = tool(&sandbox, "mdb_dump -a env", "");
    sandbox.pipe("load s --format mdb", &dump).ok();
    assert_state(&sandbox, "s --keyspace users", &users);
    assert_state(&sandbox, "s --keyspace blöcke", &blocks);

    let line_start = |at: usize| memchr::memrchr(b'\n', &dump.as_bytes()[..at]).unwrap() + 1;
    for cut in [dump.len() / 4, line_start(dump.len() * 3 / 4), line_start(dump.len() - 1)] {
        sandbox.pipe("load s --format mdb", &dump.as_bytes()[..cut]).fails(&["cut off"]);
    }
    fill_lmdb(&sandbox, "database=zones\ndupsort=1\n", users.keys().zip(users.keys()));
    sandbox.pipe("load s --format mdb", tool(&sandbox, "mdb_dump -a env", "")).fails(&["dupsort"]);
    assert_eq!(sandbox.versions("s"), [1]);
}

#[test]
#[ignore = "needs mdb_load and mdb_dump, from lmdb-utils"]
fn a_backslash_that_mdb_dump_does_not_escape_is_refused() {
    let sandbox = Sandbox::new();
    // The value is `C:\41`.
    let rows = Rows::from([("6b".into(), "433a5c3431".into())]);
    fill_lmdb(&sandbox, "", &rows);
    let dump = tool(&sandbox, "mdb_dump -p env", "");
    let outcome = sandbox.pipe("load s --format mdb", &dump);
    // Releases from 0.9.25 on escape it.
    if dump.contains(r"C:\\41") {
        assert_state(&sandbox, "s", &rows);
    } else {
        outcome.fails(&["bad escape", "without -p"]);
    }
}

#[test]
#[ignore = "needs ldb, from rocksdb-tools"]
fn what_ldb_dumps_and_scans_loads_unless_it_is_seen_to_be_cut_off() {
    let sandbox = Sandbox::new();
    let mut rows = random_rows(4, any_byte);
    rows.insert(String::new(), "00".into());
    let pairs: String = rows.iter().map(|(key, value)| format!(" 0x{key} 0x{value}")).collect();
    tool(&sandbox, &format!("ldb --db=db --create_if_missing --hex batchput{pairs}"), "");
    for verb in ["dump", "scan"] {
        let load = format!("load {verb} --format ldb");
        let dump = tool(&sandbox, &format!("ldb --db=db {verb} --hex"), "");
        sandbox.pipe(&load, &dump).ok();
        assert_state(&sandbox, verb, &rows);
        let cut = dump[..dump.len() / 2].trim_end();
        sandbox.pipe(&load, cut).fails(&["cut off"]);
        let text = tool(&sandbox, &format!("ldb --db=db {verb}"), "");
        sandbox.pipe(&load, text).fails(&["--hex"]);
        assert_eq!(sandbox.versions(verb), [1]);
    }
    let dump = tool(&sandbox, "ldb --db=db dump --hex", "");
    sandbox.pipe("load s --format ldb", dump.split_once('\n').unwrap().1).fails(&["count"]);
}

#[test]
#[ignore = "needs /usr/share/distro-info, from distro-info-data"]
fn debians_tables_of_releases_load_with_one_warning() {
    let sandbox = Sandbox::new();
    for name in ["debian", "ubuntu"] {
        let file = format!("/usr/share/distro-info/{name}.csv");
        sandbox.run(&format!("load {name} {file} --key series")).warns(&["missing cells"]);
        let keys = sandbox.run(&format!("scan {name} --keys")).ok().lines().count();
        assert_eq!(keys, fs::read_to_string(file).unwrap().lines().count() - 1);
    }
    let sid = &sandbox.run("get debian sid").json()[0];
    assert_eq!([&sid["codename"], &sid["release"]], ["Sid", ""]);
}
