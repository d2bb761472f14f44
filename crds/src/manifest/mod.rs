//! Resources read from YAML and JSON files, with errors that name file, line and field.

mod document;
mod error;
mod ineffective;
mod json;
mod kubernetes;
mod schema;
mod secret;
mod source;
mod unreachable;
mod yaml;

use std::collections::BTreeMap;
use std::path::PathBuf;

pub use error::{Diagnostic, Errors};
pub use source::Source;

use crate::compile::{Compiled, Inputs, Kind, Name, Reason, compile};

/// The resources of some files, each of which has passed its schema.
#[derive(Default)]
pub struct Manifests {
    inputs: Inputs,
    places: BTreeMap<(Kind, Name), Place>,
    skipped: Vec<Diagnostic>,
    ineffective: Vec<Diagnostic>,
}

/// Where a resource was written.
#[derive(Clone)]
struct Place {
    file: PathBuf,
    lines: yaml::Lines,
}

/// A field, and what is wrong with it.
type Fault = (String, String);

impl Manifests {
    /// Parses every document of `sources`, and reports all errors at once.
    pub fn parse(sources: &[Source]) -> Result<Self, Errors> {
        let mut manifests = Self::default();
        let mut errors = Vec::new();
        for source in sources {
            let file = source.path();
            match source.nodes() {
                Err(error) => errors.push(error),
                Ok(documents) => {
                    for yaml::Node { value, lines } in documents {
                        manifests.add(value, Place { file: file.into(), lines }, &mut errors);
                    }
                }
            }
        }
        Errors::unless_empty(errors).map(|()| manifests)
    }

    /// The resources and Secrets.
    pub fn inputs(&self) -> &Inputs {
        &self.inputs
    }

    /// The documents that were passed over, because their kinds are not Crosstie's.
    pub fn skipped(&self) -> &[Diagnostic] {
        &self.skipped
    }

    /// The values that compile, but cannot do what they say. `check` fails on them, and `serve` warns.
    #[doc(hidden)]
    pub fn ineffective(&self) -> Result<(), Errors> {
        Errors::unless_empty(self.ineffective.clone())
    }

    /// Compiles the resources. Any problem with any of them is an error.
    pub fn compile(&self) -> Result<Compiled, Errors> {
        let compiled = compile(&self.inputs);
        let mut errors = Vec::new();
        for (resource, verdict) in &compiled.verdicts {
            // An invalid cluster is reported once, on itself.
            for problem in verdict.problems.iter().filter(|p| p.reason != Reason::InvalidCluster) {
                errors.push(self.places[resource].at(&problem.field, &problem.message));
            }
        }
        Errors::unless_empty(errors).map(|()| compiled)
    }
}

impl Place {
    fn at(&self, field: &str, message: impl Into<String>) -> Diagnostic {
        let mut diagnostic = Diagnostic::new(&self.file, self.lines.of(field), message);
        diagnostic.field = (!field.is_empty()).then(|| field.to_owned());
        diagnostic
    }
}

/// The path of `key` in the mapping at `path`.
fn join(path: &str, key: &str) -> String {
    if path.is_empty() { key.to_owned() } else { format!("{path}.{key}") }
}
