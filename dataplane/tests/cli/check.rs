use std::fs;

use crate::{QUICKSTART, crosstie};

/// The exit code, standard output and standard error of checking a file.
fn check(text: &str) -> (Option<i32>, String, String) {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("app.yaml"), text).unwrap();
    let output =
        crosstie().args(["check", "-f", "app.yaml"]).current_dir(&folder).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (output.status.code(), text(output.stdout), text(output.stderr))
}

#[test]
fn the_quickstart_is_valid() {
    let summary = "RouterCluster default/main is valid (transports: 2, realms: 1)\n";
    assert_eq!(check(QUICKSTART), (Some(0), summary.into(), String::new()));
}

#[test]
fn a_misspelt_field_fails_as_the_manual_shows() {
    let (code, output, errors) = check(&QUICKSTART.replace("replicas", "replcas"));
    assert_eq!((code, &*output), (Some(1), ""));
    assert!(errors.starts_with("app.yaml:6: spec.replcas"), "{errors}");
    assert!(include_str!("../../../docs/resources.md").contains(&errors), "{errors}");
}

#[test]
fn a_file_with_nothing_in_it_fails() {
    assert_eq!(
        check("# empty\n"),
        (Some(1), String::new(), "the files hold no RouterCluster\n".into())
    );
}
