//! A transport's `allowedOrigins`.

use crosstie_crds::snapshot::Transport;
use hyper::header::{HeaderMap, ORIGIN};

/// Whether the transport serves a request with these headers. One without an origin is served: only
/// browsers send one, and only they can be led here by another site.
pub fn allows_origin(transport: &Transport, headers: &HeaderMap) -> bool {
    match (&transport.allowed_origins, headers.get(ORIGIN)) {
        (Some(allowed), Some(origin)) => {
            origin.to_str().is_ok_and(|origin| is_allowed(origin, allowed))
        }
        _ => true,
    }
}

/// Browsers leave a default port out of an origin, while patterns are written with or without it.
fn is_allowed(origin: &str, patterns: &[String]) -> bool {
    let origin = origin.to_ascii_lowercase();
    let with_port = match origin.split_once("://") {
        Some((_, host)) if host.rsplit(']').next().is_some_and(|end| end.contains(':')) => None,
        Some(("https", _)) => Some(format!("{origin}:443")),
        Some(("http", _)) => Some(format!("{origin}:80")),
        _ => None,
    };
    let forms = [Some(origin), with_port];
    let matches = |pattern: &str| forms.iter().flatten().any(|form| glob(pattern, form));
    // An address that was copied from a browser ends with a slash, which an origin never has.
    let mut patterns = patterns.iter().map(|pattern| pattern.strip_suffix('/').unwrap_or(pattern));
    patterns.any(|pattern| matches(&pattern.to_ascii_lowercase()))
}

/// Whether `text` fits `pattern`, where `*` stands for any run of characters.
fn glob(pattern: &str, text: &str) -> bool {
    let mut parts = pattern.split('*');
    let Some(rest) = parts.next().and_then(|first| text.strip_prefix(first)) else { return false };
    let Some(last) = parts.next_back() else { return rest.is_empty() };
    let after = parts.try_fold(rest, |rest, part| Some(rest.split_once(part)?.1));
    after.is_some_and(|rest| rest.ends_with(last))
}

#[cfg(test)]
mod tests {
    use super::is_allowed;

    #[test]
    fn an_origin_must_fit_a_pattern_from_end_to_end() {
        for (pattern, origin, allowed) in [
            ("https://*.example.com", "https://App.example.com", true),
            ("https://*.example.com:443", "https://app.example.com", true),
            ("http://localhost:*", "http://localhost", true),
            ("http://[::1]:80", "http://[::1]", true),
            ("*", "null", true),
            ("https://app.example/", "https://app.example", true),
            ("https://app.example/", "https://app.example.evil.test", false),
            ("https://*.example.com", "https://example.com", false),
            ("https://*.example.com", "https://app.example.com.evil.test", false),
            ("https://example.com", "https://example.com:8443", false),
            ("https://example.com", "http://example.com", false),
            ("https://a*a", "https://a", false),
        ] {
            assert_eq!(
                is_allowed(origin, &[pattern.into()]),
                allowed,
                "{origin} against {pattern}"
            );
        }
    }
}
