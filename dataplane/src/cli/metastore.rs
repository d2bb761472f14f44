//! `crosstie metastore`: the keys that a tenant's simulations share.

use std::io::{self, Write};

use crosstie_proto::simulation::metastore_client::MetastoreClient;
use crosstie_proto::simulation::{
    DeleteRequest, GetRequest, ListRequest, SetRequest, WatchRequest,
};
use tonic::Status;

use super::{Failure, print, service};

#[derive(clap::Args)]
pub(super) struct Arguments {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    connection: service::Connection,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Print a key's value as it is stored
    Get { path: String },
    /// Store a value, given as JSON
    Set {
        path: String,
        #[arg(allow_negative_numbers = true)]
        json: String,
    },
    /// Print the names below a key
    Ls {
        #[arg(default_value = "")]
        path: String,
    },
    /// Remove a key and everything below it
    Rm { path: String },
    /// Print a key's value and then each change; an empty line stands for none
    Watch { path: String },
}

pub(super) async fn run(Arguments { command, connection }: Arguments) -> Result<(), Failure> {
    let mut client = MetastoreClient::new(connection.open().await?);
    match command {
        Command::Get { path } => {
            let value = client
                .get(GetRequest { path: path.clone() })
                .await
                .map_err(text)?
                .into_inner()
                .value;
            if value.is_empty() {
                return Err(format!("`{path}` has no value").into());
            }
            write_line(value)?;
        }
        Command::Set { path, json } => {
            let json = json.trim_start_matches('\u{feff}').trim();
            serde_json::from_str::<serde::de::IgnoredAny>(json)
                .map_err(|error| format!("the value is not JSON: {error}"))?;
            client.set(SetRequest { path, value: json.into() }).await.map_err(text)?;
        }
        Command::Ls { path } => {
            let listed = client.list(ListRequest { path }).await.map_err(text)?;
            listed.into_inner().names.into_iter().for_each(print);
        }
        Command::Rm { path } => drop(client.delete(DeleteRequest { path }).await.map_err(text)?),
        Command::Watch { path } => {
            let mut changes = client.watch(WatchRequest { path }).await.map_err(text)?.into_inner();
            while let Some(change) = changes.message().await.map_err(text)? {
                write_line(change.value)?;
            }
        }
    }
    Ok(())
}

fn write_line(mut value: Vec<u8>) -> io::Result<()> {
    value.push(b'\n');
    io::stdout().write_all(&value)
}

fn text(status: Status) -> Failure {
    status.message().into()
}
