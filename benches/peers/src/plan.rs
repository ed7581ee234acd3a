//! Which tables a command line asks for, and which engines each has.

use std::fmt;

use crate::args::Args;
use crate::engine::{self, Class, Contender};
use crate::mount::FileSystem;
use crate::workload::{Name, Phase, Workload};

/// What one table is to show.
pub struct Task {
    pub workload: Workload,
    pub file_system: FileSystem,
    pub phases: Vec<Phase>,
    pub commits_only: bool,
    pub engines: Vec<&'static Contender>,
}

impl Task {
    pub fn is(&self, name: Name, file_system: FileSystem) -> bool {
        self.workload.name == name && self.file_system == file_system
    }
}

impl fmt::Display for Task {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.workload.name.as_str(), self.file_system.phrase())
    }
}

pub fn tasks(args: &Args) -> Vec<Task> {
    let mut tasks = Vec::new();
    for &name in Name::ALL {
        for (index, &file_system) in args.file_systems.iter().enumerate() {
            tasks.extend(task(args, name, file_system, index == 0));
        }
    }
    tasks
}

/// A file system that is not the first gets only what depends on it most: durable commits.
fn task(args: &Args, name: Name, file_system: FileSystem, is_first: bool) -> Option<Task> {
    let is_named = args.workloads.contains(&name);
    // Marathon is judged by varvemap's own figure on deep.
    let is_yardstick =
        name == Name::Deep && args.workloads.contains(&Name::Marathon) && !args.commits_only;
    if !(is_named || is_yardstick) || !(is_first || matches!(name, Name::Ledger | Name::Tiny)) {
        return None;
    }
    let phases = if is_first { args.phases.clone() } else { vec![Phase::Durable] };
    let workload = Workload::new(name, args.quick, &phases);

    let only_rivals = args.rivals || !is_first || name == Name::Tenfold;
    let is_default = |engine: &&Contender| {
        !only_rivals
            || engine.class == Class::Subject
            || rivals(name, is_first).contains(&engine.name)
    };
    let mut engines =
        args.engines.clone().unwrap_or_else(|| engine::all().filter(is_default).collect());
    engines
        .retain(|engine| engine.can_run(&workload) && (is_named || engine.class == Class::Subject));
    if engines.is_empty() {
        eprintln!("none of these engines can run {}", name.as_str());
        return None;
    }
    Some(Task {
        workload,
        file_system,
        phases,
        commits_only: args.commits_only || !is_first,
        engines,
    })
}

/// The peers that a target names, and those that may be the best of their kind at something.
fn rivals(name: Name, with_reads: bool) -> &'static [&'static str] {
    match name {
        Name::Ledger if with_reads => &["rocksdb", "rocksdb-undo", "lmdb", "redb"],
        Name::Tiny => &["rocksdb", "fjall", "lmdb", "redb-plain", "surrealkv"],
        Name::Deep => &["rocksdb", "rocksdb-ts", "fjall", "lmdb"],
        Name::Archive => &["rocksdb-ts", "lmdb-versioned"],
        Name::Large => &["lmdb"],
        Name::Execute => &["varvemap-batch", "rocksdb-txn", "fjall-txn", "lmdb"],
        Name::Ledger | Name::Small | Name::Paths | Name::Blocks | Name::Tenfold => &["rocksdb"],
        Name::Marathon => &[],
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn planned(line: &str) -> Vec<(String, u64, bool)> {
        let args = Args::parse(line.split(' ').map(String::from)).unwrap().unwrap();
        let outline =
            |task: &Task| (task.to_string(), task.workload.last_version(), task.commits_only);
        tasks(&args).iter().map(outline).collect()
    }

    #[test]
    fn further_file_systems_get_only_the_durable_commits_of_ledger_and_tiny() {
        let expected = [
            ("ledger on XFS".into(), 4_001, false),
            ("ledger".into(), 4_001, true),
            ("tiny on XFS".into(), 121_000, false),
            ("tiny".into(), 5_000, true),
            ("deep on XFS".into(), 200_000, false),
        ];
        assert_eq!(planned("deep tiny ledger --fs xfs,host"), expected);
    }

    #[test]
    fn a_phase_that_is_not_chosen_has_no_commits() {
        assert_eq!(planned("tiny --phases threads"), [("tiny".into(), 16_000, false)]);
    }

    #[test]
    fn marathon_brings_the_deep_that_it_is_judged_by() {
        let expected = [("deep".into(), 200_000, false), ("marathon".into(), 10_000_000, false)];
        assert_eq!(planned("marathon"), expected);
    }
}
