//! A Tenant's shared-memory services.

use crate::{edit, errors, snapshot};

fn with(state: &str) -> String {
    edit("  auth:\n", &format!("  state: {{{state}}}\n  auth:\n"))
}

#[test]
fn order_repeats_and_spelt_out_defaults_change_nothing() {
    let short = with("writers: [anonymous], services: [{name: a}, {name: b, persistent: true}]");
    let long = with(
        "writers: [anonymous, anonymous], readers: [], maxServices: 64, \
         services: [{name: b, persistent: true}, {name: a, persistent: false}]",
    );
    assert_eq!(snapshot(short), snapshot(long));
}

#[test]
fn each_fault_names_its_field() {
    for (state, expected) in [
        ("readers: [anonymus]", "spec.state.readers[0]: no realm"),
        ("services: [{name: a, writers: [x]}]", "spec.state.services[0].writers[0]: no realm"),
        ("services: [{name: ../a}]", "spec.state.services[0].name"),
        ("services: [{name: a}, {name: a}]", "is named `a`"),
        ("serviceBytes: 4096", "spec.state.serviceBytes"),
        (
            "maxServices: 1, services: [{name: a, persistent: true}, {name: b, persistent: true}]",
            "less than the 2 persistent services",
        ),
    ] {
        let found = errors(with(state));
        assert!(found.contains(expected), "{state}: {found}");
    }
}
