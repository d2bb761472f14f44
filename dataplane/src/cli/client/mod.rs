//! The commands that are WAMP clients, of this router or any other.

mod arguments;
mod bench;
mod call;
mod connection;
mod handler;
mod publish;
mod register;
mod subscribe;
mod tenant;

use std::io;

use crosstie_client::{Match, Value};
use tokio::io::AsyncWriteExt;

use super::signals::Stop;

#[derive(Debug, clap::Subcommand)]
pub(super) enum Command {
    /// Call a procedure and print its result
    Call(call::Call),
    /// Publish an event and print its ID
    Publish(publish::Publish),
    /// Print the events of a topic, one to a line
    Subscribe(subscribe::Subscribe),
    /// Offer a procedure that echoes its arguments, or runs a command
    Register(register::Register),
    /// Measure a router's rate and latency, with calls or events
    Bench(bench::Bench),
    /// Manage a tenant's run-time principals and tokens
    Tenant(tenant::Tenant),
}

#[derive(Debug, thiserror::Error)]
pub(super) enum Error {
    #[error("{}", describe(.0))]
    Client(#[from] crosstie_client::Error),
    #[error(transparent)]
    File(#[from] super::secret::Unreadable),
    #[error("--auth needs a secret: give --secret-file, or set CROSSTIE_SECRET")]
    NoSecret,
    #[error("cannot write the output: {0}")]
    Output(io::Error),
    #[error("cannot watch for signals: {0}")]
    Signals(io::Error),
    #[error("{0}")]
    Unusable(String),
    #[error("interrupted")]
    Interrupted,
}

impl Command {
    pub(super) async fn run(self) -> Result<(), Error> {
        if let Self::Tenant(tenant) = &self
            && tenant.run_offline().await?
        {
            return Ok(());
        }
        let (connection, runs_until_stopped) = match &self {
            Self::Tenant(tenant) => (&tenant.connection, false),
            Self::Call(call) => (&call.connection, false),
            Self::Bench(bench) => (&bench.connection, false),
            Self::Publish(publish) => (&publish.connection, false),
            Self::Subscribe(subscribe) => (&subscribe.connection, true),
            Self::Register(register) => (&register.connection, true),
        };
        let client = connection.open(runs_until_stopped).await?;
        let mut stop = Stop::catch().map_err(Error::Signals)?;
        let work = async {
            match self {
                Self::Call(call) => call.run(&client).await,
                Self::Bench(bench) => bench.run(&client).await,
                Self::Tenant(tenant) => tenant.run(&client).await,
                Self::Publish(publish) => publish.run(&client).await,
                Self::Subscribe(subscribe) => subscribe.run(&client).await,
                Self::Register(register) => register.run(&client).await,
            }
        };
        let outcome = tokio::select! {
            outcome = work => outcome,
            () = stop.requested() => if runs_until_stopped { Ok(()) } else { Err(Error::Interrupted) },
            never = connection::report_changes(&client), if runs_until_stopped => match never {},
        };
        client.close().await;
        match outcome {
            // The reader, such as `head`, has had enough.
            Err(Error::Output(error)) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            outcome => outcome,
        }
    }
}

/// Prints a result as one line of JSON.
async fn print(value: &Value) -> Result<(), Error> {
    let (line, mut out) = (value.to_json()? + "\n", tokio::io::stdout());
    out.write_all(line.as_bytes()).await.map_err(Error::Output)?;
    out.flush().await.map_err(Error::Output)
}

/// The error with all its arguments, and with nothing that a terminal would obey.
fn describe(error: &crosstie_client::Error) -> String {
    let mut text = error.to_string();
    if let crosstie_client::Error::Wamp(error) = error {
        let rest = &error.arguments;
        if !rest.kwargs.is_empty() || !matches!(rest.args[..], [] | [Value::Text(_)]) {
            let rest = Value::from(arguments::fields(rest.clone()));
            text = format!("{} {}", error.uri, rest.to_json().unwrap_or_default());
        }
    }
    text.replace(char::is_control, " ")
}

/// The value of `--match`.
fn match_policy() -> impl clap::builder::TypedValueParser<Value = Match> {
    one_of(Match::ALL.to_vec(), Match::name)
}

fn one_of<T: Copy + Send + Sync + 'static>(
    choices: Vec<T>,
    name: fn(T) -> &'static str,
) -> impl clap::builder::TypedValueParser<Value = T> {
    use clap::builder::{PossibleValuesParser, TypedValueParser};
    PossibleValuesParser::new(choices.iter().copied().map(name)).try_map(move |given| {
        choices.iter().copied().find(|choice| name(*choice) == given).ok_or("no such choice")
    })
}

/// Writes a remark. A reader that has gone away is no reason to stop.
fn remark(text: std::fmt::Arguments<'_>) {
    let _ = io::Write::write_all(&mut io::stderr(), format!("{text}\n").as_bytes());
}
