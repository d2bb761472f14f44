//! Setting up the export of spans by OTLP, over HTTP or gRPC.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use crosstie_https::{Client, Schemes, Settings};
use hyper::{Request, Response};
use opentelemetry::KeyValue;
use opentelemetry_http::{HttpClient, HttpError};
use opentelemetry_otlp::{SpanExporter, WithHttpConfig};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::error::OTelSdkResult;
use opentelemetry_sdk::trace::{self, BatchSpanProcessor, Config, SpanData, SpanProcessor};
use tokio::runtime::Handle;

use super::Tracer;

const PATIENCE: Duration = Duration::from_secs(10);
const MAX_ANSWER_BYTES: usize = 64 << 10;

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

/// The variable for traces, or else the one for every signal.
fn setting(name: &str) -> Option<String> {
    variable(&format!("OTEL_EXPORTER_OTLP_TRACES_{name}"))
        .or_else(|| variable(&format!("OTEL_EXPORTER_OTLP_{name}")))
}

impl Tracer {
    /// There is none unless an endpoint is set, or the exporter is.
    pub fn from_environment(node: &str) -> io::Result<Option<Arc<Self>>> {
        let is_wanted = match variable("OTEL_TRACES_EXPORTER").as_deref() {
            _ if variable("OTEL_SDK_DISABLED")
                .is_some_and(|value| value.eq_ignore_ascii_case("true")) =>
            {
                false
            }
            None => setting("ENDPOINT").is_some(),
            Some("otlp") => true,
            Some("none") => false,
            Some(_) => return Err(io::Error::other("OTEL_TRACES_EXPORTER must be otlp or none")),
        };
        if !is_wanted {
            return Ok(None);
        }
        let exporter = match setting("PROTOCOL").as_deref() {
            Some("grpc") => SpanExporter::builder().with_tonic().build(),
            None | Some("http/protobuf") => {
                SpanExporter::builder().with_http().with_http_client(Http::new()?).build()
            }
            Some(_) => {
                return Err(io::Error::other(
                    "OTEL_EXPORTER_OTLP_PROTOCOL must be http/protobuf or grpc",
                ));
            }
        };
        let exporter =
            exporter.map_err(|error| io::Error::other(format!("cannot export traces: {error}")))?;
        let mut resource = Resource::builder()
            .with_attribute(KeyValue::new("service.instance.id", node.to_owned()));
        let is_named = variable("OTEL_SERVICE_NAME").is_some()
            || variable("OTEL_RESOURCE_ATTRIBUTES")
                .is_some_and(|all| all.contains("service.name="));
        if !is_named {
            resource = resource.with_service_name("crosstie");
        }
        let mut processor =
            BatchSpanProcessor::builder(InRuntime(exporter, Handle::current())).build();
        processor.set_resource(&resource.build());
        Ok(Some(Arc::new(Self { sampler: Config::default().sampler, processor })))
    }
}

/// The processor has a thread of its own, and the exporter's sockets and timers need Tokio.
#[derive(Debug)]
struct InRuntime(SpanExporter, Handle);

impl trace::SpanExporter for InRuntime {
    async fn export(&self, batch: Vec<SpanData>) -> OTelSdkResult {
        let mut export = std::pin::pin!(self.0.export(batch));
        std::future::poll_fn(|context| {
            let _inside = self.1.enter();
            export.as_mut().poll(context)
        })
        .await
    }

    fn set_resource(&mut self, resource: &Resource) {
        self.0.set_resource(resource);
    }
}

#[derive(Debug)]
struct Http(Client);

impl Http {
    /// An image has no authorities of its own; `SSL_CERT_FILE` names some.
    fn new() -> io::Result<Self> {
        let is_secure = setting("ENDPOINT").is_some_and(|url| url.starts_with("https"));
        if is_secure && !crosstie_https::has_system_authorities() {
            let why = "there are no certificate authorities to check the collector with; set SSL_CERT_FILE";
            return Err(io::Error::other(why));
        }
        let millis = setting("TIMEOUT").and_then(|millis| millis.parse().ok());
        let mut settings =
            Settings::new(millis.map_or(PATIENCE, Duration::from_millis), MAX_ANSWER_BYTES);
        settings.schemes = Schemes::HttpOrHttps;
        Client::new(settings).map(Self).map_err(io::Error::other)
    }
}

#[tonic::async_trait]
impl HttpClient for Http {
    async fn send_bytes(&self, request: Request<Bytes>) -> Result<Response<Bytes>, HttpError> {
        Ok(self.0.send(request).await?)
    }
}
