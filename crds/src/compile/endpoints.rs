//! Where a tenant may have workers connect to.
//!
//! URLs are held to a narrow form, so that no library can read another host out of one than the
//! host that was checked.

use super::reference::Fault;
use super::{Reason, Verdict};
use crate::resources::RouterClusterSpec;
use crate::snapshot::Endpoint;

const ANY: &str = "*";

/// The parts of a URL.
pub(super) struct Url<'a> {
    pub(super) scheme: &'a str,
    pub(super) has_user: bool,
    /// Without brackets.
    pub(super) host: &'a str,
    pub(super) port: Option<u16>,
    /// The path and query, which may be empty.
    pub(super) rest: &'a str,
}

impl<'a> Url<'a> {
    /// No error quotes the URL, which may hold a password.
    pub(super) fn parse(url: &'a str) -> Result<Self, &'static str> {
        let (scheme, after) = url.split_once("://").ok_or("it is not a URL")?;
        let (authority, rest) = after.split_at(after.find(['/', '?']).unwrap_or(after.len()));
        let (user, address) = authority.rsplit_once('@').unwrap_or(("", authority));
        let made_of = |text: &str, others: &str| {
            text.chars().all(|c| c.is_ascii_alphanumeric() || others.contains(c))
        };
        if !made_of(user, "-._~%!$&'()*+,;=:") || !made_of(rest, "-._~%!$&'()*+,;=:/?@") {
            return Err("it has a character that must be percent-encoded");
        }
        let (host, port) = split_address(address);
        if !is_host(host) {
            return Err("its host is neither a DNS name nor an IP address");
        }
        let port = port.map(str::parse).transpose().map_err(|_| "its port is not 0 to 65535")?;
        Ok(Self { scheme, has_user: address != authority, host: unbracket(host), port, rest })
    }
}

fn split_address(address: &str) -> (&str, Option<&str>) {
    let split = address.rsplit_once(':').filter(|(_, port)| !port.ends_with(']'));
    split.map_or((address, None), |(host, port)| (host, Some(port)))
}

fn unbracket(host: &str) -> &str {
    host.strip_prefix('[').and_then(|host| host.strip_suffix(']')).unwrap_or(host)
}

fn is_host(host: &str) -> bool {
    let plain = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
    match unbracket(host) {
        name if name == host => !name.is_empty() && name.chars().all(plain),
        address => address.parse::<std::net::Ipv6Addr>().is_ok(),
    }
}

pub(super) fn check_patterns(cluster: &RouterClusterSpec, verdict: &mut Verdict) {
    for (index, pattern) in cluster.tenant_endpoints.iter().enumerate() {
        let (host, port) = split_address(pattern);
        if !(host == ANY || is_host(host.strip_prefix("*.").unwrap_or(host)))
            || !port.is_some_and(|port| port == ANY || port.parse::<u16>().is_ok())
        {
            let message = format!("{pattern:?} must be like `db.example.com:5432` or `*.svc:*`");
            verdict.invalid(format!("spec.tenantEndpoints[{index}]"), message);
        }
    }
}

/// The endpoint of an HTTPS URL that one of the `allowed` patterns covers.
pub(crate) fn https(allowed: &[String], url: &str) -> Result<Endpoint, Fault> {
    let url = Url::parse(url)
        .map_err(|cause| (Reason::InvalidSpec, format!("the URL is unusable: {cause}")))?;
    if url.scheme != "https" || url.has_user {
        let rule = "the URL must begin with `https://`, and have no user or password";
        return Err((Reason::InvalidSpec, rule.into()));
    }
    let port = url.port.unwrap_or(443);
    check_against(allowed, url.host, port)?;
    let path = format!("/{}", url.rest.strip_prefix('/').unwrap_or(url.rest));
    Ok(Endpoint { host: url.host.into(), port, path, ca: None, client: None })
}

/// Whether the cluster's owner lets tenants point workers at `host`, which has no brackets.
pub(super) fn check(cluster: &RouterClusterSpec, host: &str, port: u16) -> Result<(), Fault> {
    check_against(&cluster.tenant_endpoints, host, port)
}

fn check_against(allowed: &[String], host: &str, port: u16) -> Result<(), Fault> {
    let host = host.to_ascii_lowercase();
    let allows = |pattern: &String| {
        let pattern = pattern.to_ascii_lowercase();
        let (name, number) = split_address(&pattern);
        let has_host = match name.strip_prefix(ANY) {
            Some(suffix) => host.ends_with(suffix),
            None => unbracket(name) == host,
        };
        has_host && number.is_some_and(|number| number == ANY || number.parse() == Ok(port))
    };
    if allowed.iter().any(allows) {
        return Ok(());
    }
    let message = format!("the RouterCluster's `tenantEndpoints` do not allow `{host}:{port}`");
    Err((Reason::ReferenceNotPermitted, message))
}
