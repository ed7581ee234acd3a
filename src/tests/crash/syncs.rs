//! Each sync in the library is needed, and the sweep can tell.

use std::collections::BTreeSet;
use std::path::Path;

use super::history::History;
use super::pass;
use super::run::Run;
use super::sweep::Sweep;
use crate::fs::sync_sites::{Site, syncs_made_by, without_sync};

/// The sites that a history reaches with no crash but its own.
fn sites_of(history: &History) -> BTreeSet<Site> {
    syncs_made_by(|| {
        let mut run = Run::new(history);
        history.ops.iter().for_each(|&op| drop(pass(run.succeed(op))));
    })
}

#[test]
fn sweep_fails_without_any_one_sync() {
    let scripted = History::scripted();
    let mut unnoticed = Vec::new();
    for site in scripted.iter().flat_map(sites_of).collect::<BTreeSet<_>>() {
        // Some losses are rare, so whether the scripts meet one can change with the library.
        let histories = scripted.iter().cloned().chain((0..40).map(History::random));
        let mut histories = histories.filter(|history| sites_of(history).contains(site));
        let fails = |history| without_sync(site, || Sweep::new().history(&history).err());
        match histories.find_map(fails) {
            Some(failure) => println!("without the sync at {site}\n    {failure}"),
            None => unnoticed.push(site.to_string()),
        }
    }
    assert!(unnoticed.is_empty(), "remove these syncs, or script what needs them: {unnoticed:?}");
}

#[test]
fn scripted_histories_reach_every_sync_in_the_source() {
    let sites = History::scripted().iter().flat_map(sites_of).collect::<Vec<_>>();
    let reached = sites.iter().map(|site| (site.file().replace('\\', "/"), site.line() as usize));
    let folders =
        ["src/catalog", "src/compact", "src/persist", "src/store", "src/tools", "src/write"];
    let written = folders.into_iter().flat_map(files_in).chain(["src/fs/dir.rs".to_owned()]);
    assert_eq!(reached.collect::<BTreeSet<_>>(), written.flat_map(syncs_in).collect());
}

fn files_in(folder: &str) -> Vec<String> {
    let entries = std::fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join(folder)).unwrap();
    let paths = entries.map(|entry| format!("{folder}/{}", entry.unwrap().file_name().display()));
    paths
        .flat_map(|path| if path.ends_with(".rs") { vec![path] } else { files_in(&path) })
        .collect()
}

/// The lines of a source file that sync a `Dir` or a `Handle`.
fn syncs_in(file: String) -> Vec<(String, usize)> {
    let text = std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(&file)).unwrap();
    // These only pass the call on.
    let others = [
        "self.sync()",
        "writer.sync()",
        "writer()?.sync()",
        "store.sync()",
        "self.folder.",
        "self.file.",
    ];
    let is_sync = |line: &str| {
        (line.contains(".sync(") || line.contains(".into_synced_file("))
            && !others.iter().any(|other| line.contains(other))
    };
    let lines = text.lines().zip(1..).filter(|(line, _)| is_sync(line));
    lines.map(|(_, number)| (file.clone(), number)).collect()
}
