//! Paths: names joined by `/`. The root is the empty path.

use crate::Error;

const MAX_NAME_BYTES: usize = 200;
const MAX_PATH_BYTES: usize = 1024;
const MAX_DEPTH: usize = 32;

/// Checks `path` and puts it under `base`, which has been checked.
pub(crate) fn under(base: &str, path: &str) -> Result<String, Error> {
    let path = path.strip_prefix('/').unwrap_or(path);
    if base.len() + path.len() >= MAX_PATH_BYTES {
        return Err(Error::Invalid(format!("a path has less than {MAX_PATH_BYTES} bytes")));
    }
    if !path.is_empty() {
        path.split('/').try_for_each(check_name)?;
    }
    let full = join(base, path);
    if full.split('/').count() > MAX_DEPTH {
        return Err(Error::Invalid(format!("`{path}` is more than {MAX_DEPTH} names deep")));
    }
    Ok(full)
}

pub(crate) fn join(base: &str, path: &str) -> String {
    let separator = if base.is_empty() || path.is_empty() { "" } else { "/" };
    format!("{base}{separator}{path}")
}

/// The rules are ZooKeeper's on every backend. A leading dot is kept for the backends' own use.
pub(crate) fn check_name(name: &str) -> Result<(), Error> {
    let is_barred =
        |c: char| c == '/' || c.is_control() || matches!(c, '\u{e000}'..='\u{f8ff}' | '\u{fff0}'..);
    let fault = if name.is_empty() {
        "it is empty"
    } else if name.len() > MAX_NAME_BYTES {
        "it has more than 200 bytes"
    } else if name.starts_with('.') {
        "it starts with a dot"
    } else if name.contains(is_barred) {
        "it has a slash, a control or private-use character, or one from U+FFF0 up"
    } else {
        return Ok(());
    };
    let shown = &name[..name.floor_char_boundary(40)];
    Err(Error::Invalid(format!("{shown:?} cannot be a name in a path: {fault}")))
}

/// The parent and the last name.
#[cfg(any(feature = "embedded", feature = "zookeeper"))]
pub(crate) fn split(path: &str) -> (&str, &str) {
    path.rsplit_once('/').unwrap_or(("", path))
}

/// `a`, `a/b` and `a/b/c` for `a/b/c`.
#[cfg(any(feature = "embedded", feature = "zookeeper"))]
pub(crate) fn lineage(path: &str) -> impl Iterator<Item = &str> {
    path.match_indices('/').map(|(end, _)| &path[..end]).chain([path])
}
