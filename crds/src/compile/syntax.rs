//! The forms of URIs, paths and names.

use crate::snapshot::Match;

/// A WAMP URI by the specification's loose rules, or a pattern of them.
pub(super) fn uri(uri: &str, policy: Match) -> Result<(), String> {
    if uri.contains('*') {
        return Err(format!(
            "{uri:?} has a `*`; use `match: prefix`, or `match: wildcard` with an empty component"
        ));
    }
    if uri.contains(|c: char| c == '#' || c.is_whitespace() || c.is_control()) {
        return Err(format!(
            "{uri:?} is not a URI: it has white space, a control character or `#`"
        ));
    }
    let whole = match policy {
        Match::Wildcard => return Ok(()),
        Match::Prefix if uri.is_empty() => return Ok(()),
        Match::Prefix => uri.strip_suffix('.').unwrap_or(uri),
        Match::Exact if uri.is_empty() => {
            return Err("is empty; to match every URI, add `match: prefix`".into());
        }
        Match::Exact => uri,
    };
    if whole.split('.').any(str::is_empty) {
        return Err(format!("{uri:?} has an empty component, which only patterns may have"));
    }
    Ok(())
}

pub(super) fn url_path(path: &str) -> Result<(), String> {
    let plain = |c: char| c.is_ascii_graphic() && c != '?' && c != '#';
    if path.starts_with('/') && path.chars().all(plain) {
        return Ok(());
    }
    Err(format!("{path:?} must start with `/` and be ASCII without spaces, `?` or `#`"))
}

pub(super) fn is_dns_label(name: &str) -> bool {
    let plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-';
    !name.is_empty() && name.chars().all(plain) && !name.starts_with('-') && !name.ends_with('-')
}

pub(super) fn volume_size(size: &str) -> Result<(), String> {
    let digits = size.strip_suffix('i').unwrap_or(size).strip_suffix(['M', 'G', 'T']);
    if digits.is_some_and(|d| !d.starts_with(['0', '+']) && d.parse::<u64>().is_ok()) {
        return Ok(());
    }
    Err(format!("{size:?} must be a whole number of M, G, T, Mi, Gi or Ti, such as `1Gi`"))
}
