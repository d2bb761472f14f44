//! A connection to one tenant.

use std::path::PathBuf;
use std::time::Duration;

use crosstie_backoff::Backoff;
use crosstie_proto::connect::{
    Address, Keepalive, Login, Scheme, Settings, Tls, basic_authorization, root_cause,
};
use crosstie_proto::state as proto;
use crosstie_proto::state::state_client::StateClient;
use tonic::transport::Channel;

use crate::{Error, ErrorKind, Service, wire};

const PATIENCE: Duration = Duration::from_secs(30);
const CONNECTION: Settings = Settings {
    keepalive: Some(Keepalive {
        interval: Duration::from_secs(10),
        timeout: Duration::from_secs(10),
    }),
    ..Settings::DEFAULT
};
const RETRY: Backoff = Backoff::exponential(Duration::from_millis(20), Duration::from_secs(1));

/// A client of one tenant. A process can have several. Clones share the connection, which is made
/// again when it is lost.
#[derive(Clone)]
pub struct Client {
    channel: Channel,
    login: Login,
    /// Tried after the worker's abstract socket. Absent if segments are not to be mapped.
    pub(crate) socket: Option<PathBuf>,
}

/// Where a [`Client`] connects, and as whom.
#[must_use]
pub struct Builder {
    url: String,
    tenant: String,
    authorization: Option<String>,
    authorities: Option<Vec<u8>>,
    socket: Option<PathBuf>,
}

/// A service, as its home worker has it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ServiceInfo {
    /// Its name.
    pub name: String,
    /// Whether it is kept without clients, and saved.
    pub persistent: bool,
    /// The size that its segment can grow to.
    pub bytes: u64,
    /// How many variables it has.
    pub variables: u64,
    /// Its attachments and watches.
    pub clients: u32,
}

impl Client {
    /// Starts with the URL of a gRPC transport, as `http://` or `https://`.
    pub fn builder(url: impl Into<String>) -> Builder {
        let socket = std::env::var_os("CROSSTIE_STATE_SOCKET").map(PathBuf::from);
        let socket = socket.or_else(|| Some(["/run/crosstie", wire::SOCKET_FILE].iter().collect()));
        Builder {
            url: url.into(),
            tenant: String::new(),
            authorization: None,
            authorities: None,
            socket,
        }
    }

    /// Attaches to a service, which is made if need be and lasts while it is attached. Its segment
    /// is mapped if the worker is on this machine. A client that may only read makes none but those
    /// that its Tenant declares.
    pub async fn attach(&self, service: &str) -> Result<Service, Error> {
        Service::attach(self.clone(), service).await
    }

    /// A handle that uses only the network, and does not keep the service in being.
    pub fn service(&self, service: &str) -> Service {
        Service::unattached(self.clone(), service)
    }

    /// The services that this client may read, by name.
    pub async fn services(&self) -> Result<Vec<ServiceInfo>, Error> {
        let request = self.request(proto::ListServicesRequest {});
        let response = answer(self.rpc().list_services(request)).await?;
        let info = |proto::ServiceInfo { name, persistent, bytes, variables, clients, .. }| {
            ServiceInfo { name, persistent, bytes, variables, clients }
        };
        Ok(response.services.into_iter().map(info).collect())
    }

    /// Makes a service, or makes one that exists persistent.
    pub async fn create(&self, service: &str, persistent: bool) -> Result<(), Error> {
        let request = proto::CreateServiceRequest { service: service.into(), persistent };
        answer(self.rpc().create_service(self.request(request))).await.map(drop)
    }

    /// Removes a service with all its data, and ends its attachments.
    pub async fn delete(&self, service: &str) -> Result<(), Error> {
        let request = proto::DeleteServiceRequest { service: service.into() };
        answer(self.rpc().delete_service(self.request(request))).await.map(drop)
    }

    pub(crate) fn rpc(&self) -> StateClient<Channel> {
        StateClient::new(self.channel.clone()).max_decoding_message_size(wire::MAX_RESPONSE_BYTES)
    }

