//! A worker's options.

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::num::NonZeroUsize;
use std::path::PathBuf;

use crate::Node;

/// What a worker is told by its command line rather than by its snapshot.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The address that every TCP port is bound on.
    pub bind: IpAddr,
    /// The port of `/healthz`, `/readyz` and `/metrics`.
    pub admin_port: u16,
    /// Added to every TCP port, so that several workers can share a machine.
    pub port_offset: u16,
    /// How many routing threads to run; one for each core by default, and at most 64.
    pub threads: Option<NonZeroUsize>,
    /// Who it is in its cluster. Without this it serves every realm by itself.
    pub node: Option<Node>,
    /// A folder of its own, for what its services store. Without one, nothing outlasts it.
    pub data_dir: Option<PathBuf>,
    /// Whether it exports traces where the standard `OTEL_*` variables say.
    pub traces: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            bind: Ipv4Addr::LOCALHOST.into(),
            admin_port: 9100,
            port_offset: 0,
            threads: None,
            node: None,
            data_dir: None,
            traces: false,
        }
    }
}

impl Options {
    /// Where `port` is bound. Zero asks the system for a free port.
    pub(crate) fn address(&self, port: u16) -> io::Result<SocketAddr> {
        let shifted = if port == 0 { Some(0) } else { port.checked_add(self.port_offset) };
        let too_high =
            || io::Error::other(format!("port {port} plus {} is above 65535", self.port_offset));
        Ok(SocketAddr::new(self.bind, shifted.ok_or_else(too_high)?))
    }
}
