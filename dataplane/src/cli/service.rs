//! Where a tenant's gRPC services are, and who to be there.

use std::path::PathBuf;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use tonic::metadata::AsciiMetadataValue;
use tonic::service::Interceptor;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint};

use super::{Failure, secret};

const CONNECT_TIME: Duration = Duration::from_secs(10);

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
pub(super) type Service = InterceptedService<Channel, Metadata>;

#[derive(Clone)]
pub(super) struct Metadata(Vec<(&'static str, AsciiMetadataValue)>);

impl Interceptor for Metadata {
    fn call(
        &mut self,
        mut request: tonic::Request<()>,
    ) -> Result<tonic::Request<()>, tonic::Status> {
        for (name, value) in &self.0 {
            request.metadata_mut().insert(*name, value.clone());
        }
        Ok(request)
    }
}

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
                let pair = format!("{}:{secret}", authid.as_deref().unwrap_or_default());
                Some(format!("Basic {}", BASE64.encode(pair)))
            }
        })
    }

    pub(super) async fn open(&self) -> Result<Service, Failure> {
        let url = &self.grpc_url;
        let endpoint =
            Endpoint::from_shared(url.clone()).map_err(|_| format!("`{url}` is not a URL"))?;
        let mut endpoint = endpoint.connect_timeout(CONNECT_TIME);
        if url.starts_with("https:") {
            endpoint = endpoint.tls_config(match &self.ca_file {
                Some(path) => ClientTlsConfig::new()
                    .ca_certificate(Certificate::from_pem(secret::read(path).await?)),
                None => ClientTlsConfig::new().with_native_roots(),
            })?;
        }
        let mut metadata =
            vec![("crosstie-tenant", self.tenant().parse().map_err(|_| "--tenant must be ASCII")?)];
        if let Some(authorization) = self.authorization().await? {
            metadata.push(("authorization", authorization.parse()?));
        }
        let channel = endpoint
            .connect()
            .await
            .map_err(|error| format!("cannot reach {url}: {}", super::root_cause(&error)))?;
        Ok(InterceptedService::new(channel, Metadata(metadata)))
    }
}
