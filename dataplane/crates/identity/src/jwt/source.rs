//! Fetches an issuer's key set, from a URL that is given or that OpenID Connect discovery finds.

use std::time::Duration;

use bytes::Bytes;
use crosstie_crds::snapshot::{Discovery, Endpoint, Jwt};
use hyper::Response;
use hyper::header::{CACHE_CONTROL, HeaderMap};
use jsonwebtoken::jwk::{Jwk, PublicKeyUse};
use jsonwebtoken::{AlgorithmFamily, DecodingKey};
use serde::Deserialize;
use serde_json::Value;

use super::keys::{Key, Set};
use super::quote;
use crate::https::Service;

const PATIENCE: Duration = Duration::from_secs(5);
const MAX_KEYS: usize = 32;
/// The same as for a `jwksURL`.
const MAX_URL_BYTES: usize = 1024;
/// The Kubernetes API server gives only the first, and most other servers only the second.
const KEY_SET_TYPES: &str = "application/jwk-set+json, application/json";

pub(super) struct Source {
    pub(super) issuer: String,
    /// The key set, or with `discovery` the configuration that names it.
    service: Service,
    discovery: Option<Discovery>,
    ca: Option<String>,
}

pub(super) struct Download {
    pub(super) keys: Set,
    /// How long the issuer says that the set may be cached.
    pub(super) max_age: Option<Duration>,
}

impl Source {
    pub(super) fn new(settings: &Jwt, endpoint: &Endpoint) -> Self {
        Self {
            issuer: settings.issuer.clone(),
            service: Service::new(endpoint, PATIENCE),
            discovery: settings.discovery.clone(),
            ca: endpoint.ca.clone(),
        }
    }

    /// The error is for the log.
    pub(super) async fn fetch(&self) -> Result<Download, String> {
        let Some(discovery) = &self.discovery else { return fetch_set(&self.service).await };
        let endpoint = self.discover(discovery).await;
        let endpoint = endpoint.map_err(|cause| format!("its OpenID configuration: {cause}"))?;
        fetch_set(&Service::new(&endpoint, PATIENCE)).await
    }

    async fn discover(&self, discovery: &Discovery) -> Result<Endpoint, String> {
        let response = get(&self.service, "application/json").await?;
        let document: Value =
            serde_json::from_slice(response.body()).map_err(|_| "it is not JSON")?;
        // OpenID Connect Discovery 1.0, section 4.3: one issuer must not pass for another.
        if document["issuer"] != self.issuer {
            return Err(format!("it is that of the issuer {}", quote(&document["issuer"])));
        }
        let url = &document["jwks_uri"];
        let text = url.as_str().filter(|text| text.len() <= MAX_URL_BYTES);
        let endpoint = discovery.endpoint(text.ok_or("it has no usable `jwks_uri`")?);
        let mut endpoint =
            endpoint.map_err(|cause| format!("its `jwks_uri` is {}, and {cause}", quote(url)))?;
        endpoint.ca.clone_from(&self.ca);
        Ok(endpoint)
    }
}

async fn get(service: &Service, accept: &str) -> Result<Response<Bytes>, String> {
    let response = service.get(accept).await?;
    if !response.status().is_success() {
        return Err(format!("it answered {}", response.status()));
    }
    Ok(response)
}

async fn fetch_set(service: &Service) -> Result<Download, String> {
    #[derive(Deserialize)]
    struct Document {
        keys: Vec<Value>,
    }
    let response = get(service, KEY_SET_TYPES).await?;
    let document: Document =
        serde_json::from_slice(response.body()).map_err(|_| "it is not a key set")?;
    let keys = document.keys.into_iter().filter_map(signing_key).take(MAX_KEYS).collect();
    Ok(Download { keys, max_age: max_age(response.headers()) })
}

fn signing_key(key: Value) -> Option<Key> {
    let jwk = Jwk::deserialize(key).ok()?;
    let signs = jwk.common.public_key_use.as_ref().is_none_or(|to| *to == PublicKeyUse::Signature);
    let material = DecodingKey::from_jwk(&jwk).ok()?;
    // A secret that is published is none.
    let is_usable = signs && material.family() != AlgorithmFamily::Hmac;
    is_usable.then_some(Key { id: jwk.common.key_id, material })
}

fn max_age(headers: &HeaderMap) -> Option<Duration> {
    let mut directives = headers.get(CACHE_CONTROL)?.to_str().ok()?.split(',');
    let seconds = directives.find_map(|each| each.trim().strip_prefix("max-age="))?;
    seconds.parse().ok().map(Duration::from_secs)
}
