//! `crosstie serve`: one RouterCluster from files, on this machine.

mod configuration;
mod files;
mod open_files;
pub mod replica;
mod workers;

use std::net::{IpAddr, Ipv4Addr};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use crosstie::worker::{Node, NodeKey, Options, Worker};
use crosstie_backoff::Backoff;
use crosstie_crds::snapshot::{self, NodeRole};
use tokio::time::{Instant, sleep};

use super::Failure;
use super::signals::Stop;
use crate::control::DataDir;
use configuration::{Configuration, PORT_STEP};
use files::Files;
use workers::Workers;

const GRACE: Duration = Duration::from_secs(5);
/// An edit is applied at the second poll after it. With `Workers`' wait, that must fit in a second.
const POLL: Duration = Duration::from_millis(150);
const RETRY: Backoff = Backoff::constant(Duration::from_secs(1));

#[derive(clap::Args)]
pub struct Arguments {
    /// A manifest, a directory of them, or - for standard input; may be repeated [default: the quickstart]
    #[arg(short, long = "file", value_name = "FILE|DIR")]
    files: Vec<PathBuf>,
    /// Keeps what the services store, and the last accepted configuration, to serve if the files are
    /// invalid at the next start; relative socket paths start here
    #[arg(long, value_name = "DIR")]
    data_dir: Option<PathBuf>,
    #[command(flatten)]
    listen: Listen,
}

/// What every worker process is started with.
#[derive(Clone, clap::Args)]
pub struct Listen {
    /// The IP address to listen on
    #[arg(long, value_name = "ADDR", default_value_t = Ipv4Addr::LOCALHOST.into())]
    bind: IpAddr,
    /// The port of /healthz, /readyz and /metrics
    #[arg(long, value_name = "N", default_value_t = 9100)]
    admin_port: u16,
    /// I/O threads of each worker [default: one per core]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
    #[arg(long, hide = true, default_value_t = 0)]
    port_offset: u16,
    #[arg(long, hide = true, default_value = "")]
    group: String,
    #[arg(long, hide = true)]
    proxy: bool,
    #[arg(long, hide = true)]
    own_dir: Option<PathBuf>,
    #[arg(from_global, id = "log_format")]
    format_of_log: String,
}

impl Listen {
    /// Starts a worker or proxy with a new key, and returns it with its entry for the snapshot.
    async fn start(&self) -> Result<(Worker, snapshot::Node), String> {
        let name = format!("node-{:02}", self.port_offset / PORT_STEP);
        let role = if self.proxy {
            NodeRole::Proxy
        } else {
            NodeRole::Worker { group: self.group.clone() }
        };
        let key = NodeKey::generate().map_err(|error| error.to_string())?;
        let public_key = key.public_key();
        let mut options = Options::default();
        options.traces = true;
        options.bind = self.bind;
        options.admin_port = self.admin_port;
        options.threads = self.threads;
        options.data_dir = self
            .own_dir
            .as_ref()
            .map(|dir| if self.port_offset == 0 { dir.clone() } else { dir.join(&name) });
        if let Some(dir) = &options.data_dir {
            std::fs::create_dir_all(dir).map_err(|error| format!("{}: {error}", dir.display()))?;
        }
        options.port_offset = self.port_offset;
        // The nodes are all on this machine, whatever address their clients use.
        options.node = Some(Node::new(&name, key, role.clone(), (Ipv4Addr::LOCALHOST, 0).into()));
        let worker = Worker::start(options).await.map_err(|error| match error.kind() {
            std::io::ErrorKind::Other => error.to_string(),
            _ => format!("{error}; see --admin-port and --bind"),
        })?;
        let address = worker.cluster_address().map(|address| address.to_string());
        Ok((worker, snapshot::Node::new(name, role, address.unwrap_or_default(), public_key)))
    }
}

pub async fn run(arguments: Arguments) -> Result<(), Failure> {
    let data = arguments.data_dir.as_deref().map(DataDir::open).transpose()?;
    let (mut files, first) = Files::open(arguments.files);
    // Only now, so that Ctrl-C still ends a wait for standard input.
    let mut stop = Stop::catch()?;
    let first = first.or_else(|errors| {
        let Some(stored) = data.as_ref().and_then(Configuration::load) else {
            return Err(errors);
        };
        tracing::error!(
            "serving the stored configuration, because the files are invalid:\n{errors}"
        );
        Ok(stored)
    })?;

    let listen =
        Listen { own_dir: data.as_ref().map(|data| data.path().into()), ..arguments.listen };
    let mut workers = Workers::start(listen, data).await?;
    if let Err(cause) = workers.apply(&first).await {
        workers.shutdown(Duration::ZERO).await;
        return Err(cause.into());
    }
    // A valid edit that the workers refused, with the cause: it may pass, as when a port is freed.
    let mut pending: Option<(Configuration, String)> = None;
    let mut backoff = RETRY;
    let mut retry_at = Instant::now();
    loop {
        tokio::select! {
            () = stop.requested() => break,
            () = sleep(POLL) => {}
        }
        match files.poll() {
            None if Instant::now() < retry_at => continue,
            None => workers.maintain().await,
            Some(Ok(next)) => pending = Some((next, String::new())),
            Some(Err(errors)) => {
                pending = None;
                workers.report_problem(Some(errors.to_string()));
                tracing::error!("keeping the last good configuration:\n{errors}");
            }
        }
        if let Some((next, last_cause)) = pending.take() {
            let cause = workers.apply(&next).await.err();
            workers.report_problem(cause.clone());
            if let Some(cause) = cause.as_ref().filter(|cause| **cause != last_cause) {
                tracing::error!("keeping the last good configuration:\n{cause}");
            }
            pending = cause.map(|cause| (next, cause));
        }
        retry_at = Instant::now() + backoff.next_pause();
    }
    stop.drain(GRACE, workers.shutdown(GRACE)).await;
    Ok(())
}
