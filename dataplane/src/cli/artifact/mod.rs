//! `crosstie artifact`: a tenant's artifacts, and its view of other domains'.

mod backup;
mod invite;
mod listing;
mod progress;
mod transfer;

use std::path::PathBuf;

use crosstie_federation::{Key, SyntaxError};
use crosstie_proto::artifacts::artifacts_client::ArtifactsClient;
use crosstie_proto::artifacts::{Keys, Kind, SealRequest};
use serde_json::json;
use tonic::Status;

use super::service::{Connection, Service};
use super::{Failure, print};

type Client = ArtifactsClient<Service>;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Store files, and print the key of each
    Put {
        /// A file, or - for standard input
        #[arg(value_name = "FILE", required = true)]
        files: Vec<PathBuf>,
        /// Publish them as well
        #[arg(long)]
        publish: bool,
        /// What they are
        #[arg(long, default_value = "artifact")]
        kind: KindName,
    },
    /// Write an artifact's bytes, fetching them from another domain if need be
    Get {
        #[arg(value_parser = key)]
        key: Key,
        /// Write to this file, which appears only once it is whole [default: standard output]
        #[arg(short, long, value_name = "FILE")]
        output: Option<PathBuf>,
        /// Fail rather than fetch
        #[arg(long)]
        no_fetch: bool,
    },
    /// List the view: key, size, kind, domain and state
    Ls {
        /// Print a JSON object for each entry, with its origin
        #[arg(long)]
        json: bool,
    },
    /// Let partners have artifacts
    Publish(KeyList),
    /// Withdraw artifacts from partners, and keep them
    Retract(KeyList),
    /// Retract and delete artifacts
    Rm(KeyList),
    /// End a snapshot of what is published, and print what a partner can pin
    Snapshot,
    /// Print the domain's identity, and how each FederationDomain stands
    Status,
    /// Print the FederationDomain that a partner should apply
    Invite(invite::Arguments),
    /// Check every log entry and artifact, and print the keys of those that are damaged
    Verify {
        /// Check this backup, or this store's folder, without a router
        #[arg(long, value_name = "DIR")]
        dir: Option<PathBuf>,
    },
    /// Copy the store to a folder, or bring that copy up to date; it holds the root key
    Backup { dir: PathBuf },
    /// Restore a backup into an empty store, or mend a damaged store from it
    Restore { dir: PathBuf },
}

#[derive(clap::Args)]
struct KeyList {
    #[arg(value_name = "KEY", required = true, value_parser = key)]
    keys: Vec<Key>,
}

impl KeyList {
    fn message(&self) -> Keys {
        Keys { keys: self.keys.iter().map(Key::to_string).collect() }
    }
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum KindName {
    /// Any bytes
    Artifact,
    /// An execution receipt
    Per,
    /// An edge of a provenance graph
    TgkEdge,
}

/// A key that was kept in a file may have brought a byte-order mark or a line break with it.
fn key(text: &str) -> Result<Key, SyntaxError> {
    text.trim_start_matches('\u{feff}').trim().parse()
}

pub async fn run(Arguments { command, connection }: Arguments) -> Result<(), Failure> {
    perform(command, &connection).await.map_err(|failure| match failure.downcast::<Status>() {
        Ok(status) => explain(&status).into(),
        Err(other) => other,
    })
}

async fn perform(command: Command, connection: &Connection) -> Result<(), Failure> {
    if let Command::Verify { dir: Some(folder) } = &command {
        return backup::verify_folder(folder);
    }
    let client = &mut Client::new(connection.open().await?);
    match command {
        Command::Put { files, publish, kind } => {
            let kind = match kind {
                KindName::Artifact => Kind::Artifact,
                KindName::Per => Kind::Per,
                KindName::TgkEdge => Kind::TgkEdge,
            };
            for file in files {
                print(transfer::put(client, &file, kind, publish).await?);
            }
        }
        Command::Get { key, output, no_fetch } => {
            transfer::get(client, key, output, no_fetch).await?
        }
        Command::Ls { json } => listing::view(client, json).await?,
        Command::Publish(keys) => drop(client.publish(keys.message()).await?),
        Command::Retract(keys) => drop(client.retract(keys.message()).await?),
        Command::Rm(keys) => drop(client.remove(keys.message()).await?),
        Command::Snapshot => {
            let end = client.seal(SealRequest {}).await?.into_inner();
            print(
                json!({"snapshot": end.snapshot, "logPrefix": end.log_prefix, "digest": end.view_digest}),
            );
        }
        Command::Status => listing::status(client).await?,
        Command::Invite(arguments) => invite::run(client, arguments, connection).await?,
        Command::Verify { .. } => backup::verify(client).await?,
        Command::Backup { dir } => backup::save(client, &dir).await?,
        Command::Restore { dir } => backup::restore(client, &dir).await?,
    }
    Ok(())
}

fn explain(status: &Status) -> String {
    let causes = std::iter::successors(std::error::Error::source(status), |error| error.source());
    match causes.last() {
        Some(cause) => format!("the connection to the router failed: {cause}"),
        None if status.message().is_empty() => status.code().to_string(),
        None => status.message().into(),
    }
}

fn remark(text: std::fmt::Arguments<'_>) {
    use std::io::Write;
    let _ = writeln!(std::io::stderr(), "{text}");
}
