//! The connection to the operator, and the certificate that it takes.

use std::path::PathBuf;
use std::time::{Duration, Instant};
use std::{fs, io};

use crosstie::worker::NodeKey;
use crosstie_crds::Envelope;
use crosstie_proto::control::control_client::ControlClient;
use crosstie_proto::control::{EnrolRequest, Report, Update, server_name};
use futures_util::Stream;
use rcgen::{CertificateParams, KeyPair};
use tonic::Streaming;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity};

const TIMEOUT: Duration = Duration::from_secs(10);
const KEEPALIVE: Duration = Duration::from_secs(10);
/// Half the life of a certificate.
const RENEW_AFTER: Duration = Duration::from_secs(12 * 3600);

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot read {0}: {1}")]
    Credentials(PathBuf, io::Error),
    #[error("the control URL must start with https://")]
    Unencrypted,
    #[error("cannot make a signing request: {0}")]
    SigningRequest(#[from] rcgen::Error),
    #[error("cannot reach the operator: {}", root_cause(.0))]
    Transport(#[from] tonic::transport::Error),
    #[error("the call to the operator failed: {}", .0.message())]
    Call(#[from] tonic::Status),
    #[error("the operator ended the stream")]
    Ended,
}

fn root_cause<'a>(error: &'a (dyn std::error::Error + 'static)) -> &'a dyn std::error::Error {
    error.source().map_or(error, root_cause)
}

pub struct Operator {
    endpoint: Endpoint,
    server_name: String,
    credentials: PathBuf,
    key: KeyPair,
    enrolment: Option<Enrolment>,
}

struct Enrolment {
    certificate: String,
    at: Instant,
}

impl Operator {
    /// Its certificates are for the node's own key, which is how the operator learns that key.
    pub fn new(
        url: &str,
        cluster_uid: &str,
        credentials: PathBuf,
        key: &NodeKey,
    ) -> Result<Self, Error> {
        // Any other scheme would make the channel skip TLS, and send the token in the clear.
        if !url.starts_with("https://") {
            return Err(Error::Unencrypted);
        }
        let endpoint = Endpoint::from_shared(url.to_owned())?
            .connect_timeout(TIMEOUT)
            .timeout(TIMEOUT)
            .http2_keep_alive_interval(KEEPALIVE)
            .keep_alive_timeout(TIMEOUT);
        let (server_name, key) = (server_name(cluster_uid), KeyPair::try_from(key.to_pkcs8())?);
        Ok(Self { endpoint, server_name, credentials, key, enrolment: None })
    }

    /// Opens the snapshot stream, enrolling first if there is no current certificate.
    pub async fn follow(
        &mut self,
        reports: impl Stream<Item = Report> + Send + 'static,
    ) -> Result<Streaming<Update>, Error> {
        let authority = self.authorities()?;
        let tls = ClientTlsConfig::new()
            .domain_name(&self.server_name)
            .ca_certificate(Certificate::from_pem(&authority))
            .timeout(TIMEOUT);
        let current = |enrolment: &Enrolment| enrolment.at.elapsed() < RENEW_AFTER;
        let enrolment = match self.enrolment.take().filter(current) {
            Some(enrolment) => enrolment,
            None => Enrolment { certificate: self.enrol(tls.clone()).await?, at: Instant::now() },
        };
        let identity = Identity::from_pem(&enrolment.certificate, self.key.serialize_pem());
        let updates = self.connect(tls.identity(identity)).await?.follow(reports).await?;
        // A certificate that did not work is not kept: its CA may have been replaced.
        self.enrolment = Some(enrolment);
        Ok(updates.into_inner())
    }

    /// The CA certificates to trust, in PEM.
    pub fn authorities(&self) -> Result<String, Error> {
        self.read("ca.crt")
    }

    async fn enrol(&self, tls: ClientTlsConfig) -> Result<String, Error> {
        let signing_request = CertificateParams::default().serialize_request(&self.key)?;
        let request = EnrolRequest {
            token: self.read("token")?.trim().to_owned(),
            signing_request: signing_request.der().to_vec().into(),
        };
        Ok(self.connect(tls).await?.enrol(request).await?.into_inner().certificate)
    }

    async fn connect(&self, tls: ClientTlsConfig) -> Result<ControlClient<Channel>, Error> {
        let channel = self.endpoint.clone().tls_config(tls)?.connect().await?;
        // An update is its envelope and a few bytes of framing.
        Ok(ControlClient::new(channel).max_decoding_message_size(Envelope::MAX_BYTES + 16))
    }

    /// The kubelet replaces these files, so they are read for each use.
    fn read(&self, name: &str) -> Result<String, Error> {
        let path = self.credentials.join(name);
        fs::read_to_string(&path).map_err(|error| Error::Credentials(path, error))
    }
}
