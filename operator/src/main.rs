//! Crosstie's Kubernetes operator.
//!
//! ```text
//! API server ─▶ cache ─▶ plan ─▶ controllers ─▶ API server (pods, Services, status)
//!                                    ▲▼
//!                                   fleet ◀──▶ server ◀──▶ workers
//! ```
//!
//! Every stage works from the whole current state and writes only a difference, so a lost or
//! repeated event does no harm.

#![forbid(unsafe_code)]

mod authority;
mod cache;
mod controllers;
mod error;
mod fleet;
mod health;
mod plan;
mod server;
mod workload;

use std::io::{self, IsTerminal};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::process::ExitCode;
use std::sync::Arc;

use clap::Parser;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tracing_subscriber::EnvFilter;

/// Runs Crosstie's RouterClusters, Tenants and ApplicationRealms. It runs in a pod.
#[derive(Parser)]
#[command(version)]
struct Arguments {
    #[command(flatten)]
    workers: workload::Settings,
    /// This pod's address, which decides between IPv4 and IPv6
    #[arg(long, env = "POD_IP")]
    pod_ip: IpAddr,
}

const CONTROL_PORT: u16 = 9443;
const HEALTH_PORT: u16 = 9100;

#[tokio::main(worker_threads = 2)]
async fn main() -> ExitCode {
    let arguments = Arguments::parse();
    tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::try_from_default_env().unwrap_or_else(|_| "info".into()))
        .with_ansi(io::stderr().is_terminal())
        .with_writer(io::stderr)
        .init();
    match run(arguments).await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            tracing::error!(%error, "the operator cannot run");
            ExitCode::FAILURE
        }
    }
}

async fn run(arguments: Arguments) -> Result<(), Box<dyn std::error::Error>> {
    let mut config = kube::Config::incluster()?;
    config.read_timeout = Some(cache::READ_TIMEOUT);
    config.reset_reader_on_write = true;
    let client = kube::Client::try_from(config)?;
    let any: IpAddr = match arguments.pod_ip {
        IpAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
        IpAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
    };
    let control = TcpListener::bind((any, CONTROL_PORT)).await?;
    let probes = TcpListener::bind((any, HEALTH_PORT)).await?;
    let mut terminate = signal(SignalKind::terminate())?;

    let mut tasks = JoinSet::new();
    let health = Arc::new(health::Health::default());
    let cache = Arc::new(cache::Cache::start(&client, &health, &mut tasks));
    let fleet = Arc::new(fleet::Fleet::default());
    let (planner, plans) = watch::channel(None);
    tasks.spawn(health::serve(probes, health.clone(), plans.clone()));
    tasks.spawn(health::probe(client.clone(), health));
    tasks.spawn(plan::run(client.clone(), cache.clone(), planner));
    tasks.spawn(server::serve(control, client.clone(), fleet.clone()));
    let context = controllers::Context { client, cache, fleet, plans, workers: arguments.workers };
    controllers::start(context, &mut tasks);

    tokio::select! {
        _ = terminate.recv() => Ok(()),
        ended = tasks.join_next() => Err(format!("a task ended: {ended:?}").into()),
    }
}
