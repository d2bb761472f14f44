//! Where a tenant's gRPC services are, and who to be there.

use std::path::PathBuf;

use crosstie_proto::connect::{
    Address, InvalidLogin, Login, Scheme, Settings, Tls, basic_authorization, root_cause,
};
use tonic::service::interceptor::InterceptedService;
use tonic::transport::Channel;

use super::{Failure, secret};

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Connection")]
pub(super) struct Connection {
    /// The router's gRPC transport, as http:// or https://
    #[arg(long, env = "CROSSTIE_GRPC_URL", default_value = "http://127.0.0.1:8082", global = true)]
    grpc_url: String,
    /// The tenant, as NAME or NAMESPACE/NAME [default: the only one]
    #[arg(long, env = "CROSSTIE_TENANT", global = true)]
    tenant: Option<String>,
    /// Trust the certificate authorities in this PEM file instead of the system's
    #[arg(long, value_name = "FILE", global = true)]
    ca_file: Option<PathBuf>,
    /// The principal whose ticket the secret is; a token, API key or JWT needs none
    #[arg(long, env = "CROSSTIE_AUTHID", global = true)]
    authid: Option<String>,
    /// The file that holds the secret [default: CROSSTIE_SECRET, or else anonymous]
    #[arg(long, value_name = "FILE", global = true)]
    secret_file: Option<PathBuf>,
}

/// A channel that adds the tenant and the credential to each request.
pub(super) type Service = InterceptedService<Channel, Login>;

impl Connection {
    pub(super) fn url(&self) -> &str {
        &self.grpc_url
    }

    /// The PEM text of `--ca-file`.
    pub(super) async fn authorities(&self) -> Result<Option<String>, Failure> {
        let Some(path) = &self.ca_file else { return Ok(None) };
        Ok(Some(secret::read(path).await?))
    }

    pub(super) fn ca_file(&self) -> Option<&std::path::Path> {
        self.ca_file.as_deref()
    }

    /// Empty for the only one.
    pub(super) fn tenant(&self) -> &str {
        self.tenant.as_deref().unwrap_or_default()
    }

    /// The value of `authorization`, unless it is anonymous.
    pub(super) async fn authorization(&self) -> Result<Option<String>, Failure> {
        Ok(match (&self.authid, secret::given(self.secret_file.as_deref()).await?) {
            (None, None) => None,
            (Some(_), None) => {
                return Err("--authid needs --secret-file, or CROSSTIE_SECRET".into());
            }
            (authid, Some(secret)) => {
                Some(basic_authorization(authid.as_deref().unwrap_or_default(), &secret))
            }
        })
    }

    pub(super) async fn open(&self) -> Result<Service, Failure> {
        let url = &self.grpc_url;
        let address = Address::parse(url).map_err(|_| format!("`{url}` is not a URL"))?;
        // Without TLS, `--ca-file` is not read, and so need not exist.
        let authorities = match address.scheme() {
            Scheme::Https => self.authorities().await?,
            _ => None,
        };
        let endpoint = address.endpoint(&Settings::DEFAULT, &Tls::trusting(authorities))?;
        let authorization = self.authorization().await?;
        let login = match Login::new(Some(self.tenant()), authorization.as_deref()) {
            Err(InvalidLogin::Tenant) => return Err("--tenant must be ASCII".into()),
            login => login?,
        };
        let channel = endpoint
            .connect()
            .await
            .map_err(|error| format!("cannot reach {url}: {}", root_cause(&error)))?;
        Ok(InterceptedService::new(channel, login))
    }
}
