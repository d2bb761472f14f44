//! The metadata that tells a worker which tenant a request is for, and who sends it.

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use tonic::metadata::{AsciiMetadataValue, MetadataMap};
use tonic::service::Interceptor;
use tonic::{Request, Status};

const TENANT: &str = "crosstie-tenant";
const AUTHORIZATION: &str = "authorization";

/// A tenant and a credential. The default is anonymous, in the worker's only tenant. `Debug` does
/// not show the credential.
#[derive(Clone, Debug, Default)]
pub struct Login {
    tenant: Option<AsciiMetadataValue>,
    authorization: Option<AsciiMetadataValue>,
}

/// The part of a [`Login`] that cannot be sent as metadata. The text never quotes it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum InvalidLogin {
    /// The tenant's name.
    #[error("the tenant is not printable ASCII")]
    Tenant,
    /// The credential.
    #[error("the authorization is not printable ASCII")]
    Authorization,
}

impl Login {
    /// `authorization` is `Bearer TOKEN`, or the result of [`basic_authorization`].
    pub fn new(tenant: Option<&str>, authorization: Option<&str>) -> Result<Self, InvalidLogin> {
        let parse = |text: Option<&str>| text.map(str::parse::<AsciiMetadataValue>).transpose();
        let tenant = parse(tenant).map_err(|_| InvalidLogin::Tenant)?;
        let mut authorization = parse(authorization).map_err(|_| InvalidLogin::Authorization)?;
        if let Some(value) = &mut authorization {
            // This keeps it out of `Debug`, and out of HTTP/2's table of compressed headers.
            value.set_sensitive(true);
        }
        Ok(Self { tenant, authorization })
    }

    /// Makes a request with this login, for a client that does not use it as an interceptor.
    pub fn request<T>(&self, message: T) -> Request<T> {
        let mut request = Request::new(message);
        self.add_to(request.metadata_mut());
        request
    }

    fn add_to(&self, metadata: &mut MetadataMap) {
        if let Some(tenant) = &self.tenant {
            metadata.insert(TENANT, tenant.clone());
        }
        if let Some(authorization) = &self.authorization {
            metadata.insert(AUTHORIZATION, authorization.clone());
        }
    }
}

impl Interceptor for Login {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        self.add_to(request.metadata_mut());
        Ok(request)
    }
}

impl InvalidLogin {
    /// The metadata key whose value is invalid.
    pub fn key(self) -> &'static str {
        match self {
            Self::Tenant => TENANT,
            Self::Authorization => AUTHORIZATION,
        }
    }
}

/// The value of `authorization` for a name and its secret, by HTTP's Basic scheme.
pub fn basic_authorization(authid: &str, secret: &str) -> String {
    format!("Basic {}", BASE64.encode(format!("{authid}:{secret}")))
}
