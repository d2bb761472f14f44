//! `crosstie call`.

use std::time::Duration;

use crosstie_client::{Arguments, CallOptions, Client, Reply, Value};

use super::connection::Connection;
use super::{Error, arguments, print};

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Call {
    /// The procedure's URI
    procedure: String,
    #[command(flatten)]
    given: arguments::Given,
    /// Cancel the call when no result has come for this long
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
    /// Print progressive results too, one to a line
    #[arg(long)]
    progress: bool,
    /// Print {"args": [...], "kwargs": {...}} even for a single value
    #[arg(long)]
    full: bool,
    #[command(flatten)]
    pub(super) connection: Connection,
}

impl Call {
    pub(super) async fn run(self, client: &Client) -> Result<(), Error> {
        let mut options = self.timeout.into_iter().fold(CallOptions::new(), CallOptions::timeout);
        if self.progress {
            options = options.receive_progress();
        }
        for (name, value) in self.given.options.clone() {
            options = options.set(name, value);
        }
        let mut call = client.start_call(&self.procedure, self.given.arguments(), options).await?;
        loop {
            match call.next().await? {
                Reply::Progress(result) => print(&self.shown(result)).await?,
                Reply::Final(result) => return print(&self.shown(result)).await,
            }
        }
    }

    fn shown(&self, mut result: Arguments) -> Value {
        if self.full || result.args.len() > 1 || !result.kwargs.is_empty() {
            return arguments::fields(result).into();
        }
        result.args.pop().unwrap_or_default()
    }
}

pub(super) fn seconds(text: &str) -> Result<Duration, &'static str> {
    let duration = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.filter(|duration| !duration.is_zero()).ok_or("it is not a number above zero")
}
