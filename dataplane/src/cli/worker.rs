//! `crosstie worker`, the entry point of a RouterCluster's pods.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::PathBuf;
use std::time::Duration;

use crosstie::worker::{Node, Options, Worker};
use crosstie_crds::snapshot::NodeRole;

use super::Failure;
use super::signals::Stop;
use crate::control::{DataDir, Follower, Operator};

#[derive(clap::Args)]
pub struct Arguments {
    /// The operator's control service
    #[arg(long, value_name = "URL")]
    control_url: String,
    /// The UID of the RouterCluster
    #[arg(long, value_name = "UID")]
    cluster_uid: String,
    /// The directory with the pod's `token` and the cluster's `ca.crt`
    #[arg(long, value_name = "DIR")]
    credentials: PathBuf,
    /// Where this worker keeps its key and its last configuration
    #[arg(long, value_name = "DIR")]
    data_dir: PathBuf,
    /// The port of /healthz, /readyz and /metrics
    #[arg(long, value_name = "N")]
    admin_port: u16,
    /// The port on which the other nodes reach a worker
    #[arg(long, value_name = "N")]
    cluster_port: u16,
    /// The worker group whose realms it routes, if it is not one of the cluster's own workers
    #[arg(long, value_name = "NAME")]
    group: Option<String>,
    /// Run as a proxy
    #[arg(long, conflicts_with = "group")]
    proxy: bool,
    /// How long calls may take to finish once it is told to stop
    #[arg(long, value_name = "N")]
    grace_seconds: u32,
    /// This pod's name, by which the other nodes know it
    #[arg(long, env = "POD_NAME")]
    pod_name: String,
    /// This pod's address, which decides between IPv4 and IPv6
    #[arg(long, env = "POD_IP")]
    pod_ip: IpAddr,
}

pub async fn run(arguments: Arguments) -> Result<(), Failure> {
    let mut stop = Stop::catch()?;
    let data = DataDir::open(&arguments.data_dir)?;
    let key = data.key()?;
    let operator =
        Operator::new(&arguments.control_url, &arguments.cluster_uid, arguments.credentials, &key)?;

    let mut options = Options::default();
    options.traces = true;
    options.admin_port = arguments.admin_port;
    options.data_dir = Some(data.path().into());
    options.bind = match arguments.pod_ip {
        IpAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
        IpAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
    };
    let role = match arguments.proxy {
        true => NodeRole::Proxy,
        false => NodeRole::Worker { group: arguments.group.unwrap_or_default() },
    };
    let node =
        Node::new(arguments.pod_name, key, role, (options.bind, arguments.cluster_port).into());
    options.node = Some(node.clone());
    let worker = Worker::start(options).await?;
    let follower = Follower::new(&worker, &node, &data, arguments.cluster_uid);
    tokio::select! {
        never = follower.run(operator) => match never {},
        () = stop.requested() => {}
    }
    let grace = Duration::from_secs(arguments.grace_seconds.into());
    stop.drain(grace, worker.shutdown(grace)).await;
    Ok(())
}
