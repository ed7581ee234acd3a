//! New file systems on loop devices. They are mounted where only this process and its children see
//! them, so the kernel removes the mount, the device and the image however the process ends.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

/// Holds any workload. The image is sparse, so it takes only what was written.
const IMAGE_BYTES: u64 = 16 << 30;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FileSystem {
    /// The one that holds `--dir`.
    Host,
    Ext4,
    Xfs,
    Btrfs,
}

impl FileSystem {
    pub const ALL: &[Self] = &[Self::Host, Self::Ext4, Self::Xfs, Self::Btrfs];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Host => "host",
            Self::Ext4 => "ext4",
            Self::Xfs => "xfs",
            Self::Btrfs => "btrfs",
        }
    }

    /// What follows the name of something that ran on it.
    pub fn phrase(self) -> &'static str {
        match self {
            Self::Host => "",
            Self::Ext4 => " on ext4 with its journal",
            Self::Xfs => " on XFS",
            Self::Btrfs => " on btrfs",
        }
    }
}

/// A folder on a file system, which is taken down when this is dropped.
pub struct Mount {
    pub dir: PathBuf,
    is_own: bool,
}

impl Mount {
    pub fn new(file_system: FileSystem, parent: &Path) -> Result<Self> {
        fs::create_dir_all(parent)
            .with_context(|| format!("cannot create {}", parent.display()))?;
        if file_system == FileSystem::Host {
            return Ok(Self { dir: parent.to_owned(), is_own: false });
        }
        hide_mounts().context("cannot have mounts of its own; a loop device needs root")?;
        let name = format!("{}-{}", file_system.as_str(), std::process::id());
        let (dir, image) = (parent.join(&name), parent.join(name + ".image"));
        File::create_new(&image)?.set_len(IMAGE_BYTES)?;
        // Without direct I/O the image would have a page cache of its own, which no disk has.
        let device = output(
            Command::new("losetup").args(["--find", "--show", "--direct-io=on"]).arg(&image),
        );
        fs::remove_file(&image)?;
        let device = device?;
        let mounted = format_and_mount(file_system, &device, &dir);
        // A device that is mounted stays until it no longer is.
        let detached = output(Command::new("losetup").args(["--detach", &device]));
        mounted?;
        let mount = Self { dir, is_own: true };
        detached?;
        Ok(mount)
    }
}

impl Drop for Mount {
    fn drop(&mut self) {
        if self.is_own {
            let unmounted = output(Command::new("umount").arg(&self.dir));
            if let Err(error) = unmounted.and_then(|_| Ok(fs::remove_dir(&self.dir)?)) {
                eprintln!("cannot take down {}: {error:#}", self.dir.display());
            }
        }
    }
}

fn hide_mounts() -> Result<()> {
    // SAFETY: the call touches no memory.
    if unsafe { libc::unshare(libc::CLONE_NEWNS) } != 0 {
        return Err(io::Error::last_os_error().into());
    }
    output(Command::new("mount").args(["--make-rprivate", "/"]))?;
    Ok(())
}

/// With the default options of each `mkfs` and of `mount`.
fn format_and_mount(file_system: FileSystem, device: &str, dir: &Path) -> Result<()> {
    let mut mkfs = Command::new(format!("mkfs.{}", file_system.as_str()));
    if file_system == FileSystem::Ext4 {
        // Or the kernel would zero the inode tables during the first runs.
        mkfs.args(["-O", "has_journal", "-E", "lazy_itable_init=0"]);
    }
    output(mkfs.args(["-q", device]))?;
    fs::create_dir(dir)?;
    if let Err(error) = output(Command::new("mount").arg(device).arg(dir)) {
        fs::remove_dir(dir)?;
        return Err(error);
    }
    Ok(())
}

fn output(command: &mut Command) -> Result<String> {
    let output = command.output().with_context(|| format!("cannot run {command:?}"))?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{command:?} failed: {}", complaint.trim());
    Ok(String::from_utf8(output.stdout)?.trim().to_owned())
}
