//! File systems of a test's own, on loop devices below a temporary folder. They need root.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

/// It is unmounted when dropped.
pub struct Mount {
    pub path: PathBuf,
    _folder: TempDir,
}

impl Mount {
    /// With a journal, and with 5% of its blocks kept for root.
    pub fn ext4() -> Self {
        Self::made_by(96, &["mkfs.ext4", "-q", "-b", "4096", "-O", "has_journal", "-m", "5"])
    }

    pub fn ext4_with_few_inodes() -> Self {
        Self::made_by(96, &["mkfs.ext4", "-q", "-b", "4096", "-O", "has_journal", "-N", "192"])
    }

    pub fn xfs() -> Self {
        Self::made_by(300, &["mkfs.xfs", "-q"])
    }

    pub fn btrfs() -> Self {
        Self::made_by(160, &["mkfs.btrfs", "-q"])
    }

    /// Data and metadata share their space, as is usual on small volumes.
    pub fn mixed_btrfs() -> Self {
        Self::made_by(96, &["mkfs.btrfs", "-q", "--mixed"])
    }

    /// As a container has: `image` below, and all changes in a folder of `upper`.
    pub fn overlay(image: &Path, upper: &Self) -> Self {
        let [changes, work] = ["changes", "work"].map(|name| upper.path.join(name));
        [&changes, &work].into_iter().try_for_each(fs::create_dir).unwrap();
        let [image, changes, work] = [image, &changes, &work].map(Path::display);
        let layers = format!("lowerdir={image},upperdir={changes},workdir={work}");
        Self::mounted(TempDir::new().unwrap(), &["-t", "overlay", "-o", &layers, "overlay"])
    }

    fn made_by(mebibytes: u64, mkfs: &[&str]) -> Self {
        let folder = TempDir::new().unwrap();
        let image = folder.path().join("image");
        fs::File::create(&image).unwrap().set_len(mebibytes << 20).unwrap();
        run(Command::new(mkfs[0]).args(&mkfs[1..]).arg(&image));
        Self::mounted(folder, &["-o", "loop", image.to_str().unwrap()])
    }

    fn mounted(folder: TempDir, arguments: &[&str]) -> Self {
        let path = folder.path().join("mount");
        fs::create_dir(&path).unwrap();
        run(Command::new("mount").args(arguments).arg(&path));
        Self { path, _folder: folder }
    }
}

impl Drop for Mount {
    fn drop(&mut self) {
        // Lazily, since a failed test may still have files open. The loop device goes with them.
        let unmounted = Command::new("umount").arg("--lazy").arg(&self.path).status();
        assert!(unmounted.is_ok_and(|status| status.success()) || std::thread::panicking());
    }
}

#[track_caller]
fn run(command: &mut Command) {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
}
