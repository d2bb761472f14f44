//! The command line that the examples share: where to run, and what to print.

use std::error::Error;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use crosstie_sim::metastore::Metastore;
use crosstie_sim::{
    AddressBook, Connection, Credentials, Location, Model, Network, Outcome, Run, Team,
};

pub type Failure = Box<dyn Error>;

#[derive(clap::Args)]
pub struct Launch {
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// The replication's name. Each has random numbers of its own.
    #[arg(long, default_value = "r1")]
    replication: String,
    #[arg(long, default_value_t = 1)]
    processes: u32,
    /// Threads in each process.
    #[arg(long, default_value_t = 1)]
    threads: u32,
    /// Writes the trace of the nodes that ran here to this file.
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// Seconds for which a peer or the worker may be absent.
    #[arg(long, default_value_t = 30, value_name = "SECONDS")]
    patience: u64,

    /// Runs the nodes that the address book in the worker's metastore gives this host.
    #[arg(long, conflicts_with_all = ["processes", "threads"], help_heading = "Across hosts")]
    host: Option<String>,
    /// Which process of that host this is.
    #[arg(long, default_value_t = 0, requires = "host", help_heading = "Across hosts")]
    process: u32,
    /// First writes an address book that spreads the nodes over these, each `host/process/thread`.
    #[arg(long, value_delimiter = ',', requires = "host", help_heading = "Across hosts")]
    servers: Vec<Location>,
    /// Waits for the other processes, and prints the whole outcome, not this one's part.
    #[arg(long, requires = "host", help_heading = "Across hosts")]
    gather: bool,
    #[arg(long, default_value = "http://127.0.0.1:8082", help_heading = "Across hosts")]
    grpc_url: String,
    /// Certificate authorities, in PEM, in place of the system's.
    #[arg(long, value_name = "FILE", help_heading = "Across hosts")]
    ca_file: Option<PathBuf>,
    /// A token for it is read from the variable CROSSTIE_SECRET.
    #[arg(long, help_heading = "Across hosts")]
    tenant: Option<String>,
    #[arg(long, help_heading = "Across hosts")]
    compress: bool,
}

impl Launch {
    /// Runs the model, and prints what `report` says of the outcome, then its digest.
    pub fn main(
        &self,
        model: Result<Model, crosstie_sim::Error>,
        until: f64,
        report: impl Fn(&Outcome),
    ) -> ExitCode {
        let mut is_leader = true;
        let ran = model.map_err(Failure::from).and_then(|model| {
            let mut team = Team::new(self.processes)?;
            is_leader = team.is_leader();
            let start = Instant::now();
            let outcome = self.run(&model, until, &mut team)?;
            if is_leader {
                self.print(&outcome, start.elapsed(), report)?;
            }
            Ok(())
        });
        match ran {
            Ok(()) => return ExitCode::SUCCESS,
            // The leader hears why a copy failed, and says it.
            Err(error) if is_leader => eprintln!("error: {error}"),
            Err(_) => {}
        }
        ExitCode::FAILURE
    }

    fn run(&self, model: &Model, until: f64, team: &mut Team) -> Result<Outcome, Failure> {
        let (replication, patience) = (&self.replication, Duration::from_secs(self.patience));
        let network = Network::new().patience(patience).compress(self.compress);
        let run =
            Run::new(model, replication, until).seed(self.seed).keep_trace(self.trace.is_some());
        let Some(host) = &self.host else {
            return Ok(run.network(network).on_team(team, self.threads)?);
        };

        let worker = self.worker()?;
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
        let store = runtime.block_on(async { Metastore::remote(&worker) });
        // This says why, if the worker cannot be reached. A wait for the book would not.
        runtime.block_on(store.list("replications"))?;
        if !self.servers.is_empty() {
            let mut book = AddressBook::new();
            book.spread(replication, model.topology(), &self.servers);
            runtime.block_on(book.publish(&store, replication))?;
        }
        let book = runtime.block_on(async {
            tokio::time::timeout(patience, AddressBook::fetch(&store, replication)).await
        });
        let book = book.map_err(|_| {
            format!(
                "no address book for `{replication}` came from {} within {patience:?}",
                self.grpc_url
            )
        })??;
        let run = run.network(network.worker(worker));
        let gathering = run.gathering(&store, &book, host, self.process)?;
        runtime.block_on(gathering.begin())?;
        let pulsing = gathering.clone();
        let pulse = runtime.spawn(async move { pulsing.pulse().await });
        let part = run.as_process(&book, host, self.process);
        let published = runtime.block_on(gathering.publish(&part));
        pulse.abort();
        let part = part?;
        published?;
        if !self.gather {
            return Ok(part);
        }
        let awaiting = |server: &Location| eprintln!("waiting for the outcome of server {server}");
        let mut whole = runtime.block_on(gathering.gather(awaiting))?;
        whole.merge(part);
        Ok(whole)
    }

    fn worker(&self) -> Result<Connection, Failure> {
        let worker = match &self.ca_file {
            None => Connection::new(&self.grpc_url)?,
            Some(file) => {
                let pem =
                    std::fs::read(file).map_err(|error| format!("{}: {error}", file.display()))?;
                Connection::trusting(&self.grpc_url, &pem)?
            }
        };
        let token =
            std::env::var("CROSSTIE_SECRET").ok().map(|token| format!("Bearer {}", token.trim()));
        Ok(worker.credentials(Credentials::new(self.tenant.as_deref(), token.as_deref())?))
    }

    fn print(
        &self,
        outcome: &Outcome,
        elapsed: Duration,
        report: impl Fn(&Outcome),
    ) -> Result<(), Failure> {
        let (events, seconds) = (outcome.events(), elapsed.as_secs_f64());
        eprintln!("{events} events in {seconds:.3} s, {:.0} a second", events as f64 / seconds);
        if let Some(file) = &self.trace {
            std::fs::write(file, outcome.trace())
                .map_err(|error| format!("{}: {error}", file.display()))?;
        }
        report(outcome);
        println!("{}", outcome.digest());
        Ok(())
    }
}
