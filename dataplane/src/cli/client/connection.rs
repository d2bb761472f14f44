//! Where the router is, and who to be there.

use std::convert::Infallible;
use std::path::PathBuf;

use crosstie_client::{Client, Credentials, Reconnect, Serializer, Status};

use super::{Error, describe, one_of, remark};

use crate::cli::secret;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Connection")]
pub(super) struct Connection {
    /// The router: ws:// or wss:// for WebSocket; rs://, rss:// or unix:// for RawSocket
    #[arg(
        long,
        global = true,
        env = "CROSSTIE_URL",
        hide_env_values = true,
        default_value = "ws://127.0.0.1:8080/ws"
    )]
    url: String,
    /// The realm to join
    #[arg(long, global = true, env = "CROSSTIE_REALM", default_value = "realm1")]
    realm: String,
    /// How messages are written
    #[arg(long, global = true, default_value = "json", value_parser = one_of(Serializer::enabled().collect(), Serializer::name))]
    serializer: Serializer,
    /// Trust the certificate authorities in this PEM file instead of the system's
    #[arg(long, global = true, value_name = "FILE")]
    ca_file: Option<PathBuf>,
    /// The name to authenticate as
    #[arg(long, global = true, env = "CROSSTIE_AUTHID")]
    authid: Option<String>,
    /// Authenticate, with the secret in --secret-file or else in CROSSTIE_SECRET
    #[arg(long, global = true, env = "CROSSTIE_AUTH", value_name = "METHOD")]
    auth: Option<Method>,
    /// The file that holds the secret
    #[arg(long, global = true, value_name = "FILE", requires = "auth")]
    secret_file: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Method {
    /// The secret is the ticket
    Ticket,
    /// The secret is the shared key or password
    #[value(alias = "cra")]
    Wampcra,
    /// The secret is an Ed25519 private key, in 64 hex digits
    Cryptosign,
}

impl Connection {
    pub(super) async fn open(&self, reconnect: bool) -> Result<Client, Error> {
        let mut builder = Client::builder(&self.url, &self.realm)
            .serializer(self.serializer)
            .reconnect(if reconnect { Reconnect::default() } else { Reconnect::never() });
        if let Some(path) = &self.ca_file {
            builder = builder.authorities(secret::read(path).await?);
        }
        if let Some(authid) = &self.authid {
            builder = builder.authid(authid);
        }
        if let Some(method) = self.auth {
            let secret =
                secret::given(self.secret_file.as_deref()).await?.ok_or(Error::NoSecret)?;
            builder = builder.credentials(match method {
                Method::Ticket => Credentials::ticket(secret),
                Method::Wampcra => Credentials::cra(secret),
                Method::Cryptosign => Credentials::cryptosign(secret.trim())?,
            });
        }
        Ok(builder.connect().await?)
    }
}

/// Remarks on each loss and return of the connection.
pub(super) async fn report_changes(client: &Client) -> Infallible {
    let mut status = client.status();
    while status.changed().await.is_ok() {
        match &*status.borrow_and_update() {
            Status::Connected(_) => remark(format_args!("reconnected")),
            Status::Reconnecting(cause) => {
                remark(format_args!("{}; reconnecting", describe(cause)))
            }
            _ => {}
        }
    }
    std::future::pending().await
}
