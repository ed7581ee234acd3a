//! A second real process: this test binary again, running the same test in another role.

use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::process::{self, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::{env, thread};

use crate::support::PATIENCE;

const DIR: &str = "VARVEMAP_CHILD_DIR";
const ARGUMENT: &str = "VARVEMAP_CHILD_ARGUMENT";
/// Sets the child's lines apart from those of the test harness.
const MARK: &str = "child: ";

/// In a child, runs `role` with the folder and the argument that it was given, and exits.
/// In the parent it does nothing.
pub fn role(role: impl FnOnce(&Path, u64)) {
    let Some(dir) = env::var_os(DIR).map(PathBuf::from) else { return };
    // Standard input ends when the parent does, so no child is left behind.
    thread::spawn(|| {
        let _ = io::stdin().read(&mut [0]);
        process::exit(1);
    });
    role(&dir, env::var(ARGUMENT).unwrap().parse().unwrap());
    process::exit(0);
}

/// Sends the parent a line.
pub fn say(line: impl std::fmt::Display) {
    println!("{MARK}{line}");
}

/// Keeps all that the child holds until it is killed.
pub fn stay() -> ! {
    loop {
        thread::park();
    }
}

/// The parent's side. Dropping it kills the child.
pub struct Child {
    process: process::Child,
    lines: Receiver<String>,
}

impl Child {
    /// Starts the [`role`] of the calling test.
    pub fn start(dir: &Path, argument: u64) -> Self {
        let mut process = Command::new(env::current_exe().unwrap())
            .args([
                thread::current().name().unwrap(),
                "--exact",
                "--include-ignored",
                "--nocapture",
            ])
            .env(DIR, dir)
            .env(ARGUMENT, argument.to_string())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let output = BufReader::new(process.stdout.take().unwrap());
        let (sender, lines) = mpsc::channel();
        thread::spawn(move || {
            let said = |line: String| Some(line.split_once(MARK)?.1.to_owned());
            output.lines().map_while(Result::ok).filter_map(said).try_for_each(|l| sender.send(l))
        });
        Self { process, lines }
    }

    #[track_caller]
    pub fn hear(&self) -> String {
        self.lines.recv_timeout(PATIENCE).expect("the child ended or hangs")
    }

    /// Kills the child without warning, and returns the lines that were not yet heard.
    pub fn kill(mut self) -> Vec<String> {
        assert_eq!(self.process.try_wait().unwrap(), None, "the child ended by itself");
        self.process.kill().unwrap();
        self.lines.iter().collect()
    }

    /// Waits for the child to end well, and returns the lines that were not yet heard.
    pub fn finish(mut self) -> Vec<String> {
        let mut lines = Vec::new();
        loop {
            match self.lines.recv_timeout(PATIENCE) {
                Ok(line) => lines.push(line),
                Err(RecvTimeoutError::Disconnected) => break,
                Err(RecvTimeoutError::Timeout) => panic!("the child hangs"),
            }
        }
        // `wait` would close the child's input, which it takes for the end of the parent.
        let _input = self.process.stdin.take();
        assert!(self.process.wait().unwrap().success(), "the child failed");
        lines
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

/// Runs a test in a process of its own, for one that counts or changes what all threads share.
pub fn alone(test: impl FnOnce(&Path)) {
    role(|dir, _| {
        test(dir);
        say("passed");
    });
    let dir = tempfile::tempdir().unwrap();
    assert_eq!(Child::start(dir.path(), 0).finish(), ["passed"]);
}
