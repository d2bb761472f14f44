//! Notices changes to the served files.
//!
//! It compares their content. Notifications would miss renames by editors, the swapped links of a
//! mounted ConfigMap, and network file systems.

use std::path::PathBuf;

use crosstie_crds::manifest::{Errors, Source};

use super::Configuration;
use crate::cli::Failure;

const QUICKSTART: &str = include_str!("../../../../examples/quickstart.yaml");

type Reading = Result<Vec<Source>, Errors>;

pub struct Files {
    /// Empty if there is nothing to read again: the quickstart, or a pipe.
    paths: Vec<PathBuf>,
    latest: Reading,
    compiled: bool,
}

impl Files {
    /// The files, and what they hold now.
    pub fn open(mut paths: Vec<PathBuf>) -> (Self, Result<Configuration, Failure>) {
        let latest = match paths[..] {
            [] => Ok(vec![Source::new("quickstart.yaml", QUICKSTART)]),
            _ => Source::read(&paths),
        };
        if paths.iter().any(|path| path.exists() && !path.is_file() && !path.is_dir()) {
            tracing::info!("a pipe can be read only once, so changes will not be applied");
            paths.clear();
        }
        let first = compile(&latest);
        (Self { paths, latest, compiled: true }, first)
    }

    /// The new configuration, once two polls agree on it: a file may be caught half written.
    pub fn poll(&mut self) -> Option<Result<Configuration, Failure>> {
        if self.paths.is_empty() {
            return None;
        }
        let reading = Source::read(&self.paths);
        if reading != self.latest {
            (self.latest, self.compiled) = (reading, false);
            return None;
        }
        (!std::mem::replace(&mut self.compiled, true)).then(|| compile(&self.latest))
    }
}

fn compile(reading: &Reading) -> Result<Configuration, Failure> {
    Configuration::compile(reading.as_ref().map_err(Errors::clone)?)
}
