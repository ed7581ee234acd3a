//! A temporary folder in which to run the command.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::thread;

use serde_json::Value;
use tempfile::TempDir;

use crate::bucket::{set_variables, settings_for};

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_varvemap");

/// Versions 1, 2 and 5, exactly as `dump` writes them.
pub const LEDGER: &str = r#"{"version":1,"tag":"first","time":"2024-01-01T00:00:00Z","rows":2,"last_version":5}
{"version":1,"key":"alice","value":"10"}
{"version":1,"key":"bob","value":"5"}
{"version":2,"tag_hex":"00ff","time":"2024-02-01T00:00:00.5Z","rows":3}
{"version":2,"key":"alice","value":"7"}
{"version":2,"key":"bob","value":null}
{"version":2,"keyspace":"users","key":"alice","value":"Alice"}
{"version":5,"time":"2024-03-01T00:00:00Z","rows":1}
{"version":5,"key":"carol","value":"3"}
"#;

/// The same, as the first release dumped it.
pub fn unannounced_ledger() -> String {
    LEDGER.replace(r#","last_version":5"#, "")
}

pub struct Sandbox(TempDir);

impl Sandbox {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    /// With the store `s`, loaded from `LEDGER`.
    pub fn with_ledger() -> Self {
        let sandbox = Self::new();
        sandbox.pipe("load s", LEDGER).ok();
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    /// The command with these arguments, which are split at spaces, and three pipes.
    pub fn command(&self, arguments: &str) -> Command {
        self.program(PROGRAM, arguments)
    }

    /// Likewise for any program.
    pub fn program(&self, program: &str, arguments: &str) -> Command {
        let mut command = Command::new(program);
        // A URL that a test has not set up leads to the port on loopback that nobody can listen on.
        set_variables(&mut command, &settings_for(0))
            .env("XDG_CACHE_HOME", self.path("cache"))
            .args(arguments.split_whitespace())
            .current_dir(&self.0)
            .env_remove("COLUMNS")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command
    }

    pub fn run(&self, arguments: &str) -> Outcome {
        self.pipe(arguments, "")
    }

    pub fn pipe(&self, arguments: &str, input: impl AsRef<[u8]>) -> Outcome {
        Outcome::of(&mut self.command(arguments), input.as_ref())
    }

    /// The kept versions of a store, newest first.
    #[track_caller]
    pub fn versions(&self, store: &str) -> Vec<u64> {
        let rows = self.run(&format!("log {store} --json")).json();
        let version = |row: &Value| row["version"].as_u64().unwrap();
        rows.iter().map(version).collect()
    }
}

#[must_use]
pub struct Outcome {
    pub status: Option<i32>,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Outcome {
    pub fn of(command: &mut Command, input: &[u8]) -> Self {
        let mut child = command.spawn().unwrap();
        let mut stdin = child.stdin.take().unwrap();
        let output = thread::scope(|scope| {
            // The command may rightly stop before it has read everything.
            scope.spawn(move || stdin.write_all(input).ok());
            child.wait_with_output().unwrap()
        });
        Self {
            status: output.status.code(),
            stdout: output.stdout,
            stderr: String::from_utf8(output.stderr).unwrap(),
        }
    }

    /// Expects this exit status, and returns the output.
    #[track_caller]
    pub fn exits(&self, status: i32) -> String {
        let text = String::from_utf8_lossy(&self.stdout).into_owned();
        assert_eq!(self.status, Some(status), "{}{text}", self.stderr);
        text
    }

    /// Expects success with no warning.
    #[track_caller]
    pub fn ok(&self) -> String {
        assert_eq!(self.stderr, "");
        self.exits(0)
    }

    #[track_caller]
    pub fn json(&self) -> Vec<Value> {
        let parse = |line| serde_json::from_str(line).unwrap();
        self.ok().lines().map(parse).collect()
    }

    /// Expects an error whose message has each of these parts.
    #[track_caller]
    pub fn fails(&self, parts: &[&str]) {
        self.exits(2);
        assert_has(&self.stderr, parts);
    }

    /// Expects success with one warning, which has each of these parts.
    #[track_caller]
    pub fn warns(&self, parts: &[&str]) {
        self.exits(0);
        assert_eq!(self.stderr.lines().count(), 1, "{}", self.stderr);
        assert_has(&self.stderr, parts);
    }
}

#[track_caller]
pub fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in {text:?}");
    }
}

/// Rows of about 1 KB with distinct keys, each opening with `fields`.
pub fn wide_rows(fields: &str, count: usize) -> String {
    let row = |n| format!("{{{fields}\"key\":\"{n:05}\",\"value\":\"{n:01000}\"}}\n");
    (0..count).map(row).collect()
}

/// A file under `path` that has this text, and where.
pub fn find_on_disk(path: &Path, text: &str) -> Option<(PathBuf, usize)> {
    if path.is_dir() {
        let mut entries = fs::read_dir(path).unwrap();
        return entries.find_map(|entry| find_on_disk(&entry.unwrap().path(), text));
    }
    let bytes = fs::read(path).unwrap();
    let at = memchr::memmem::find(&bytes, text.as_bytes())?;
    Some((path.into(), at))
}

pub fn flip(file: &Path, at: usize) {
    let mut bytes = fs::read(file).unwrap();
    bytes[at] ^= 1;
    fs::write(file, bytes).unwrap();
}

/// Says that a test did not run, past the harness, which would capture `eprintln!`.
pub fn skip(what: &str) {
    writeln!(std::io::stderr(), "skipped {what}").unwrap();
}
