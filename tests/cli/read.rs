//! `get`, `scan`, `log`, `history` and `diff`, and what all commands share.

use std::io::Read;

use serde_json::json;
use varvemap::Store;

use crate::sandbox::{Sandbox, assert_has, wide_rows};

#[test]
fn get_prints_the_exact_bytes() {
    let sandbox = Sandbox::with_ledger();
    assert_eq!(sandbox.run("get s alice").ok(), "7");
    assert_eq!(sandbox.run("get s alice --keyspace users").ok(), "Alice");
    assert_eq!(sandbox.run("get s 626F62 --hex --at 1").ok(), "35");
    let row = json!({"keyspace": "users", "key": "alice", "value": "Alice"});
    assert_eq!(sandbox.run("get s alice --keyspace users --json").json(), [row]);
}

#[test]
fn an_absent_key_is_a_no() {
    let sandbox = Sandbox::with_ledger();
    for command in ["get s bob", "get s bob --json", "history s zed"] {
        assert_eq!(sandbox.run(command).exits(1), "");
    }
}

#[test]
fn a_version_can_be_named_in_every_way() {
    let sandbox = Sandbox::with_ledger();
    for (name, version) in [
        ("2", 2),
        ("head", 5),
        ("head~0", 5),
        ("head~1", 2),
        ("tag:first", 1),
        ("tag-hex:00FF", 2),
        ("2024-02-01T00:00:00Z", 1),
        ("2024-02-01T01:00:00.5+01:00", 2),
    ] {
        let log = sandbox.run(&format!("log s --json --at {name}")).json();
        assert_eq!(log[0]["version"], version, "{name}");
    }
    assert_eq!(sandbox.run("scan s --at head~3").ok(), "");
}

#[test]
fn a_version_that_is_not_kept_is_an_error() {
    let sandbox = Sandbox::with_ledger();
    for (name, cause) in [
        ("3", "version 3"),
        ("6", "version 6"),
        ("head~4", "3 versions"),
        ("tag:none", "'none'"),
        ("tag-hex:0", "odd number"),
        ("2020-01-01T00:00:00Z", "as old as"),
        ("2024-02-01T00:00:00", "RFC 3339"),
        ("head~", "head~N"),
    ] {
        sandbox.run(&format!("get s alice --at {name}")).fails(&[cause]);
    }
}

#[test]
fn scan_flags_combine() {
    let sandbox = Sandbox::new();
    let log = "key_hex,value\n61,1\n6261,2\n6262,3\n62ff,4\n63,5\nff,6\nffff,7\n";
    sandbox.pipe("load s", log).ok();
    for (flags, expected) in [
        ("--prefix b", "ba\t2\nbb\t3\nb\\xff\t4\n"),
        ("--from ba --to c --keys", "ba\nbb\nb\\xff\n"),
        ("--prefix b --from bb --to z --keys", "bb\nb\\xff\n"),
        ("--prefix b --from a --to bb --keys", "ba\n"),
        ("--to c --reverse --limit 2", "b\\xff\t4\nbb\t3\n"),
        ("--hex --prefix 62FF", "62ff\t34\n"),
        ("--hex --prefix ff --keys --reverse", "ffff\nff\n"),
        ("--from c --to a", ""),
        ("--limit 0", ""),
        ("--keyspace none", ""),
        ("--limit 1 --json --keys", "{\"key\":\"a\"}\n"),
        ("--reverse --limit 1 --json", "{\"key_hex\":\"ffff\",\"value\":\"7\"}\n"),
    ] {
        assert_eq!(sandbox.run(&format!("scan s {flags}")).ok(), expected, "{flags}");
    }
    sandbox.run("scan s --hex --prefix z").fails(&["not hex"]);
}

#[test]
fn stored_text_cannot_drive_the_terminal_or_forge_a_line() {
    let sandbox = Sandbox::new();
    let text = r#""\u001b[2J\n\t\\\u007f\u009b\u202e'é""#;
    let log = format!(
        r#"{{"tag":{text},"key":{text},"value":{text}}}
           {{"keyspace":{text},"key":"k","value":{text}}}
           {{"key":"k","value":{text}}}"#
    );
    sandbox.pipe("load s", log).ok();
    let escaped = r"\x1b[2J\n\t\\\x7f\xc2\x9b\xe2\x80\xae'é";
    let first = sandbox.run("scan s --limit 1").ok();
    assert_eq!(first, format!("{escaped}\t{escaped}\n"));
    for (command, lines) in [("log s", 1), ("history s k", 1), ("diff s 0", 4), ("dump s", 4)] {
        let output = sandbox.run(command).ok().replace('\t', " ");
        assert_eq!(output.lines().count(), lines, "{command}");
        assert!(!output.replace('\n', "").contains(char::is_control), "{command}");
    }
    assert!(!sandbox.run("info s").ok().contains(['\u{1b}', '\u{9b}']));
}

