//! What is committed must be what the code generates, and what was stored must stay readable.

use std::path::Path;
use std::{env, fs};

use crosstie_crds::resources::definitions;
use crosstie_crds::{Envelope, EnvelopeError};

use crate::{EVERY_FIELD, snapshot};

const STORED: &str = include_str!("fixtures/envelope-v1.json");

#[test]
fn the_committed_definitions_are_the_generated_ones() {
    for definition in definitions() {
        let yaml = serde_saphyr::to_string(&definition).unwrap();
        let yaml = format!("# Generated: REGENERATE=1 cargo test -p crosstie-crds\n{yaml}");
        let file = format!("{}.yaml", definition["spec"]["names"]["plural"].as_str().unwrap());
        for folder in ["definitions", "../charts/crosstie/definitions"] {
            check_generated(&format!("{folder}/{file}"), &yaml);
        }
    }
}

pub fn check_generated(file: &str, text: &str) {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(file);
    if env::var_os("REGENERATE").is_some() {
        fs::write(&path, text).unwrap();
    }
    let current = fs::read_to_string(&path).unwrap() == text;
    assert!(current, "{path:?} is out of date; run this test with REGENERATE=1");
}

#[test]
fn a_snapshot_stored_in_version_1_is_read_with_every_field() {
    let expected = Envelope::new("origin", 7, (*snapshot(EVERY_FIELD)).clone());
    if STORED.is_empty() {
        // A new fixture starts as an empty file. One that has been released is never written again.
        let json: serde_json::Value = serde_json::from_slice(&expected.encode()).unwrap();
        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/crds/fixtures/envelope-v1.json");
        fs::write(path, format!("{json:#}\n")).unwrap();
    }
    assert_eq!(Envelope::decode(STORED.as_bytes()).unwrap(), expected);
    assert_eq!(Envelope::decode(&expected.encode()).unwrap(), expected);
}

#[test]
fn a_damaged_or_newer_envelope_is_refused() {
    let decode = |text: &str| Envelope::decode(text.as_bytes()).unwrap_err();
    assert_eq!(decode(&STORED[..STORED.len() / 2]), EnvelopeError::Malformed);
    assert_eq!(decode(&STORED.replace("guest", "admin")), EnvelopeError::Damaged);
    assert_eq!(decode(r#"{"version": 2}"#), EnvelopeError::Version(2));
}

#[test]
fn debug_output_hides_secrets() {
    let shown = format!("{:?}", snapshot(EVERY_FIELD));
    assert!(shown.contains("backend") && !shown.contains("only-for-tests"));
}

#[test]
fn the_manuals_examples_make_one_valid_set() {
    let manual = include_str!("../../../docs/resources.md");
    let examples = manual.split("```yaml\n").skip(1).map(|rest| rest.split("```").next().unwrap());
    assert!(!snapshot(examples.collect::<Vec<_>>().join("---\n")).realms.is_empty());
}
