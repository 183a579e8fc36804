//! Finds the files of a site.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use walkdir::WalkDir;

use super::Result;

/// The most that a Redis string holds.
const LARGEST: u64 = 512 << 20;

pub struct File {
    /// Its path within the site.
    pub name: Vec<u8>,
    pub path: PathBuf,
    pub size: u64,
}

/// The files in order of name, and a line on each link or special file that is left out.
pub fn list(folder: &Path) -> Result<(Vec<File>, Vec<String>)> {
    let root = folder.canonicalize().map_err(|error| format!("cannot read {}: {error}", folder.display()))?;
    if !root.is_dir() {
        return Err(format!("{} is not a folder", folder.display()));
    }
    let (mut files, mut skipped) = (Vec::new(), Vec::new());
    let mut entries = WalkDir::new(&root).min_depth(1).follow_links(true).into_iter();
    while let Some(entry) = entries.next() {
        let entry = match entry {
            Ok(entry) => entry,
            Err(error) if error.path().and_then(Path::file_name).is_some_and(is_hidden) => continue,
            Err(error) if error.path().is_some_and(Path::is_symlink) => {
                let name = error.path().and_then(|path| path.strip_prefix(&root).ok());
                skipped.extend(name.map(|name| format!("{name:?}: a link that is broken or loops")));
                continue;
            }
            Err(error) => return Err(format!("cannot read the site: {error}")),
        };
        let name = entry.path().strip_prefix(&root).unwrap_or(entry.path());
        let is_in_site = |real: PathBuf| real.strip_prefix(&root).is_ok_and(|within| !within.iter().any(is_hidden));
        let leaves = entry.path_is_symlink() && !entry.path().canonicalize().is_ok_and(is_in_site);
        if is_hidden(entry.file_name()) || leaves {
            skipped.extend(leaves.then(|| format!("{name:?}: a link that leaves the site")));
            if entry.file_type().is_dir() {
                entries.skip_current_dir();
            }
        } else if entry.file_type().is_file() {
            let size = entry.metadata().map_err(|error| format!("cannot read the site: {error}"))?.len();
            if size > LARGEST {
                return Err(format!("{name:?} is larger than the 512 MiB that a Redis string holds"));
            }
            files.push(File { name: name.as_os_str().as_bytes().to_vec(), path: entry.path().to_owned(), size });
        } else if !entry.file_type().is_dir() {
            skipped.push(format!("{name:?}: not a regular file"));
        }
    }
    files.sort_by(|a, b| a.name.cmp(&b.name));
    Ok((files, skipped))
}

fn is_hidden(name: &OsStr) -> bool {
    name.as_bytes().starts_with(b".") && name != ".well-known"
}