#[test]
fn log_lists_versions_newest_first() {
    let sandbox = Sandbox::with_ledger();
    assert_eq!(
        sandbox.run("log s").ok(),
        "5  2024-03-01T00:00:00.000000000Z  1 change\n\
         2  2024-02-01T00:00:00.500000000Z  3 changes     tag-hex:00ff\n\
         1  2024-01-01T00:00:00.000000000Z  2 changes     tag:first\n"
    );
    let row = json!({"version": 2, "tag_hex": "00ff", "time": "2024-02-01T00:00:00.5Z", "rows": 3});
    assert_eq!(sandbox.run("log s --at 2 --limit 1 --json").json(), [row]);
}

#[test]
fn history_lists_a_keys_changes_newest_first() {
    let sandbox = Sandbox::with_ledger();
    assert_eq!(sandbox.run("history s bob").ok(), "2\tdelete\n1\tput\t5\n");
    assert_eq!(sandbox.run("history s 626f62 --hex --at 1").ok(), "1\tput\t35\n");
    let deleted = json!({"version": 2, "key": "bob", "value": null});
    assert_eq!(sandbox.run("history s bob --json").json()[0], deleted);
    let named = sandbox.run("history s alice --keyspace users").ok();
    assert_eq!(named, "2\tput\tAlice\n");
}

#[test]
fn diff_covers_all_keyspaces_in_either_direction() {
    let sandbox = Sandbox::with_ledger();
    assert_eq!(
        sandbox.run("diff s 1").ok(),
        "changed\talice\t10\t7\nremoved\tbob\t5\nadded\tcarol\t3\n\
         keyspace users\nadded\talice\tAlice\n"
    );
    assert_eq!(sandbox.run("diff s 5 2 --hex").ok(), "removed\t6361726f6c\t33\n");
    assert_eq!(
        sandbox.run("diff s 2 1 --json").json(),
        [
            json!({"version": 1, "key": "alice", "value": "10", "old": "7"}),
            json!({"version": 1, "key": "bob", "value": "5"}),
            json!({"version": 1, "keyspace": "users", "key": "alice", "value": null, "old": "Alice"}),
        ]
    );
}

#[test]
fn reading_commands_work_beside_a_writer_and_writing_ones_are_refused() {
    let sandbox = Sandbox::with_ledger();
    let _writer = Store::open(sandbox.path("s")).unwrap();
    for command in [
        "get s alice",
        "scan s",
        "log s",
        "history s bob",
        "diff s 1",
        "show s",
        "keyspaces s",
        "dump s",
        "verify s",
        "info s",
        "backup s copy",
        "fork s 2 branch",
    ] {
        assert_ne!(sandbox.run(command).ok(), "", "{command}");
    }
    for command in ["load s", "put s k v", "rollback s 1 --yes", "revert s 5", "compact s"] {
        sandbox.run(command).fails(&["another process is writing", "stop it"]);
    }
    assert_eq!(sandbox.versions("s"), [5, 2, 1]);
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let sandbox = Sandbox::new();
    sandbox.pipe("load s", wide_rows("", 1_000)).ok();
    sandbox.pipe("put s big", vec![b'x'; 1 << 20]).ok();
    for command in ["scan s", "dump s", "diff s 0", "get s big", "history s big"] {
        let mut child = sandbox.command(command).spawn().unwrap();
        child.stdout.take().unwrap().read_exact(&mut [0]).unwrap();
        let output = child.wait_with_output().unwrap();
        assert_eq!((output.status.code(), output.stderr), (Some(0), vec![]), "{command}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn output_that_cannot_be_written_is_an_error() {
    let sandbox = Sandbox::with_ledger();
    for command in ["dump s", "completions bash"] {
        let full = std::fs::File::options().write(true).open("/dev/full").unwrap();
        crate::sandbox::Outcome::of(sandbox.command(command).stdout(full), b"")
            .fails(&["cannot write the output"]);
    }
}

#[test]
fn help_and_completions_know_the_commands() {
    let sandbox = Sandbox::new();
    for command in ["--help", "completions bash", "completions zsh", "completions fish"] {
        assert_has(&sandbox.run(command).ok(), &["rollback", "inspect"]);
    }
    sandbox.run("completions dos").fails(&["bash"]);
    sandbox.run("").fails(&["Usage"]);
}
