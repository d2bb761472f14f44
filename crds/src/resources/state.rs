//! A Tenant's shared-memory services.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

const SERVICE_NAME: &str = "^[A-Za-z0-9][A-Za-z0-9._-]*$";
const MIN_BYTES: u64 = 128 << 10;
const MAX_BYTES: u64 = 1 << 30;

/// Shared-memory services. One is made when a client first uses its name.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct StateSpec {
    /// The roles that may read.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 256), inner(length(min = 1, max = 253)))]
    pub readers: Vec<String>,
    /// The roles that may read and write, and make and delete services.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 256), inner(length(min = 1, max = 253)))]
    pub writers: Vec<String>,
    /// The size that a service can grow to. All of it counts against `quotas.storedBytes`.
    #[serde(default = "service_bytes")]
    #[schemars(range(min = MIN_BYTES, max = MAX_BYTES))]
    pub service_bytes: u64,
    /// How many services there may be.
    #[serde(default = "max_services")]
    #[schemars(range(min = 1, max = 1024))]
    pub max_services: u32,
    /// How long a service that is not persistent outlives its last client.
    #[serde(default = "linger_seconds")]
    #[schemars(range(min = 0, max = 86_400))]
    pub linger_seconds: u32,
    /// Services with settings of their own.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = 1024))]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["name"]))]
    pub services: Vec<StateService>,
}

/// One shared-memory service.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct StateService {
    /// Its name.
    #[schemars(length(min = 1, max = 128), regex(pattern = SERVICE_NAME))]
    pub name: String,
    /// Keeps it without clients, saves it on the home worker's volume, and mirrors it on every worker.
    #[serde(default)]
    pub persistent: bool,
    /// In place of `serviceBytes`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = MIN_BYTES, max = MAX_BYTES))]
    pub bytes: Option<u64>,
    /// In place of the tenant's `readers`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 256), inner(length(min = 1, max = 253)))]
    pub readers: Option<Vec<String>>,
    /// In place of the tenant's `writers`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 256), inner(length(min = 1, max = 253)))]
    pub writers: Option<Vec<String>>,
}

impl StateService {
    /// Says what a name must be, unless it is. It is also part of a file's name.
    pub fn check_name(name: &str) -> Result<(), &'static str> {
        let plain = |c: char| c.is_ascii_alphanumeric() || "._-".contains(c);
        let starts_well = name.starts_with(|c: char| c.is_ascii_alphanumeric());
        let rule =
            "a service's name is a letter or digit, and up to 127 more of those, `.`, `_` or `-`";
        (name.len() <= 128 && starts_well && name.chars().all(plain)).then_some(()).ok_or(rule)
    }
}

fn service_bytes() -> u64 {
    16 << 20
}

fn max_services() -> u32 {
    64
}

fn linger_seconds() -> u32 {
    10
}
