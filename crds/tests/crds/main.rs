//! The configuration language, from text to stored snapshot.

mod compile;
mod federation;
mod formats;
mod ineffective;
mod issuers;
mod json;
mod manifest;
mod principals;
mod reference;
mod simulation;
mod state;

use std::sync::Arc;

use crosstie_crds::manifest::{Manifests, Source};
use crosstie_crds::snapshot::Snapshot;

const QUICKSTART: &str = include_str!("../../../examples/quickstart.yaml");
const EVERY_FIELD: &str = include_str!("fixtures/every-field.yaml");

fn parse(text: impl Into<Vec<u8>>) -> Manifests {
    Manifests::parse(&[Source::new("test.yaml", text)]).unwrap()
}

fn snapshot(text: impl Into<Vec<u8>>) -> Arc<Snapshot> {
    parse(text).compile().unwrap().snapshots.into_values().next().unwrap()
}

fn errors(text: impl Into<Vec<u8>>) -> String {
    let manifests = Manifests::parse(&[Source::new("test.yaml", text)]);
    manifests.and_then(|manifests| manifests.compile()).unwrap_err().to_string()
}

/// The quickstart, with the first `from` replaced.
fn edit(from: &str, to: &str) -> String {
    assert!(QUICKSTART.contains(from), "{from}");
    QUICKSTART.replacen(from, to, 1)
}

/// One more document, in flow style.
fn resource(kind: &str, metadata: &str, spec: &str) -> String {
    format!(
        "---\n{{apiVersion: crosstie.dev/v1alpha1, kind: {kind}, metadata: {{{metadata}}}, spec: {{{spec}}}}}\n"
    )
}

fn secret(name: &str, body: &str) -> String {
    format!("---\napiVersion: v1\nkind: Secret\nmetadata: {{name: {name}}}\n{body}\n")
}
