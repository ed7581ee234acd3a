//! The `varvemap` command: a thin shell over the library's public API.
//!
//! `args` declares the commands, `commands` runs them, and `input` reads the rows
//! of `load`. The other files are small leaves.

mod args;
mod commands;
mod escape;
mod hex;
mod input;
mod json;
mod outcome;
mod progress;
mod revision;
mod time;
mod typed;

use std::io::{self, BufWriter, Write};
use std::process::ExitCode;

use clap::Parser;

use outcome::{Answer, Failure};

fn main() -> ExitCode {
    let command = args::Cli::parse().command;
    let mut out = BufWriter::with_capacity(64 << 10, io::stdout().lock());
    let outcome = commands::run(command, &mut out);
    // What was printed before a failure is still wanted, ahead of its message.
    let flushed = out.flush().map_err(Failure::from);
    match (outcome, flushed) {
        (Err(Failure::Error(message)), _) | (_, Err(Failure::Error(message))) => {
            outcome::tell(format_args!("error: {message}"));
            ExitCode::from(2)
        }
        (Ok(Answer::No), _) => ExitCode::from(1),
        (Ok(Answer::Yes) | Err(Failure::ClosedPipe), _) => ExitCode::SUCCESS,
    }
}
