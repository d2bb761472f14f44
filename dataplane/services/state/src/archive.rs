//! Persistent services on disk: one file each, replaced whole.
//!
//! A file is a signature, a version of four bytes, the SHA-256 of the rest, and a segment's image.

use std::fs::{self, DirBuilder};
use std::io::{self, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use crosstie_shm::Image;
use crosstie_storage::{Draft, sync_parent};
use ring::digest::{SHA256, digest};

use crate::generation::verify;

const SIGNATURE: &[u8] = b"CRSTSNAP";
const VERSION: [u8; 4] = 1u32.to_le_bytes();
const EXTENSION: &str = ".snapshot";

/// One tenant's folder.
#[derive(Clone)]
pub(crate) struct Archive {
    folder: PathBuf,
}

impl Archive {
    pub(crate) fn new(data_dir: &Path, tenant: &str) -> Self {
        Self { folder: data_dir.join("state").join(tenant) }
    }

    pub(crate) fn names(&self) -> Vec<String> {
        let files = fs::read_dir(&self.folder).into_iter().flatten().flatten();
        files
            .filter_map(|file| Some(file.file_name().to_str()?.strip_suffix(EXTENSION)?.into()))
            .collect()
    }

    pub(crate) fn has(&self, service: &str) -> bool {
        self.path(service, EXTENSION).exists()
    }

    /// A damaged file is set aside. One of a later version is left as it is, and is an error.
    pub(crate) fn load(&self, service: &str) -> io::Result<Option<Image>> {
        let path = self.path(service, EXTENSION);
        let bytes = match fs::read(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            read => read?,
        };
        let image = match bytes.strip_prefix(SIGNATURE).and_then(<[u8]>::split_first_chunk) {
            Some((&VERSION, rest)) => rest
                .split_first_chunk::<32>()
                .filter(|(sum, image)| digest(&SHA256, image).as_ref() == *sum)
                .and_then(|(_, image)| Image::from_bytes(image).and_then(verify).ok()),
            Some(_) => return Err(io::Error::other("its format is not version 1")),
            None => None,
        };
        if image.is_none() {
            let kept = self.path(service, ".damaged");
            tracing::error!(kept = %kept.display(), "a service's snapshot is damaged, and is not used");
            fs::rename(path, kept)?;
        }
        Ok(image)
    }

    pub(crate) fn save(&self, service: &str, image: &Image) -> io::Result<()> {
        if !self.folder.exists() {
            DirBuilder::new().recursive(true).mode(0o700).create(&self.folder)?;
            // The tenant's folder, its namespace's and `state` may all be new.
            self.folder.ancestors().take(3).try_for_each(sync_parent)?;
        }
        let bytes = image.to_bytes();
        let mut draft = Draft::create(&self.path(service, ".draft"))?;
        draft.write_all(&[SIGNATURE, &VERSION, digest(&SHA256, &bytes).as_ref()].concat())?;
        draft.write_all(&bytes)?;
        draft.commit(&self.path(service, EXTENSION))
    }

    /// False if it had no snapshot.
    pub(crate) fn remove(&self, service: &str) -> io::Result<bool> {
        for leftover in [".draft", ".damaged"] {
            let _ = fs::remove_file(self.path(service, leftover));
        }
        let path = self.path(service, EXTENSION);
        match fs::remove_file(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(false),
            removed => removed.and_then(|()| sync_parent(&path)).map(|()| true),
        }
    }

    fn path(&self, service: &str, extension: &str) -> PathBuf {
        self.folder.join([service, extension].concat())
    }
}
