//! `crosstie worker`, the entry point of a RouterCluster's pods.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::PathBuf;
use std::time::Duration;

use crosstie::worker::{Options, Worker};

use super::Failure;
use super::signals::Stop;
use crate::control::{DataDir, Follower, Operator};

/// Within the 30 seconds that Kubernetes gives a pod.
const GRACE: Duration = Duration::from_secs(20);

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
    /// This pod's address, which decides between IPv4 and IPv6
    #[arg(long, env = "POD_IP")]
    pod_ip: IpAddr,
}

pub async fn run(arguments: Arguments) -> Result<(), Failure> {
    let mut stop = Stop::catch()?;
    let data = DataDir::open(&arguments.data_dir)?;
    let operator = Operator::new(
        &arguments.control_url,
        &arguments.cluster_uid,
        arguments.credentials,
        &data,
    )?;

    let mut options = Options::default();
    options.admin_port = arguments.admin_port;
    options.bind = match arguments.pod_ip {
        IpAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
        IpAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
    };
    let worker = Worker::start(options).await?;
    tokio::select! {
        never = Follower::new(&worker, &data, arguments.cluster_uid).run(operator) => match never {},
        () = stop.requested() => {}
    }
    stop.drain(GRACE, worker.shutdown(GRACE)).await;
    Ok(())
}
