//! Asking an admin port.

use std::time::Duration;

use bytes::Bytes;
use crosstie::worker::status::Status;
use crosstie_https::{Client, Schemes, Settings};
use crosstie_proto::connect::basic_authorization;
use hyper::{Request, Uri};

use crate::cli::Failure;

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
        self.fetch().await.map_err(|cause| format!("cannot read {}: {cause}", self.url).into())
    }

    async fn fetch(&self) -> Result<Status, Failure> {
        let mut request = Request::get(&self.url);
        if let Some(password) = &self.password {
            request = request.header("authorization", basic_authorization("", password));
        }
        // A client for each reading: a kept connection could be one that the worker is closing.
        let mut settings = Settings::new(PATIENCE, MAX_BYTES);
        settings.schemes = Schemes::HttpOnly;
        let response = match Client::new(settings)?.send(request.body(Bytes::new())?).await {
            Err(crosstie_https::Error::TimedOut) => return Err("no answer came".into()),
            response => response?,
        };
        let body = response.body();
        if !response.status().is_success() {
            let text =
                String::from_utf8_lossy(&body[..body.len().min(200)]).replace(char::is_control, "");
            return Err(format!("{}: {text}", response.status()).into());
        }
        serde_json::from_slice(body).map_err(|_| "that is not Crosstie's admin port".into())
    }
}
