//! The connection to the operator, and the certificate that it takes.

use std::path::PathBuf;
use std::time::{Duration, Instant};
use std::{fs, io};

use crosstie::worker::NodeKey;
use crosstie_crds::Envelope;
use crosstie_proto::connect::{Address, Keepalive, Settings, Tls, root_cause};
use crosstie_proto::control::control_client::ControlClient;
use crosstie_proto::control::{EnrolRequest, Report, Update, server_name};
use futures_util::Stream;
use rcgen::{CertificateParams, KeyPair};
use tonic::Streaming;
use tonic::transport::{Channel, Identity};

const TIMEOUT: Duration = Duration::from_secs(10);
const CONNECTION: Settings = Settings {
    connect_timeout: TIMEOUT,
    handshake_timeout: Some(TIMEOUT),
    request_timeout: Some(TIMEOUT),
    keepalive: Some(Keepalive { interval: Duration::from_secs(10), timeout: TIMEOUT }),
    ..Settings::DEFAULT
};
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

pub struct Operator {
    address: Address,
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
        Ok(Self {
            address: Address::parse(url)?,
            server_name: server_name(cluster_uid),
            credentials,
            key: KeyPair::try_from(key.to_pkcs8())?,
            enrolment: None,
        })
    }

    /// Opens the snapshot stream, enrolling first if there is no current certificate.
    pub async fn follow(
        &mut self,
        reports: impl Stream<Item = Report> + Send + 'static,
    ) -> Result<Streaming<Update>, Error> {
        let mut tls = Tls {
            authorities: Some(self.authorities()?.into()),
            server_name: Some(self.server_name.clone()),
            identity: None,
        };
        let current = |enrolment: &Enrolment| enrolment.at.elapsed() < RENEW_AFTER;
        let enrolment = match self.enrolment.take().filter(current) {
            Some(enrolment) => enrolment,
            None => Enrolment { certificate: self.enrol(&tls).await?, at: Instant::now() },
        };
        let identity = Identity::from_pem(&enrolment.certificate, self.key.serialize_pem());
        tls.identity = Some(identity);
        let updates = self.connect(&tls).await?.follow(reports).await?;
        // A certificate that did not work is not kept: its CA may have been replaced.
        self.enrolment = Some(enrolment);
        Ok(updates.into_inner())
    }

    /// The CA certificates to trust, in PEM.
    pub fn authorities(&self) -> Result<String, Error> {
        self.read("ca.crt")
    }

    async fn enrol(&self, tls: &Tls) -> Result<String, Error> {
        let signing_request = CertificateParams::default().serialize_request(&self.key)?;
        let request = EnrolRequest {
            token: self.read("token")?.trim().to_owned(),
            signing_request: signing_request.der().to_vec().into(),
        };
        Ok(self.connect(tls).await?.enrol(request).await?.into_inner().certificate)
    }

    async fn connect(&self, tls: &Tls) -> Result<ControlClient<Channel>, Error> {
        let channel = self.address.endpoint(&CONNECTION, tls)?.connect().await?;
        // An update is its envelope and a few bytes of framing.
        Ok(ControlClient::new(channel).max_decoding_message_size(Envelope::MAX_BYTES + 16))
    }

    /// The kubelet replaces these files, so they are read for each use.
    fn read(&self, name: &str) -> Result<String, Error> {
        let path = self.credentials.join(name);
        fs::read_to_string(&path).map_err(|error| Error::Credentials(path, error))
    }
}
