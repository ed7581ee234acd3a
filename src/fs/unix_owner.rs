//! New files and folders take the owner and the permissions of the store's folder, so that a
//! command that root runs on a service's store leaves nothing that the service cannot write.
//!
//! Sandboxes kill for `chown`, so it is called only where it is needed and can succeed.

use std::fs::{File, Metadata, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};

use rustix::process::{geteuid, getgroups};

const OWNER: u32 = 0o700;
const STICKY: u32 = 0o1000;
const OTHERS_WRITE: u32 = 0o022;
/// The bits that are passed on. A folder also passes on its set-group-id bit.
const FOLDER_BITS: u32 = 0o2777;
const FILE_BITS: u32 = 0o666;

/// The permissions for a new file or folder in the store `folder`.
pub(super) fn mode(folder: &Metadata, is_folder: bool) -> u32 {
    // In a folder like `/tmp`, all may make files, but none may change another's.
    let withheld = if folder.mode() & STICKY == 0 { 0 } else { OTHERS_WRITE };
    (folder.mode() | OWNER) & !withheld & if is_folder { FOLDER_BITS } else { FILE_BITS }
}

/// Gives `new` the owner, the group and the permissions of `folder`, as far as this user may.
pub(super) fn inherit(folder: &Metadata, new: &File) -> io::Result<()> {
    let (made, gid) = (new.metadata()?, folder.gid());
    let uid = (made.uid() != folder.uid() && geteuid().is_root()).then(|| folder.uid());
    if uid.is_some() || made.gid() != gid {
        let may = geteuid().is_root() || getgroups()?.iter().any(|own| own.as_raw() == gid);
        // What the folder allows its group is not meant for another, so then the umask stands.
        if !may || !allowed(fchown(new, uid, Some(gid)))? {
            return Ok(());
        }
    }
    let mode = mode(folder, made.is_dir());
    if made.mode() & FOLDER_BITS != mode {
        allowed(new.set_permissions(Permissions::from_mode(mode)))?;
    }
    Ok(())
}

/// FAT has no owners, and in a container root may lack the right, or the owner an id.
fn allowed(result: io::Result<()>) -> io::Result<bool> {
    use ErrorKind::{InvalidInput, PermissionDenied};
    match result {
        Err(error) if matches!(error.kind(), PermissionDenied | InvalidInput) => Ok(false),
        Err(error) if super::os_file::is_unsupported(&error) => Ok(false),
        result => result.map(|()| true),
    }
}
