//! A further worker process of `serve`, and the pipes to it.
//!
//! The replica first says which node it is. Then the parent writes a snapshot as one line, and the
//! replica answers with one line of JSON. The replica ends when its input does, which the kernel sees
//! to however the parent dies.
//!
//! A task of the parent does the talking, so that a replica that is stopped holds up nothing else.

use std::process::Stdio;
use std::time::Duration;
use std::{env, fs, io};

use crosstie::worker::Worker;
use crosstie_crds::Envelope;
use crosstie_crds::snapshot::{Node, NodeRole, Snapshot};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Lines};
use tokio::process::{Child, ChildStdin, ChildStdout, Command};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};
use tokio_util::task::AbortOnDropHandle;

use super::configuration::envelope;
use super::{GRACE, Listen};
use crate::cli::signals::Stop;
use crate::cli::{Failure, print};

/// A process that runs for this long without answering is replaced.
pub const ANSWER_TIME: Duration = Duration::from_secs(20);

pub const SILENT: &str = "its process does not answer";

/// The parent's end.
pub struct Replica {
    process: Child,
    /// Only the latest is kept, so a replica that is behind skips those between.
    request: watch::Sender<Request>,
    reply: watch::Receiver<Reply>,
    relay: AbortOnDropHandle<()>,
    pub node: Node,
}

#[derive(Clone, Default)]
struct Request {
    number: u64,
    line: Vec<u8>,
}

#[derive(Default)]
struct Reply {
    /// The number of the request that was answered last.
    number: u64,
    refusal: Option<String>,
    /// Where the worker serves. A refusal leaves that as it was.
    addresses: Vec<String>,
}

/// How a replica stands with the latest snapshot that it was sent.
#[derive(PartialEq)]
pub enum Progress {
    Unanswered,
    Applied,
    Refused(String),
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
        let (request, requests) = watch::channel(Request::default());
        let (replies, reply) = watch::channel(Reply::default());
        let relay = tokio::spawn(relay(process.id(), input, output, requests, replies));
        Ok(Self { process, request, reply, relay: AbortOnDropHandle::new(relay), node })
    }

    /// Has the worker apply the snapshot as soon as it can.
    pub fn send(&self, snapshot: Snapshot) {
        let mut line = envelope(snapshot).encode();
        line.push(b'\n');
        self.request.send_modify(|last| *last = Request { number: last.number + 1, line });
    }

    /// Sends the latest snapshot again.
    pub fn retry(&self) {
        self.request.send_modify(|last| last.number += 1);
    }

    /// Waits until the latest snapshot has been answered, or never will be.
    pub async fn answered(&self) {
        let number = self.request.borrow().number;
        let _ = self.reply.clone().wait_for(|reply| reply.number == number).await;
    }

    pub fn progress(&self) -> Progress {
        let reply = self.reply.borrow();
        if reply.number != self.request.borrow().number {
            return Progress::Unanswered;
        }
        reply.refusal.clone().map_or(Progress::Applied, Progress::Refused)
    }

    /// Why the worker refused the last snapshot that it answered, even if another is on its way.
    pub fn last_refusal(&self) -> Option<String> {
        self.reply.borrow().refusal.clone()
    }

    pub fn addresses(&self) -> Vec<String> {
        self.reply.borrow().addresses.clone()
    }

    /// Whether a signal or a debugger has stopped the process.
    pub fn is_suspended(&self) -> bool {
        is_suspended(self.process.id())
    }

    /// Whether the process has exited or hung, and must be replaced.
    pub fn has_failed(&mut self) -> bool {
        self.relay.is_finished() || !matches!(self.process.try_wait(), Ok(None))
    }

    /// Returns once its ports are free.
    pub async fn kill(&mut self) {
        let _ = timeout(GRACE, self.process.kill()).await;
    }

    pub async fn stop(mut self) {
        // This closes its input.
        self.relay.abort();
        if self.is_suspended() || timeout(GRACE * 2, self.process.wait()).await.is_err() {
            self.kill().await;
        }
    }
}

/// Exchanges one snapshot at a time. Returns if the process ends or hangs.
async fn relay(
    pid: Option<u32>,
    mut input: ChildStdin,
    mut output: Lines<BufReader<ChildStdout>>,
    mut requests: watch::Receiver<Request>,
    replies: watch::Sender<Reply>,
) {
    while requests.changed().await.is_ok() {
        let Request { number, line } = requests.borrow_and_update().clone();
        let exchange = async {
            input.write_all(&line).await.ok()?;
            read(&mut output).await
        };
        let answer = tokio::select! {
            answer = exchange => answer,
            () = run_out_of_time(pid) => None,
        };
        let Some(answer) = answer else { return };
        replies.send_modify(|reply| {
            reply.number = number;
            reply.refusal = None;
            match answer {
                Ok(addresses) => reply.addresses = addresses,
                Err(cause) => reply.refusal = Some(cause),
            }
        });
    }
}

/// Counts only the time in which the process may run. One that is continued keeps its sessions.
async fn run_out_of_time(pid: Option<u32>) {
    const STEP: Duration = Duration::from_secs(1);
    let mut spent = Duration::ZERO;
    while spent < ANSWER_TIME {
        sleep(STEP).await;
        if !is_suspended(pid) {
            spent += STEP;
        }
    }
}

fn is_suspended(pid: Option<u32>) -> bool {
    let stat = pid.and_then(|pid| fs::read_to_string(format!("/proc/{pid}/stat")).ok());
    // The state follows the program's name, which is in brackets and may hold any character.
    let state = stat.as_deref().and_then(|stat| stat.rsplit_once(") "));
    state.is_some_and(|(_, state)| state.starts_with(['T', 't']))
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
    let mut input = BufReader::new(tokio::io::stdin());
    loop {
        let mut line = Vec::new();
        tokio::select! {
            read = input.read_until(b'\n', &mut line) => read?,
            () = stop.requested() => break,
        };
        // The parent may close the pipe in the middle of a snapshot.
        if line.pop() != Some(b'\n') {
            break;
        }
        let applied = worker.apply(&Envelope::decode(&line)?.snapshot).await;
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
