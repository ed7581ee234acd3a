//! `dump`, and loading what it wrote.

use varvemap::{Batch, Store};

use crate::sandbox::{LEDGER, Sandbox, assert_has, wide_rows};

#[test]
fn dump_starts_with_the_full_state_of_its_first_version() {
    let sandbox = Sandbox::with_ledger();
    let second = r#"{"version":2,"tag_hex":"00ff","time":"2024-02-01T00:00:00.5Z","rows":2,"last_version":2}
{"version":2,"key":"alice","value":"7"}
{"version":2,"keyspace":"users","key":"alice","value":"Alice"}
"#;
    assert_eq!(sandbox.run("dump s --from 2 --to head~1").ok(), second);
    assert_eq!(sandbox.run("dump s --from 0").ok(), LEDGER);
    sandbox.run("cleanup s 2 --yes").ok();
    assert_eq!(sandbox.run("dump s --to 2").ok(), second);
}

#[test]
fn dump_refuses_a_range_that_is_not_kept() {
    let sandbox = Sandbox::with_ledger();
    sandbox.run("dump s --from 5 --to 2").fails(&["after --to"]);
    sandbox.run("dump s --from 3").fails(&["version 3"]);
    sandbox.run("dump s --to 6").fails(&["version 6"]);
}

#[test]
fn dump_then_load_gives_the_same_versions_tags_times_and_states() {
    let sandbox = Sandbox::new();
    let mut random = fastrand::Rng::with_seed(1);
    let pieces: [&[u8]; 15] = [
        b"=",
        b"-1",
        b",",
        b"\t",
        b"\n",
        b"a",
        b" ",
        b"\"",
        b"\\",
        b"\r\n",
        b"\0",
        b"\xff",
        b"null",
        b"\xc2\x9b",
        b"\xef\xbb\xbf",
    ];
    let bytes = |random: &mut fastrand::Rng| -> Vec<u8> {
        let chosen = (0..random.usize(..3)).map(|_| pieces[random.usize(..pieces.len())]);
        chosen.flatten().copied().collect()
    };
    let original = Store::open(sandbox.path("s")).unwrap();
    for version in (0..120).step_by(3) {
        let mut batch = Batch::new();
        batch.set_version(version);
        if random.bool() {
            batch.set_tag(bytes(&mut random));
        }
        for _ in 0..random.usize(..12) {
            let mut keyspace =
                batch.keyspace(["", " ", "a\"\n", ".tables", "@x"][random.usize(..5)]);
            match random.u8(..3) {
                0 => keyspace.delete(bytes(&mut random)),
                _ => keyspace.put(bytes(&mut random), bytes(&mut random)),
            };
        }
        original.commit(&batch).unwrap();
    }

    for (dump, name) in [
        ("dump s", "text"),
        ("dump s --hex", "hex"),
        ("dump s --format csv", "csv"),
        ("dump s --format csv --hex", "hex.csv"),
    ] {
        let log = sandbox.run(dump).ok();
        assert_eq!(log.contains("\"key\":"), name == "text");
        sandbox.pipe(&format!("load {name}"), log).ok();
        assert_eq!(sandbox.versions(name), sandbox.versions("s"));
        let copy = Store::open(sandbox.path(name)).unwrap();
        for info in original.versions(..).map(Result::unwrap) {
            let copied = copy.snapshot_at(info.version).unwrap();
            let described = copied.info().unwrap();
            assert_eq!((described.tag, described.time), (info.tag, info.time));
            let state = original.snapshot_at(info.version).unwrap();
            assert_eq!(state.diff(&copied).count(), 0);
        }
    }
}

#[test]
fn a_csv_dump_has_no_cell_that_a_spreadsheet_would_run() {
    let sandbox = Sandbox::new();
    let log = r#"{"version":1,"tag":"@a","time":"2024-01-01T00:00:00Z","keyspace":"=a","key":"+a","value":"-1+1"}
                 {"version":1,"key":"\ta","value":"\ra"}
                 {"version":1,"key":"-1.5","value":"+2"}
                 {"version":1,"key":"a=\"b\",c","value":"\u001b"}
                 {"version":2,"tag":"","time":"2024-01-01T00:00:00Z","key":"-1.5","value":null}"#;
    sandbox.pipe("load s", log).ok();
    let expected = r#"version,op,keyspace,keyspace_hex,key,key_hex,value,value_hex,tag,tag_hex,rows,last_version,time
1,version,,,,,,,,4061,4,2,2024-01-01T00:00:00Z
1,put,,,,0961,,0d61,,,,,
1,put,,,-1.5,,+2,,,,,,
1,put,,,"a=""b"",c",,,1b,,,,,
1,put,,3d61,,2b61,,2d312b31,,,,,
2,version,,,,,,,,0x,1,,2024-01-01T00:00:00Z
2,delete,,,-1.5,,,,,,,,
"#;
    assert_eq!(sandbox.run("dump s --format csv").ok(), expected);
    sandbox.pipe("load copy", expected).ok();
    assert_eq!(sandbox.run("dump copy").ok(), sandbox.run("dump s").ok());
}

#[test]
fn versions_too_large_to_hold_are_counted_too() {
    let sandbox = Sandbox::new();
    let mut log = String::new();
    for version in [1, 2] {
        let last = if version == 1 { r#","last_version":2"# } else { "" };
        log +=
            &format!(r#"{{"version":{version},"time":"2024-01-01T00:00:00Z","rows":5000{last}}}"#);
        log += "\n";
        log += &wide_rows(&format!(r#""version":{version},"keyspace":"{version}","#), 5_000);
    }
    sandbox.pipe("load s", &log).ok();
    assert!(sandbox.run("dump s").ok() == log);
}

#[test]
fn a_value_too_large_for_a_row_stops_the_dump() {
    let sandbox = Sandbox::with_ledger();
    sandbox.pipe("put s film", vec![0xff; 128 << 20]).ok();
    let dump = sandbox.run("dump s");
    dump.fails(&["'film'", "version 6", "backup"]);
    let load = sandbox.pipe("load copy", &dump.stdout);
    assert_has(&load.stderr, &["cut off", "the head is version 5"]);
}
