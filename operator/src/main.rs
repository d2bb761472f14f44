//! Crosstie's Kubernetes operator.
//!
//! ```text
//! API server ─▶ cache ─▶ plan ─▶ controllers ─▶ API server (pods, Services, status)
//!                                    ▲▼
//!                                   fleet ◀──▶ server ◀──▶ workers
//! ```
//!
//! Every stage works from the whole current state and writes only a difference, so a lost or
//! repeated event does no harm. Every replica runs them all, but only the one that the
//! `election` picks writes.

#![forbid(unsafe_code)]

mod authority;
mod cache;
mod controllers;
mod election;
mod error;
mod fleet;
mod health;
mod lenient;
mod metrics;
mod plan;
mod server;
mod workload;

use std::io::{self, IsTerminal};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::process::ExitCode;
use std::sync::Arc;

use clap::Parser;
use kube::runtime::events::{Recorder, Reporter};
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tracing_subscriber::EnvFilter;

/// Runs Crosstie's RouterClusters, Tenants, ApplicationRealms and FederationDomains. It runs in a pod.
#[derive(Parser)]
#[command(version)]
struct Arguments {
    #[command(flatten)]
    workers: workload::Settings,
    /// Watch only this namespace
    #[arg(long, value_name = "NAME")]
    namespace: Option<String>,
    /// The Lease, in this pod's namespace, by which the replicas elect their leader
    #[arg(long, value_name = "NAME")]
    lease: String,
    /// This pod's name
    #[arg(long, env = "POD_NAME")]
    pod_name: String,
    /// This pod's address, at which the other replicas reach it
    #[arg(long, env = "POD_IP")]
    pod_ip: IpAddr,
    /// How the log is written
    #[arg(long, env = "CROSSTIE_LOG_FORMAT", default_value = "text", value_parser = ["text", "json"])]
    log_format: String,
}

const HEALTH_PORT: u16 = 9100;

#[tokio::main(worker_threads = 2)]
async fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let log = tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::try_from_default_env().unwrap_or_else(|_| "info".into()))
        .with_writer(io::stderr)
        .log_internal_errors(false);
    match arguments.log_format == "json" {
        true => log.json().flatten_event(true).init(),
        false => log.with_ansi(io::stderr().is_terminal()).init(),
    }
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
    let control = TcpListener::bind((any, server::CONTROL_PORT)).await?;
    let probes = TcpListener::bind((any, HEALTH_PORT)).await?;
    let mut terminate = signal(SignalKind::terminate())?;

    let mut tasks = JoinSet::new();
    let health = Arc::new(health::Health::default());
    let Arguments { workers, namespace, lease, pod_name, pod_ip, .. } = arguments;
    let cache = Arc::new(cache::Cache::start(&client, namespace.as_deref(), &health, &mut tasks));
    let fleet = Arc::new(fleet::Fleet::default());
    let election = election::Election::new(client.clone(), lease, &pod_name, pod_ip);
    let (planner, mut plans) = watch::channel(None);
    tasks.spawn(health::serve(probes, health.clone(), plans.clone(), election.leader()));
    tasks.spawn(health::probe(client.clone(), health.clone()));
    tasks.spawn(plan::run(client.clone(), cache.clone(), planner));
    let server = server::Server {
        reviewer: server::Reviewer::new(client.clone()),
        fleet: fleet.clone(),
        cache: cache.clone(),
        health,
        leader: election.leader(),
    };
    tasks.spawn(server::serve(control, server));
    let reporter =
        Reporter { controller: controllers::FIELD_MANAGER.into(), instance: Some(pod_name) };
    let context = controllers::Context {
        events: Recorder::new(client.clone(), reporter),
        client,
        cache,
        fleet,
        plans: plans.clone(),
        workers,
        leader: election.leader(),
    };
    controllers::start(context, &mut tasks);

    // A replica that cannot read the resources must not keep one that can from leading.
    let stand = async {
        let _ = plans.wait_for(Option::is_some).await;
        election.run().await;
    };
    tokio::select! {
        _ = terminate.recv() => {}
        () = stand => {}
        ended = tasks.join_next() => return Err(format!("a task ended: {ended:?}").into()),
    }
    tasks.shutdown().await;
    if let Err(error) = election.resign().await {
        tracing::warn!(%error, "cannot give up the Lease; it will expire");
    }
    Ok(())
}
