//! Why a reconciliation stopped short.

use crosstie_crds::Envelope;

/// Its text goes into logs and conditions, so it never holds a secret.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the API server refused: {}", .0.message)]
    Refused(Box<kube::core::Status>),
    #[error("the API request failed: {0}")]
    Request(Box<kube::Error>),
    #[error("the API server did not answer in time")]
    Timeout,
    #[error("{kind} `{name}` exists and does not belong to this cluster")]
    Foreign { kind: String, name: String },
    #[error("the cluster CA is unusable ({0}); delete its Secret to get a new one")]
    Authority(String),
    #[error("the configuration is over the limit of {} MiB", Envelope::MAX_BYTES >> 20)]
    TooLarge,
    #[error("the system has no entropy")]
    Entropy,
}

impl From<kube::Error> for Error {
    fn from(error: kube::Error) -> Self {
        match error {
            kube::Error::Api(status) => Self::Refused(status),
            other => Self::Request(Box::new(other)),
        }
    }
}

impl Error {
    /// Whether trying again is of no use until somebody changes something.
    pub fn is_lasting(&self) -> bool {
        match self {
            Self::Refused(status) => status.code == 400 || status.code == 422,
            Self::Request(_) | Self::Timeout | Self::Entropy => false,
            Self::Foreign { .. } | Self::Authority(_) | Self::TooLarge => true,
        }
    }

    /// Whether the object has changed or gone since it was cached. Its watch then brings the news.
    pub fn is_outdated(&self) -> bool {
        matches!(self, Self::Refused(status) if status.code == 404 || status.code == 409)
    }
}

/// Bounds one API request more tightly than the client, whose timeout must allow for watches.
pub async fn in_time<T>(request: impl Future<Output = kube::Result<T>>) -> Result<T, Error> {
    let limit = std::time::Duration::from_secs(10);
    Ok(tokio::time::timeout(limit, request).await.map_err(|_| Error::Timeout)??)
}
