//! Asking an admin port.

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use bytes::Bytes;
use crosstie::worker::status::Status;
use http_body_util::{BodyExt, Empty, Limited};
use hyper::{Request, Uri};
use hyper_util::client::legacy::Client;
use hyper_util::rt::TokioExecutor;

use crate::cli::{Failure, root_cause};

const PATIENCE: Duration = Duration::from_secs(10);
const MAX_BYTES: usize = 256 << 20;

pub(super) struct Admin {
    url: Uri,
    password: Option<String>,
    /// The `kubectl port-forward` behind the URL, which ends with this.
    _forward: Option<tokio::process::Child>,
}

impl Admin {
    pub(super) fn new(
        base: &str,
        password: Option<String>,
        forward: Option<tokio::process::Child>,
    ) -> Result<Self, Failure> {
        let url = format!("{}/status", base.trim_end_matches('/')).parse::<Uri>().ok();
        let url = url
            .filter(|url| url.scheme_str() == Some("http"))
            .ok_or("--admin-url must begin with http://")?;
        Ok(Self { url, password, _forward: forward })
    }

    pub(super) async fn status(&self) -> Result<Status, Failure> {
        let mut request = Request::get(&self.url);
        if let Some(password) = &self.password {
            request = request.header(
                "authorization",
                format!("Basic {}", BASE64.encode(format!(":{password}"))),
            );
        }
        let ask = async {
            let client = Client::builder(TokioExecutor::new()).build_http::<Empty<Bytes>>();
            let reply = client
                .request(request.body(Empty::new())?)
                .await
                .map_err(|error| root_cause(&error))?;
            let (head, body) = reply.into_parts();
            let body = Limited::new(body, MAX_BYTES).collect().await?.to_bytes();
            if !head.status.is_success() {
                let text = String::from_utf8_lossy(&body[..body.len().min(200)])
                    .replace(char::is_control, "");
                return Err(format!("{}: {text}", head.status).into());
            }
            serde_json::from_slice(&body)
                .map_err(|_| Failure::from("that is not Crosstie's admin port"))
        };
        let outcome = tokio::time::timeout(PATIENCE, ask)
            .await
            .unwrap_or_else(|_| Err("no answer came".into()));
        outcome.map_err(|cause| format!("cannot read {}: {cause}", self.url).into())
    }
}
