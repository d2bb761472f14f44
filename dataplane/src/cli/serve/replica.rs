//! A further worker process of `serve`, and the pipes to it.
//!
//! The replica first says which node it is. Then the parent writes a snapshot as one line, and the
//! replica answers with one line of JSON. The
//! replica ends when its input does, which the kernel sees to however the parent dies.

use std::process::Stdio;
use std::time::Duration;
use std::{env, io};

use crosstie::worker::Worker;
use crosstie_crds::Envelope;
use crosstie_crds::snapshot::{Node, NodeRole, Snapshot};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Lines};
use tokio::process::{Child, ChildStdin, ChildStdout, Command};
use tokio::time::timeout;

use super::configuration::envelope;
use super::{GRACE, Listen};
use crate::cli::signals::Stop;
use crate::cli::{Failure, print};

const ANSWER_TIME: Duration = Duration::from_secs(20);

const SILENT: &str = "its process does not answer";

/// The parent's end.
pub struct Replica {
    process: Child,
    input: ChildStdin,
    output: Lines<BufReader<ChildStdout>>,
    pub node: Node,
}

impl Replica {
    pub async fn spawn(listen: &Listen, port_offset: u16, role: &NodeRole) -> Result<Self, String> {
        let spawn = || {
            Command::new(env::current_exe()?)
                .arg("replica")
                .arg(format!("--bind={}", listen.bind))
                .arg(format!("--admin-port={}", listen.admin_port))
                .arg(format!("--port-offset={port_offset}"))
                .arg(match role {
                    NodeRole::Worker { group } => format!("--group={group}"),
                    NodeRole::Proxy => "--proxy".into(),
                })
                .args(listen.threads.map(|threads| format!("--threads={threads}")))
                .args(listen.own_dir.iter().flat_map(|dir| ["--own-dir".as_ref(), dir.as_os_str()]))
                .env("CROSSTIE_LOG_FORMAT", &listen.format_of_log)
                .stdin(Stdio::piped())
                .stdout(Stdio::piped())
                .kill_on_drop(true)
                .spawn()
        };
        let mut process =
            spawn().map_err(|error: io::Error| format!("cannot start its process: {error}"))?;
        let input = process.stdin.take().expect("it is piped");
        let mut output = BufReader::new(process.stdout.take().expect("it is piped")).lines();
        let node = timeout(ANSWER_TIME, read(&mut output)).await.ok().flatten().ok_or(SILENT)??;
        Ok(Self { process, input, output, node })
    }

    /// Returns where the worker now serves, or why it refused.
    pub async fn apply(&mut self, snapshot: Snapshot) -> Result<Vec<String>, String> {
        let mut line = envelope(snapshot).encode();
        line.push(b'\n');
        let exchange = async {
            self.input.write_all(&line).await.ok()?;
            read(&mut self.output).await
        };
        if let Ok(Some(answer)) = timeout(ANSWER_TIME, exchange).await {
            return answer;
        }
        let _ = self.process.kill().await;
        Err(SILENT.into())
    }

    pub fn has_ended(&mut self) -> bool {
        !matches!(self.process.try_wait(), Ok(None))
    }

    pub async fn stop(mut self) {
        drop(self.input);
        let _ = timeout(GRACE * 2, self.process.wait()).await;
    }
}

async fn read<T: DeserializeOwned>(
    output: &mut Lines<BufReader<ChildStdout>>,
) -> Option<Result<T, String>> {
    serde_json::from_str(&output.next_line().await.ok()??).ok()
}

/// The replica's end.
pub async fn run(listen: Listen) -> Result<(), Failure> {
    let mut stop = Stop::catch()?;
    let started = listen.start().await;
    answer(&started.as_ref().map(|(_, node)| node))?;
    let Ok((worker, _)) = started else { return Ok(()) };
    let mut input = BufReader::new(tokio::io::stdin()).lines();
    loop {
        let line = tokio::select! {
            line = input.next_line() => line?,
            () = stop.requested() => None,
        };
        let Some(line) = line else { break };
        let applied = worker.apply(&Envelope::decode(line.as_bytes())?.snapshot).await;
        answer(&applied.map(|()| addresses(&worker)).map_err(|error| error.to_string()))?;
    }
    worker.shutdown(GRACE).await;
    Ok(())
}

fn answer(answer: &Result<impl Serialize, impl Serialize>) -> Result<(), Failure> {
    print(serde_json::to_string(answer)?);
    Ok(())
}

/// A line for each place where a worker serves.
pub fn addresses(worker: &Worker) -> Vec<String> {
    let transports = worker.endpoints().into_iter().map(|e| format!("{}: {}", e.name, e.url));
    transports.chain([format!("admin: http://{}", worker.admin_address())]).collect()
}
