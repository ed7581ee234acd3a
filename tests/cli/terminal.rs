//! What differs on a terminal, which util-linux's `script` provides.

use std::process::{Command, Stdio};

use crate::sandbox::{LEDGER, Outcome, PROGRAM, Sandbox, assert_has, skip};

/// Runs the command on a terminal and types `keys`; `None` where that cannot be done.
fn on_terminal(sandbox: &Sandbox, arguments: &str, keys: &str) -> Option<Outcome> {
    on_terminal_of(80, sandbox, arguments, keys)
}

fn on_terminal_of(
    columns: usize,
    sandbox: &Sandbox,
    arguments: &str,
    keys: &str,
) -> Option<Outcome> {
    if Command::new("script").arg("--version").output().is_err() {
        skip("a terminal test: `script` is not installed");
        return None;
    }
    let mut script = Command::new("script");
    script
        .args([
            "-qec",
            &format!("stty rows 24 cols {columns}; \"$VARVEMAP\" {arguments}"),
            "/dev/null",
        ])
        .envs([("VARVEMAP", PROGRAM), ("SHELL", "/bin/sh"), ("TERM", "xterm")])
        .env_remove("NO_COLOR")
        .env_remove("COLUMNS")
        .current_dir(sandbox.path("."))
        .stdin(Stdio::piped())
        .stdout(Stdio::piped());
    Some(Outcome::of(&mut script, keys.as_bytes()))
}

#[test]
fn discarding_asks_first_and_only_yes_goes_on() {
    let sandbox = Sandbox::with_ledger();
    for (command, keys, status, left) in [
        ("rollback s 2", "\n", 1, &[5, 2, 1][..]),
        ("cleanup s 2", "no\n", 1, &[5, 2, 1]),
        ("rollback s 2", "y\n", 0, &[2, 1]),
        ("cleanup s 2", "Yes\n", 0, &[2]),
    ] {
        let Some(outcome) = on_terminal(&sandbox, command, keys) else {
            return;
        };
        assert_has(&outcome.exits(status), &["discards 1 version ", "[y/N]"]);
        assert_eq!(sandbox.versions("s"), left);
    }
}

#[test]
fn get_escapes_the_value_and_ends_the_line() {
    let sandbox = Sandbox::new();
    // Long enough for a character to lie across two blocks.
    let text = "€".repeat(100_000);
    sandbox.pipe("put s k --create", format!("\u{1b}[2J!{text}")).ok();
    if let Some(outcome) = on_terminal(&sandbox, "get s k", "") {
        assert!(outcome.exits(0) == format!("\\x1b[2J!{text}\r\n"));
    }
}

#[test]
fn load_draws_its_progress_on_standard_error() {
    let sandbox = Sandbox::new();
    sandbox.write("log", LEDGER);
    if let Some(outcome) = on_terminal(&sandbox, "load s log > said", "") {
        assert_has(&outcome.exits(0), &["loading ["]);
        let said = std::fs::read_to_string(sandbox.path("said")).unwrap();
        assert!(said.starts_with("loaded 3 versions"));
    }
}

#[test]
fn replace_draws_its_progress_while_it_reads_and_while_it_compares() {
    let sandbox = Sandbox::new();
    sandbox.write("table.csv", "k,v\na,1\nb,2\n");
    if let Some(outcome) = on_terminal(&sandbox, "load s table.csv --key k --replace", "") {
        assert_has(&outcome.exits(0), &["loading [", "comparing [", "of 2 rows"]);
    }
}

#[test]
fn a_key_in_another_keyspace_gets_a_hint_on_a_terminal_alone() {
    let sandbox = Sandbox::with_ledger();
    sandbox.run("put s dave Dave --keyspace users").ok();
    for (command, status, hint) in [
        ("get s dave", 1, Some("with --keyspace 'users'")),
        ("history s dave", 1, Some("with --keyspace 'users'")),
        ("scan s --prefix d", 0, Some("with --keyspace 'users'")),
        ("get s carol --keyspace users", 1, Some("without --keyspace")),
        ("get s nobody", 1, None),
        ("scan s", 0, None),
    ] {
        assert!(!sandbox.run(command).stderr.contains("hint"));
        let Some(outcome) = on_terminal(&sandbox, command, "") else { return };
        let shown = outcome.exits(status);
        assert_eq!(shown.contains("hint"), hint.is_some(), "{command}");
        assert_has(&shown, hint.as_slice());
    }
}

#[test]
fn info_fits_a_narrow_terminal_and_loses_no_word() {
    let sandbox = Sandbox::with_ledger();
    sandbox.run(&format!("put s k v --keyspace {} --version 1000000000000", "n".repeat(70))).ok();
    let words = |text: &str| text.replace(|c: char| c.is_whitespace() || "#.".contains(c), "");
    let wide = sandbox.run("info s").ok();
    for columns in [30, 60, 80] {
        let Some(outcome) = on_terminal_of(columns, &sandbox, "info s", "") else { return };
        let shown = outcome.exits(0);
        assert!(shown.lines().all(|line| line.len() <= columns), "{shown}");
        assert_has(&shown, &["###"]);
        assert_eq!(words(&shown), words(&wide));
    }
}
