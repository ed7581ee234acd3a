//! Progress on standard error. `indicatif` draws nothing unless that is a terminal.

use std::io::Read;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

/// A line that is wiped when this is dropped, so a message never lands beside it.
pub struct Progress(ProgressBar);

impl Progress {
    /// For work whose extent the library does not report.
    pub fn spinner(verb: &'static str) -> Self {
        Self::start(verb, None, "{spinner} {msg} {elapsed}")
    }

    /// For reading a file of known length, or a stream.
    pub fn bytes(verb: &'static str, total: Option<u64>) -> Self {
        let template = match total {
            Some(_) => "{msg} [{wide_bar}] {bytes} of {total_bytes}, {eta} left",
            None => "{spinner} {msg} {bytes}, {bytes_per_sec}",
        };
        Self::start(verb, total, template)
    }

    /// For a known number of things, which `plural` names.
    pub fn counted(verb: &'static str, total: u64, plural: &str) -> Self {
        let template = format!("{{msg}} [{{wide_bar}}] {{pos}} of {{len}} {plural}, {{eta}} left");
        Self::start(verb, Some(total), &template)
    }

    pub fn advance(&self, steps: u64) {
        self.0.inc(steps);
    }

    #[cfg(feature = "remote")]
    pub fn set(&self, done: u64, total: u64) {
        self.0.set_length(total);
        self.0.set_position(done);
    }

    /// Counts the bytes that pass through `source`.
    pub fn reader<R: Read>(&self, source: R) -> impl Read + use<R> {
        self.0.wrap_read(source)
    }

    fn start(verb: &'static str, total: Option<u64>, template: &str) -> Self {
        let style =
            ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = total
            .map_or_else(ProgressBar::no_length, ProgressBar::new)
            .with_style(style.progress_chars("=> "))
            .with_message(verb);
        if !bar.is_hidden() {
            bar.tick();
            bar.enable_steady_tick(Duration::from_millis(100));
        }
        Self(bar)
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}
