//! Keeping descriptors in reserve, so that clients cannot stop probes, links or saves.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// With descriptors for this many connections, a warning would only be noise for most users.
const PLENTY: usize = 8192;

/// How the process's descriptors are shared out.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Descriptors {
    limit: usize,
    reserve: usize,
    /// A proxy has a second socket for each client.
    per_connection: usize,
}

impl Descriptors {
    /// Raises the soft limit, since the usual 1,024 is far below the limit on connections.
    pub(crate) fn claim(is_proxy: bool) -> Self {
        let maximum = getrlimit(Resource::Nofile).maximum;
        if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }) {
            tracing::debug!(%error, "cannot raise the limit on open files");
        }
        let limit = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX).min(1 << 30) as usize;
        let reserve = (limit / 16).clamp(256, 8192).min(limit / 2);
        Self { limit, reserve, per_connection: if is_proxy { 2 } else { 1 } }
    }

    /// How many clients there are descriptors for.
    pub(crate) fn connections(self) -> usize {
        (self.limit - self.reserve) / self.per_connection
    }

    /// What each of the admin port, the cluster port's openings and the clients that are being
    /// refused may take. The rest of the reserve is for links, files and databases.
    pub(crate) fn side_room(self, wanted: usize) -> usize {
        wanted.min(self.reserve / 8).max(1)
    }

    /// Says so if the limit is low, and `limits.maxConnections` cannot be reached.
    pub(crate) fn warn_if_short_of(self, max_connections: usize) {
        if self.connections() < max_connections.min(PLENTY) {
            tracing::warn!(
                open_files = self.limit,
                connections = self.connections(),
                max_connections,
                "the limit on open files allows fewer connections than `limits.maxConnections`; \
                 raise it with `ulimit -n`"
            );
        }
    }
}
