//! `crosstie state`.

use std::io::{self, Write};
use std::num::NonZeroU64;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use crosstie_state::{Client, Service, Variable};
use serde_json::{Value, json};

use super::service::Connection;
use super::signals::Stop;
use super::{Failure, print};

#[derive(Debug, clap::Args)]
pub(super) struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Map the service as a local client does, and fail if that is not possible
    #[arg(long, global = true)]
    map: bool,
    #[command(flatten)]
    connection: Connection,
}

#[derive(Debug, clap::Subcommand)]
enum Command {
    /// Print a variable's value as JSON
    Get {
        service: String,
        name: String,
        /// Print an object with its name, value and version
        #[arg(long)]
        with_version: bool,
    },
    /// Set a variable and print its version
    Set {
        service: String,
        name: String,
        #[arg(value_parser = json_text, allow_negative_numbers = true)]
        json: String,
        /// Fail unless it has this version, or with 0 does not exist
        #[arg(long, value_name = "VERSION")]
        if_version: Option<u64>,
    },
    /// Add to a variable that holds an integer, and print the sum
    Add {
        service: String,
        name: String,
        #[arg(default_value_t = 1, allow_negative_numbers = true)]
        amount: i64,
    },
    /// Print each variable and then each change, one to a line
    Watch {
        service: String,
        /// Only the names that start with this
        prefix: Option<String>,
        /// Exit after this many lines
        #[arg(long, value_name = "LINES")]
        count: Option<NonZeroU64>,
    },
    /// Print the services, or one's variables, one to a line
    Ls {
        service: Option<String>,
        /// Only the names that start with this
        prefix: Option<String>,
    },
    /// Delete a variable
    Unset { service: String, name: String },
    /// Make a persistent service
    Create { service: String },
    /// Delete a service with all its data
    Delete { service: String },
}

pub(super) async fn run(Arguments { command, map, connection }: Arguments) -> Result<(), Failure> {
    let mut builder = Client::builder(connection.url()).tenant(connection.tenant());
    if let Some(authorization) = connection.authorization().await? {
        builder = builder.authorization(authorization);
    }
    if let Some(pem) = connection.authorities().await? {
        builder = builder.authorities(pem);
    }
    let client = builder.connect().await?;
    let open = async |name: &str| match map {
        true => client.attach(name).await.and_then(|service| service.segment().map(|_| service)),
        false => Ok(client.service(name)),
    };
    // A write through the mapping is not on disk yet.
    let save = async |service: Service| if map { service.flush().await } else { Ok(()) };
    match command {
        Command::Get { service, name, with_version } => {
            let found = open(&service).await?.get(&name).await?;
            let found =
                found.ok_or_else(|| format!("the service `{service}` has no variable `{name}`"))?;
            print(if with_version { line(&name, &found).to_string() } else { shown(&found.value) });
        }
        Command::Set { service, name, json, if_version } => {
            let service = open(&service).await?;
            let version = match if_version {
                Some(version) => service.compare_and_swap(&name, version, json.as_bytes()).await,
                None => service.set(&name, json.as_bytes()).await,
            }?;
            save(service).await.map(|()| print(version))?;
        }
        Command::Add { service, name, amount } => {
            let service = open(&service).await?;
            let sum = service.increment(&name, amount).await?;
            save(service).await.map(|()| print(sum))?;
        }
        Command::Unset { service, name } => {
            let service = open(&service).await?;
            service.delete(&name).await?;
            save(service).await?;
        }
        Command::Watch { service, prefix, count } => {
            let (service, mut stop) = (open(&service).await?, Stop::catch()?);
            let count = count.map_or(u64::MAX, NonZeroU64::get);
            tokio::select! {
                outcome = watch(&service, prefix.as_deref().unwrap_or_default(), count) => outcome?,
                () = stop.requested() => {}
            }
        }
        Command::Ls { service: Some(service), prefix } => {
            for (name, variable) in
                open(&service).await?.list(&prefix.unwrap_or_default()).await?.changes
            {
                variable.inspect(|variable| print(line(&name, variable)));
            }
        }
        Command::Ls { service: None, .. } => {
            for each in client.services().await? {
                let crosstie_state::ServiceInfo {
                    name, persistent, bytes, variables, clients, ..
                } = each;
                print(
                    json!({"name": name, "persistent": persistent, "bytes": bytes, "variables": variables, "clients": clients}),
                );
            }
        }
        Command::Create { service } => client.create(&service, true).await?,
        Command::Delete { service } => client.delete(&service).await?,
    }
    Ok(())
}

/// A reset is shown as its difference from what was printed before.
async fn watch(service: &Service, prefix: &str, mut left: u64) -> Result<(), Failure> {
    let mut watch = service.watch(prefix, 0).await?;
    let _ = writeln!(io::stderr(), "watching");
    let mut versions = std::collections::BTreeMap::<String, u64>::new();
    loop {
        let update = watch.next().await?;
        let mut changes = std::collections::BTreeMap::new();
        changes.extend(versions.keys().filter(|_| update.reset).map(|name| (name.clone(), None)));
        changes.extend(update.changes);
        for (name, variable) in changes {
            let text = match variable {
                Some(now) if versions.insert(name.clone(), now.version) == Some(now.version) => {
                    continue;
                }
                Some(now) => line(&name, &now),
                None => {
                    versions.remove(&name);
                    json!({"name": name, "deleted": true, "version": update.revision})
                }
            };
            left -= 1;
            match writeln!(io::stdout(), "{text}") {
                Err(error) if error.kind() != io::ErrorKind::BrokenPipe => return Err(error.into()),
                written if written.is_err() || left == 0 => return Ok(()),
                _ => {}
            }
        }
    }
}

fn line(name: &str, variable: &Variable) -> Value {
    json!({"name": name, "value": value(&variable.value), "version": variable.version})
}

/// What is not JSON is shown as WAMP shows bytes.
fn value(bytes: &[u8]) -> Value {
    serde_json::from_slice(bytes).unwrap_or_else(|_| format!("\0{}", BASE64.encode(bytes)).into())
}

/// JSON is printed as it was stored, so that no number loses a digit.
fn shown(bytes: &[u8]) -> String {
    let text = str::from_utf8(bytes)
        .ok()
        .and_then(|text| json_text(text).ok().filter(|clean| clean == text.trim()));
    text.unwrap_or_else(|| value(bytes).to_string())
}

fn json_text(text: &str) -> Result<String, String> {
    let text = text.trim_start_matches('\u{feff}').trim();
    match serde_json::from_str::<serde::de::IgnoredAny>(text) {
        Ok(_) => Ok(text.into()),
        Err(error) => Err(format!("it is not JSON ({error}); text needs quotes, as in '\"word\"'")),
    }
}
