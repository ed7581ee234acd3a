//! How a command ends, and what it says on standard error.

use std::fmt::Display;
use std::io::{self, Write};

use crate::escape;

pub type Result<T = Answer> = std::result::Result<T, Failure>;

/// The end of a command that met no error: exit status 0 or 1.
pub enum Answer {
    Yes,
    No,
}

pub enum Failure {
    /// Nobody reads standard output any more, which is no error.
    ClosedPipe,
    Error(String),
}

impl Failure {
    pub fn new(message: impl Display) -> Self {
        Self::Error(message.to_string())
    }
}

impl From<varvemap::Error> for Failure {
    fn from(error: varvemap::Error) -> Self {
        match error {
            // `Store::inspect` writes to standard output itself.
            varvemap::Error::Io { source, .. } if source.kind() == io::ErrorKind::BrokenPipe => {
                Self::ClosedPipe
            }
            // The library's own advice is about handles and options.
            varvemap::Error::Locked { path, .. } => Self::new(format_args!(
                "{} is locked: another process is writing to it; wait for that to end or stop it, \
                 and run this again (reading commands such as get, scan and backup work meanwhile)",
                path.display()
            )),
            error => Self::new(error),
        }
    }
}

/// For writes to standard output alone: a failed read is worded where it happens.
impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::ClosedPipe,
            _ => Self::new(format_args!("cannot write the output: {error}")),
        }
    }
}

/// Prints one line on standard error. Unlike `eprintln!`, it cannot panic.
pub fn tell(message: impl Display) {
    let line = escape::message(&message.to_string());
    let _ = writeln!(io::stderr(), "{line}");
}

/// "1 version", "2 versions".
pub fn counted(count: u64, noun: &str) -> String {
    let ending = if count == 1 { "" } else { "s" };
    format!("{count} {noun}{ending}")
}
