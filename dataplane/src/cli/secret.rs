//! Secrets and certificates that a command is given. None is ever an argument, which others can see.

use std::io;
use std::path::{Path, PathBuf};

use tokio::io::AsyncReadExt;

pub(super) const VARIABLE: &str = "CROSSTIE_SECRET";
const MAX_FILE_BYTES: u64 = 4 << 20;

#[derive(Debug, thiserror::Error)]
#[error("cannot read {}: {source}", path.display())]
pub(super) struct Unreadable {
    path: PathBuf,
    source: io::Error,
}

/// What the file holds, or else the variable, without a final line break.
pub(super) async fn given(file: Option<&Path>) -> Result<Option<String>, Unreadable> {
    let secret = match file {
        Some(path) => read(path).await?.trim_end_matches(['\r', '\n']).to_owned(),
        None => std::env::var(VARIABLE).unwrap_or_default(),
    };
    Ok(Some(secret).filter(|secret| !secret.is_empty()))
}

pub(super) async fn read(path: &Path) -> Result<String, Unreadable> {
    let reading = async {
        let mut text = String::new();
        let mut file = tokio::fs::File::open(path).await?.take(MAX_FILE_BYTES);
        file.read_to_string(&mut text).await?;
        if file.limit() == 0 {
            return Err(io::Error::other("it is larger than 4 MiB"));
        }
        Ok(text.trim_start_matches('\u{feff}').to_owned())
    };
    reading.await.map_err(|source| Unreadable { path: path.into(), source })
}
