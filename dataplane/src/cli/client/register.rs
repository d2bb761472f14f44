//! `crosstie register`.

use std::ffi::OsString;

use crosstie_client::{Client, Invoke, Match, RegisterOptions};
use tokio::task::JoinSet;

use super::connection::Connection;
use super::{Error, handler, match_policy, one_of, remark};

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Register {
    /// The procedure's URI, or a pattern
    procedure: String,
    /// Run for each call, with no shell. It reads {"procedure", "args", "kwargs"} as JSON on
    /// standard input, and prints the result
    #[arg(last = true)]
    command: Vec<OsString>,
    /// How the procedure is read
    #[arg(long = "match", value_name = "POLICY", default_value = "exact", value_parser = match_policy())]
    policy: Match,
    /// How calls are shared with other callees of the procedure
    #[arg(long, value_name = "POLICY", default_value = "single", value_parser = one_of(Invoke::ALL.to_vec(), Invoke::name))]
    invoke: Invoke,
    /// How many calls run at once; others wait
    #[arg(long, value_name = "CALLS", default_value_t = 16, value_parser = clap::value_parser!(u16).range(1..))]
    concurrency: u16,
    #[command(flatten)]
    pub(super) connection: Connection,
}

impl Register {
    pub(super) async fn run(self, client: &Client) -> Result<(), Error> {
        let options = RegisterOptions::new().matching(self.policy).invoke(self.invoke);
        let mut registration = client.register(&self.procedure, options).await?;
        remark(format_args!("registered {}", self.procedure));
        let mut running = JoinSet::new();
        loop {
            tokio::select! {
                next = registration.next(), if running.len() < self.concurrency.into() => {
                    let Some(invocation) = next.transpose()? else { return Ok(()) };
                    running.spawn(handler::answer(invocation, self.command.clone()));
                }
                Some(_) = running.join_next() => {}
            }
        }
    }
}
