//! `put` and `get`. Both hash what passes, so neither takes the router's word for a key.
//!
//! Files are read and written on the command's own thread, while the runtime's drive the connection.

use std::fs::{File, Permissions};
use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use crosstie_federation::{Key, Outliner, PIECE_BYTES};
use crosstie_proto::artifacts::{GetRequest, Kind, PutRequest};
use crosstie_storage::Draft;
use futures_util::Stream;
use tokio::sync::mpsc;

use super::progress::Progress;
use super::{Client, Failure};

pub(super) async fn put(
    client: &mut Client,
    path: &Path,
    kind: Kind,
    publish: bool,
) -> Result<Key, Failure> {
    let unreadable = |error: io::Error| format!("cannot read {}: {error}", path.display());
    let file = match path.to_str() {
        Some("-") => io::stdin().as_fd().try_clone_to_owned().map(File::from),
        _ => File::open(path),
    };
    let mut file = file.map_err(unreadable)?;
    let size = file.metadata().ok().filter(|found| found.is_file()).map_or(0, |found| found.len());
    let first = PutRequest { kind: kind.into(), publish, size, ..PutRequest::default() };
    send(client, first, Progress::new(path.display()), || Ok(piece(&mut file).map_err(unreadable)?))
        .await
}

/// Shorter than a whole piece only at the end.
pub(super) fn piece(from: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut piece = Vec::with_capacity(PIECE_BYTES);
    from.take(PIECE_BYTES as u64).read_to_end(&mut piece).map(|_| piece)
}

/// A stream for a request, and the way into it.
pub(super) fn pipe<T>() -> (mpsc::Sender<T>, impl Stream<Item = T>) {
    let (sender, mut receiver) = mpsc::channel(4);
    (sender, futures_util::stream::poll_fn(move |context| receiver.poll_recv(context)))
}

/// Uploads what `next` gives, up to its first short piece.
pub(super) async fn send(
    client: &mut Client,
    mut part: PutRequest,
    mut progress: Progress,
    mut next: impl FnMut() -> Result<Vec<u8>, Failure>,
) -> Result<Key, Failure> {
    let ((sender, parts), mut outliner, size) = (pipe(), Outliner::default(), part.size);
    let feed = async {
        let sender = sender;
        loop {
            let data = next()?;
            outliner.update(&data);
            let last = data.len() < PIECE_BYTES;
            let full = PutRequest { data: data.into(), last, ..std::mem::take(&mut part) };
            // If the router has stopped listening, its answer says why.
            if sender.send(full).await.is_err() || last {
                return Ok::<_, Failure>(());
            }
            progress.show(outliner.size(), size);
        }
    };
    let (stored, ()) = tokio::try_join!(biased; async { Ok(client.put(parts).await?) }, feed)?;
    let (key, stored) = (outliner.finish().key(), stored.into_inner().key);
    if stored != key.to_string() {
        return Err(
            format!("INTEGRITY_ERROR: {key} was sent, but the router stored {stored}").into()
        );
    }
    Ok(key)
}

pub(super) async fn get(
    client: &mut Client,
    key: Key,
    output: Option<PathBuf>,
    no_fetch: bool,
) -> Result<(), Failure> {
    let name = output.as_ref().map_or("the output".into(), |path| path.display().to_string());
    let unwritable = |error: io::Error| format!("cannot write {name}: {error}");
    let mut destination = Destination::open(output.as_deref()).map_err(unwritable)?;
    receive(client, key, no_fetch, |piece| Ok(destination.write(piece).map_err(unwritable)?))
        .await?;
    Ok(destination.finish().map_err(unwritable)?)
}

/// The place to which `get` writes.
enum Destination {
    /// Standard output, a device or a pipe, which must be written to and not replaced.
    Stream(File),
    /// A regular file, which keeps its old content unless the whole artifact arrives intact.
    Replacement { draft: Draft, target: PathBuf },
}

impl Destination {
    fn open(path: Option<&Path>) -> io::Result<Self> {
        let Some(path) = path else {
            return Ok(Self::Stream(io::stdout().as_fd().try_clone_to_owned()?.into()));
        };
        if path.metadata().is_ok_and(|found| !found.is_file()) {
            return File::create(path).map(Self::Stream);
        }
        // A symbolic link stays, and the file that it points to is replaced.
        let target = path.canonicalize().unwrap_or_else(|_| path.into());
        let permissions =
            target.metadata().map_or(Permissions::from_mode(0o666), |old| old.permissions());
        Ok(Self::Replacement { draft: Draft::beside(&target, ".crosstie-", permissions)?, target })
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        match self {
            Self::Stream(file) => file.write_all(bytes),
            Self::Replacement { draft, .. } => draft.write_all(bytes),
        }
    }

    fn finish(self) -> io::Result<()> {
        match self {
            Self::Stream(_) => Ok(()),
            // A download can be repeated, so like `cp` this does not wait for the disk.
            Self::Replacement { draft, target } => draft.rename(&target),
        }
    }
}

pub(super) async fn receive(
    client: &mut Client,
    key: Key,
    no_fetch: bool,
    mut write: impl FnMut(&[u8]) -> Result<(), Failure>,
) -> Result<(), Failure> {
    let mut parts = client.get(GetRequest { key: key.to_string(), no_fetch }).await?.into_inner();
    let (mut outliner, mut progress) = (Outliner::default(), Progress::new(&key.to_string()[..19]));
    while let Some(part) = parts.message().await? {
        outliner.update(&part.data);
        write(&part.data)?;
        progress.show(outliner.size(), part.size);
    }
    if outliner.finish().key() != key {
        return Err("INTEGRITY_ERROR: the bytes that arrived do not match their key".into());
    }
    Ok(())
}
