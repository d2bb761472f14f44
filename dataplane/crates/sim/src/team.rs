//! Copies of this program, as the processes of one host.

use std::env;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::process::{Child, Command, Stdio};

use crate::{Cbor, Error, Location, Outcome, Serializer};

/// Tells a copy its index and the team's namespace.
const VARIABLE: &str = "CROSSTIE_SIM_MEMBER";
const MAX_PROCESSES: u32 = 256;

/// This process, the *leader*, and copies of it that it starts with the same arguments. Each must
/// make the same calls of [`Run::on_team`](crate::Run::on_team). The copies have no standard input
/// or output, and end when the leader's team is dropped.
#[derive(Debug)]
pub struct Team {
    pub(crate) index: u32,
    pub(crate) size: u32,
    pub(crate) namespace: String,
    /// To each copy, or in a copy, to the leader.
    lines: Vec<UnixStream>,
    copies: Vec<Child>,
}

impl Team {
    pub(crate) const HOST: &str = "local";

    /// Starts the copies, or in a copy, joins the team. Call it once, early in `main`.
    pub fn new(size: u32) -> Result<Self, Error> {
        if !(1..=MAX_PROCESSES).contains(&size) {
            return Err(Error::Invalid(format!("a team has from 1 to {MAX_PROCESSES} processes")));
        }
        let namespace = format!("{:016x}", RandomState::new().hash_one(()));
        let mut team = Self { index: 0, size, namespace, lines: Vec::new(), copies: Vec::new() };
        match env::var(VARIABLE) {
            Ok(membership) => team.join(&membership).map_err(Error::system("join the team"))?,
            Err(_) => team.recruit().map_err(Error::system("start a copy of this program"))?,
        }
        Ok(team)
    }

    /// Whether this is the process that the user started.
    pub fn is_leader(&self) -> bool {
        self.index == 0
    }

    fn recruit(&mut self) -> io::Result<()> {
        for index in 1..self.size {
            let (here, there) = UnixStream::pair()?;
            let mut command = Command::new(env::current_exe()?);
            command
                .args(env::args_os().skip(1))
                .env(VARIABLE, format!("{index} {}", self.namespace));
            self.copies.push(command.stdin(OwnedFd::from(there)).stdout(Stdio::null()).spawn()?);
            self.lines.push(here);
        }
        Ok(())
    }

    fn join(&mut self, membership: &str) -> io::Result<()> {
        let (index, namespace) = membership.split_once(' ').unwrap_or_default();
        self.index =
            index.parse().map_err(|_| io::Error::other(format!("{VARIABLE} is malformed")))?;
        self.namespace = namespace.into();
        self.lines.push(io::stdin().as_fd().try_clone_to_owned()?.into());
        Ok(())
    }

    /// Gives every process the whole of which each has a part.
    pub(crate) fn combine(&mut self, part: Result<Outcome, Error>) -> Result<Outcome, Error> {
        if !self.is_leader() {
            let line = &mut self.lines[0];
            let told = tell(line, part.as_ref().map_err(Error::to_string));
            return part.and_then(|_| told.and_then(|()| hear(line)).map_err(gone(0)));
        }
        let mut whole = part?;
        for (index, line) in (1..).zip(&mut self.lines) {
            whole.merge(hear(line).map_err(gone(index))?);
        }
        let summary = whole.without_trace();
        for (index, line) in (1..).zip(&mut self.lines) {
            tell(line, Ok(&summary)).map_err(gone(index))?;
        }
        Ok(whole)
    }
}

impl Drop for Team {
    fn drop(&mut self) {
        for copy in &mut self.copies {
            // It may have ended by itself.
            let _ = copy.kill();
            let _ = copy.wait();
        }
    }
}

fn gone(process: u32) -> impl Fn(String) -> Error {
    move |reason| Error::PeerGone {
        server: Location { host: Team::HOST.into(), process, thread: 0 },
        reason,
    }
}

fn ended(_: io::Error) -> String {
    "its process has ended".into()
}

fn tell(line: &mut UnixStream, part: Result<&Outcome, String>) -> Result<(), String> {
    let mut bytes = Vec::new();
    Cbor.pack(&part, &mut bytes)?;
    line.write_all(&(bytes.len() as u64).to_le_bytes()).map_err(ended)?;
    line.write_all(&bytes).map_err(ended)
}

fn hear(line: &mut UnixStream) -> Result<Outcome, String> {
    let (mut length, mut bytes) = ([0; 8], Vec::new());
    line.read_exact(&mut length).map_err(ended)?;
    line.take(u64::from_le_bytes(length)).read_to_end(&mut bytes).map_err(ended)?;
    Cbor.unpack(&bytes)?
}