    pub(crate) fn request<T>(&self, message: T) -> tonic::Request<T> {
        self.login.request(message)
    }
}

impl Builder {
    /// The tenant, as `NAME` or `NAMESPACE/NAME`. It is needed only if the cluster has several.
    pub fn tenant(self, tenant: impl Into<String>) -> Self {
        Self { tenant: tenant.into(), ..self }
    }

    /// Logs in with a token, an API key or a JWT.
    pub fn bearer(self, token: &str) -> Self {
        self.authorization(format!("Bearer {token}"))
    }

    /// Logs in with a principal's ticket.
    pub fn ticket(self, authid: &str, ticket: &str) -> Self {
        self.authorization(basic_authorization(authid, ticket))
    }

    /// Logs in with this value of the `authorization` header.
    pub fn authorization(self, value: String) -> Self {
        Self { authorization: Some(value), ..self }
    }

    /// Trusts the certificate authorities in this PEM text, instead of the system's.
    pub fn authorities(self, pem: impl Into<Vec<u8>>) -> Self {
        Self { authorities: Some(pem.into()), ..self }
    }

    /// Where the worker's socket is mounted, for a client in another network namespace. It is
    /// `CROSSTIE_STATE_SOCKET`, or else `/run/crosstie/state.sock`.
    pub fn socket(self, path: impl Into<PathBuf>) -> Self {
        Self { socket: Some(path.into()), ..self }
    }

    /// Never maps a segment.
    pub fn network_only(self) -> Self {
        Self { socket: None, ..self }
    }

    /// Connects. The credential is checked with each request, not here.
    pub async fn connect(self) -> Result<Client, Error> {
        let invalid = |message: String| Error::new(ErrorKind::Invalid, message);
        let url = &self.url;
        let address = Address::parse(url)
            .ok()
            .filter(|address| address.scheme() != Scheme::Other)
            .ok_or_else(|| invalid(format!("`{url}` is not an http:// or https:// URL")))?;
        let endpoint = address
            .endpoint(&CONNECTION, &Tls::trusting(self.authorities))
            .map_err(|error| invalid(root_cause(&error)))?;
        let login = Login::new(Some(&self.tenant), self.authorization.as_deref())
            .map_err(|error| invalid(format!("`{}` must be printable ASCII", error.key())))?;
        let channel = endpoint.connect().await.map_err(|error| {
            Error::new(
                ErrorKind::Unavailable,
                format!("cannot reach {url}: {}", root_cause(&error)),
            )
        })?;
        Ok(Client { channel, login, socket: self.socket })
    }
}

/// Waits for a response, but not for ever.
pub(crate) async fn answer<T>(
    call: impl Future<Output = Result<tonic::Response<T>, tonic::Status>>,
) -> Result<T, Error> {
    match tokio::time::timeout(PATIENCE, call).await {
        Ok(response) => response.map(tonic::Response::into_inner).map_err(Error::from_status),
        Err(_) => {
            Err(Error::new(ErrorKind::Unavailable, "the worker did not answer in 30 seconds"))
        }
    }
}

/// A stream's next message. Its end is a failure, since none of these streams has one.
pub(crate) async fn next<T>(stream: &mut tonic::Streaming<T>) -> Result<T, Error> {
    let message = stream.message().await.map_err(Error::from_status)?;
    message.ok_or_else(|| Error::new(ErrorKind::Unavailable, "the worker ended the stream"))
}

/// Runs `attempt` until it no longer fails for want of a worker.
pub(crate) async fn persist<T, F: Future<Output = Result<T, Error>>>(
    attempt: impl Fn() -> F,
) -> Result<T, Error> {
    let mut backoff = RETRY;
    loop {
        // The caller has just lost its stream, so even the first attempt waits.
        backoff.wait().await;
        match attempt().await {
            Err(error) if is_passing(&error) => {}
            outcome => return outcome,
        }
    }
}

pub(crate) fn is_passing(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::Unavailable | ErrorKind::Exhausted)
}
