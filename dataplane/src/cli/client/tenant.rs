//! `crosstie tenant`: calls of `crosstie.principal.*` and `crosstie.token.*`.

use std::path::{Path, PathBuf};

use crosstie_client::{Arguments, CallOptions, Client, Reply, Value};
use serde_json::json;

use super::connection::Connection;
use super::{Error, print};
use crate::cli::secret;

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Tenant {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    pub(super) connection: Connection,
}

#[derive(Debug, clap::Subcommand)]
enum Command {
    /// Principals that live in the tenant's store
    #[command(subcommand)]
    Principal(Principal),
    /// Tokens, which stand in for a credential
    #[command(subcommand)]
    Token(Token),
    /// Print the SCRAM verifier of a password, for a principal's Secret; connects to nothing
    Scram {
        /// The file that holds the password; /dev/stdin reads it from a pipe
        password_file: PathBuf,
    },
}

#[derive(Debug, clap::Subcommand)]
enum Principal {
    /// Make a principal, or replace it whole, and print the secrets made for it
    Put {
        /// Its authid
        name: String,
        /// Its role
        #[arg(long)]
        role: String,
        /// The file that holds its password; /dev/stdin reads it from a pipe
        #[arg(long, value_name = "FILE")]
        password_file: Option<PathBuf>,
        /// What the password is for; may be repeated [default: ticket]
        #[arg(long, value_parser = ["ticket", "wampcra", "scram"], requires = "password_file")]
        method: Vec<String>,
        /// An Ed25519 key in hex, for cryptosign; may be repeated
        #[arg(long, value_name = "HEX")]
        public_key: Vec<String>,
        /// Make an API key
        #[arg(long)]
        api_key: bool,
        /// Make a TOTP seed, and ask for its codes
        #[arg(long)]
        totp: bool,
    },
    /// Print them, one to a line
    Ls,
    /// Delete one, which ends its sessions and tokens
    Rm {
        /// Its authid
        name: String,
    },
    /// End the lockout of one, declared or not
    Unlock {
        /// Its authid
        name: String,
    },
}

#[derive(Debug, clap::Subcommand)]
enum Token {
    /// Print a new access token and refresh token
    Issue {
        /// Whose it is [default: your own]
        name: Option<String>,
        /// read, write, admin, or one such as wamp:call; may be repeated [default: all]
        #[arg(long)]
        scope: Vec<String>,
        /// How long the access token holds [default: the tenant's longest]
        #[arg(long, value_name = "SECONDS")]
        lifetime: Option<u32>,
    },
    /// Exchange a refresh token for a new pair
    Refresh {
        /// The file that holds it
        file: PathBuf,
    },
    /// Print a principal's tokens, one to a line
    Ls {
        /// Whose [default: your own]
        name: Option<String>,
    },
    /// Revoke one, which ends its sessions, and print how many that was
    Revoke {
        /// Its ID
        id: String,
    },
    /// Revoke all of a principal's
    RevokeAll {
        /// Whose [default: your own]
        name: Option<String>,
    },
}

async fn read(file: &Path) -> Result<String, Error> {
    let empty = || Error::Unusable(format!("{} is empty", file.display()));
    secret::given(Some(file)).await?.ok_or_else(empty)
}

impl Tenant {
    /// Returns whether it was a command that needs no router.
    pub(super) async fn run_offline(&self) -> Result<bool, Error> {
        let Command::Scram { password_file } = &self.command else { return Ok(false) };
        let verifier = crosstie_identity::scram::derive(&read(password_file).await?);
        crate::cli::print(verifier.map_err(|refusal| Error::Unusable(refusal.to_string()))?);
        Ok(true)
    }

    pub(super) async fn run(self, client: &Client) -> Result<(), Error> {
        let (procedure, arguments) = match self.command {
            Command::Scram { .. } => return Ok(()),
            Command::Principal(Principal::Ls) => return list_principals(client).await,
            Command::Principal(Principal::Put {
                name,
                role,
                password_file,
                method,
                public_key,
                api_key,
                totp,
            }) => {
                let mut new = json!({"authid": name, "role": role, "methods": method, "public_keys": public_key});
                (new["api_key"], new["totp"]) = (json!(api_key), json!(totp));
                if let Some(file) = password_file {
                    new["password"] = json!(read(&file).await?);
                }
                ("principal.put", new)
            }
            Command::Principal(Principal::Rm { name }) => {
                ("principal.delete", json!({"authid": name}))
            }
            Command::Principal(Principal::Unlock { name }) => {
                ("principal.unlock", json!({"authid": name}))
            }
            Command::Token(Token::Issue { name, scope, lifetime }) => {
                let scopes = Some(scope).filter(|scopes| !scopes.is_empty());
                ("token.issue", json!({"authid": name, "scopes": scopes, "lifetime": lifetime}))
            }
            Command::Token(Token::Refresh { file }) => {
                ("token.refresh", json!({"refresh_token": read(&file).await?}))
            }
            Command::Token(Token::Ls { name }) => ("token.list", json!({"authid": name})),
            Command::Token(Token::Revoke { id }) => ("token.revoke", json!({"id": id})),
            Command::Token(Token::RevokeAll { name }) => {
                ("token.revoke_all", json!({"authid": name}))
            }
        };
        for line in call(client, procedure, arguments).await? {
            print(&line).await?;
        }
        Ok(())
    }
}

async fn list_principals(client: &Client) -> Result<(), Error> {
    let mut after = json!(null);
    loop {
        let page = call(client, "principal.list", json!({"after": after})).await?;
        for principal in &page {
            print(principal).await?;
        }
        let Some(last) = page.last() else { return Ok(()) };
        after = json!(last)["authid"].take();
    }
}

/// Returns the lines of the result.
async fn call(
    client: &Client,
    procedure: &str,
    kwargs: serde_json::Value,
) -> Result<Vec<Value>, Error> {
    let kwargs =
        serde_json::from_value(kwargs).map_err(|error| Error::Unusable(error.to_string()))?;
    let arguments = Arguments { kwargs, ..Arguments::default() };
    let mut call =
        client.start_call(&format!("crosstie.{procedure}"), arguments, CallOptions::new()).await?;
    let (Reply::Final(mut result) | Reply::Progress(mut result)) = call.next().await?;
    Ok(match result.args.pop().unwrap_or_default() {
        Value::Null => Vec::new(),
        Value::List(items) => items,
        other => vec![other],
    })
}
