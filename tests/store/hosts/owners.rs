//! New files and folders take the owner and the permissions of the store's folder.

use std::collections::BTreeSet;
use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::path::Path;

use rustix::fs::Mode;
use rustix::process::umask;

use super::raw::{become_user, exit_after, forbid, fork};
use super::use_every_kind_of_file;
use crate::child::alone;
use crate::folder::entries;
use crate::ledger::Ledger;
use crate::support::*;

const SERVICE: u32 = 60_001;
const OPERATOR: u32 = 60_002;
const STAFF: u32 = 60_003;

fn make_folder(dir: &Path, mode: u32) {
    fs::create_dir(dir).unwrap();
    fs::set_permissions(dir, Permissions::from_mode(mode)).unwrap();
}

/// What `look` finds on all files and folders below `dir`.
fn found<T: Ord>(dir: &Path, look: impl Fn(&fs::Metadata) -> T) -> Vec<T> {
    BTreeSet::from_iter(entries(dir).values().map(look)).into_iter().collect()
}

fn modes(dir: &Path) -> Vec<String> {
    found(dir, |metadata| format!("{:04o}", metadata.mode() & 0o7777))
}

fn owners(dir: &Path) -> Vec<(u32, u32)> {
    found(dir, |metadata| (metadata.uid(), metadata.gid()))
}

/// Writes to the store in a process of that user, and brings the ledger to the same step.
fn work_as(user: u32, groups: &[u32], dir: &Path, ledger: &mut Ledger) {
    let Some(child) = fork() else {
        exit_after(|| {
            become_user(user, groups);
            use_every_kind_of_file(&deferred().open(dir).unwrap(), ledger);
        })
    };
    child.succeeds();
    ledger.take(80).for_each(drop);
}

#[test]
fn new_files_take_the_permissions_of_the_folder_whatever_the_umask() {
    alone(|root| {
        let cases = [
            (0o700, 0o000, ["0600", "0700"]),
            (0o2770, 0o077, ["0660", "2770"]),
            (0o1777, 0o000, ["0644", "0755"]),
        ];
        for (folder, mask, expected) in cases {
            let dir = root.join(folder.to_string());
            make_folder(&dir, folder);
            umask(Mode::from_raw_mode(mask));
            use_every_kind_of_file(&deferred().open(&dir).unwrap(), &mut Ledger::new(21));
            assert_eq!(modes(&dir), expected);
        }
    });
}

#[test]
#[ignore = "it needs root"]
fn a_service_can_still_write_after_root_has_written_to_its_store() {
    alone(|root| {
        let (dir, backup, mut ledger) = (root.join("store"), root.join("backup"), Ledger::new(21));
        fs::set_permissions(root, Permissions::from_mode(0o755)).unwrap();
        for dir in [&dir, &backup] {
            make_folder(dir, 0o750);
            chown(dir, Some(SERVICE), Some(STAFF)).unwrap();
        }
        umask(Mode::from_raw_mode(0o077));
        let store = deferred().open(&dir).unwrap();
        use_every_kind_of_file(&store, &mut ledger);
        store.backup(&backup).and(store.close()).unwrap();
        drop(store);
        for dir in [&dir, &backup] {
            assert_eq!(owners(dir), [(SERVICE, STAFF)]);
            assert_eq!(modes(dir), ["0640", "0750"]);
        }
        // The service is not in the folder's group, so it does not even try to give files to that.
        forbid(&[libc::SYS_fchown]);
        work_as(SERVICE, &[SERVICE], &dir, &mut ledger);
    });
}

#[test]
#[ignore = "it needs root"]
fn members_of_the_folders_group_can_take_turns_to_write() {
    alone(|root| {
        let (dir, mut ledger) = (root.join("store"), Ledger::new(21));
        fs::set_permissions(root, Permissions::from_mode(0o755)).unwrap();
        make_folder(&dir, 0o770);
        chown(&dir, Some(SERVICE), Some(STAFF)).unwrap();
        for user in [OPERATOR, SERVICE, OPERATOR] {
            work_as(user, &[user, STAFF], &dir, &mut ledger);
        }
        assert_eq!(found(&dir, MetadataExt::gid), [STAFF]);
    });
}
