//! The names of simprocs and of servers.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::Error;

pub(crate) const MAX_NAME_BYTES: usize = 128;

/// One simproc of one node: `node/simproc`.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Address(Arc<str>);

impl Address {
    pub(crate) fn new(node: &str, simproc: &str) -> Self {
        Self(format!("{node}/{simproc}").into())
    }

    /// The part before the slash.
    pub fn node(&self) -> &str {
        self.0.split_once('/').unwrap_or_default().0
    }

    /// The part after the slash.
    pub fn simproc(&self) -> &str {
        self.0.split_once('/').unwrap_or_default().1
    }

    /// `node/simproc`.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Where a server runs, and so its name: `host/process/thread`.
///
/// Servers of one process talk in memory, those of one host over shared memory, and all others
/// through a worker. A host is a label for processes of one user that share a network namespace.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Location {
    pub(crate) host: String,
    pub(crate) process: u32,
    pub(crate) thread: u32,
}

impl Location {
    /// The numbers only tell processes and threads apart. They are not the system's IDs.
    pub fn new(host: &str, process: u32, thread: u32) -> Result<Self, Error> {
        check_name("host", host)?;
        Ok(Self { host: host.into(), process, thread })
    }

    pub(crate) fn is_in(&self, host: &str, process: u32) -> bool {
        self.host == host && self.process == process
    }
}

impl FromStr for Location {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        if let [host, process, thread] = text.splitn(4, '/').collect::<Vec<_>>()[..]
            && let (Ok(process), Ok(thread)) = (process.parse(), thread.parse())
        {
            return Self::new(host, process, thread);
        }
        let text = shorten(text);
        Err(Error::Invalid(format!("`{text}` is not a location such as `host/0/0`")))
    }
}

impl TryFrom<String> for Location {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        text.parse()
    }
}

impl From<Location> for String {
    fn from(location: Location) -> Self {
        location.to_string()
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}/{}", self.host, self.process, self.thread)
    }
}

/// For nodes, simprocs, hosts and replications.
pub(crate) fn check_name(kind: &str, name: &str) -> Result<(), Error> {
    let is_barred = |c: char| c == '/' || c.is_whitespace() || c.is_control();
    if (1..=MAX_NAME_BYTES).contains(&name.len()) && !name.contains(is_barred) {
        return Ok(());
    }
    Err(Error::Invalid(format!(
        "{:?} cannot name a {kind}: a name has 1 to {MAX_NAME_BYTES} bytes, and no slash or space",
        shorten(name)
    )))
}

/// As much of a peer's text as belongs in an error.
pub(crate) fn shorten(text: &str) -> &str {
    &text[..text.floor_char_boundary(1024)]
}
