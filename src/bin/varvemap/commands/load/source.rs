//! The file or stream that `load` reads.

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::Path;

use crate::outcome::{Failure, Result, tell};
use crate::progress::Progress;

pub struct Source {
    bytes: Box<dyn Read + Send>,
    pub name: String,
    length: Option<u64>,
    is_typed: bool,
}

impl Source {
    pub fn open(path: Option<&Path>) -> Result<Self> {
        let Some(path) = path.filter(|path| path.as_os_str() != "-") else {
            let is_typed = io::stdin().is_terminal();
            if is_typed {
                tell("reading the input from the terminal; end it with Ctrl-D");
            }
            return Ok(Self {
                bytes: Box::new(io::stdin()),
                name: "standard input".into(),
                length: None,
                is_typed,
            });
        };
        let name = path.display().to_string();
        let unreadable = |error| Failure::new(format_args!("cannot read {name}: {error}"));
        let file = File::open(path).map_err(unreadable)?;
        let metadata = file.metadata().map_err(unreadable)?;
        if metadata.is_dir() {
            return Err(unreadable(io::ErrorKind::IsADirectory.into()));
        }
        Ok(Self {
            bytes: Box::new(file),
            name,
            length: metadata.is_file().then_some(metadata.len()),
            is_typed: false,
        })
    }

    /// The bytes, and the bar that follows them unless someone is typing where it would be drawn.
    pub fn with_progress(self) -> (Box<dyn Read + Send>, Option<Progress>) {
        if self.is_typed {
            return (self.bytes, None);
        }
        let progress = Progress::bytes("loading", self.length);
        (Box::new(progress.reader(self.bytes)), Some(progress))
    }
}
