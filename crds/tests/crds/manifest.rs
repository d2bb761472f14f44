use std::fs;
use std::os::unix::fs::symlink;

use crosstie_crds::manifest::{Manifests, Source};
use serde_json::json;

use crate::{EVERY_FIELD, QUICKSTART, edit, errors, parse, secret, snapshot};

#[test]
fn a_misspelt_field_is_an_error_with_its_line_and_the_nearest_name() {
    let expected = "test.yaml:6: spec.replcas: unknown field; did you mean `replicas`?\n\
        test.yaml:39: spec.roles[0].permissions[0].alow: unknown field; did you mean `allow`?";
    assert_eq!(errors(edit("replicas", "replcas").replace("allow", "alow")), expected);
}

#[test]
fn other_slips_name_their_line_and_cause() {
    for (text, expected) in [
        (
            edit("WebSocket", "websocket"),
            "9: spec.transports[0].type: unknown value \"websocket\"; did you mean `WebSocket`?",
        ),
        (
            edit("8080", "'8080'"),
            "10: spec.transports[0].port: expected a whole number, found text",
        ),
        (
            edit("name: web", "name: no"),
            "8: spec.transports[0].name: expected text, found a boolean; put it in quotes",
        ),
        (
            edit("kind: Tenant", "kind: Tennant"),
            "17: kind: unknown kind \"Tennant\"; did you mean `Tenant`?",
        ),
        (edit("kind: Tenant", "Kind: Tenant"), "17: Kind: unknown field; did you mean `kind`?"),
        (edit("v1alpha1", "v1"), "1: apiVersion: is \"crosstie.dev/v1\", but must be"),
        (edit("crosstie.dev", "crosstie.io"), "1: apiVersion: is \"crosstie.io/v1alpha1\""),
        (edit("name: realm1", "name: Realm_1"), "30: metadata.name: \"Realm_1\" is not valid"),
        (edit("      type: RawSocket\n", ""), "12: spec.transports[1].type: is required"),
        (edit("---\n", ""), "15: the key `apiVersion` appears twice; is a `---` missing?"),
        (edit("  replicas", "\treplicas"), "6: invalid YAML"),
        (edit("---\n", "\0---\n"), "15: the file has a NUL character"),
        (
            format!("{QUICKSTART}---\n{QUICKSTART}"),
            "44: metadata.name: RouterCluster `default/main` is repeated (test.yaml:1",
        ),
        ("just text".into(), "1: expected a mapping, found text"),
        ("[".repeat(100) + &"]".repeat(100), "1: nested more than 64 levels deep"),
    ] {
        let errors = errors(text);
        assert!(errors.starts_with(&format!("test.yaml:{expected}")), "{errors}");
    }
}

#[test]
fn files_read_the_same_however_they_were_saved() {
    let marked = format!("\u{feff}{QUICKSTART}");
    let inputs = parse(QUICKSTART).inputs().clone();
    let items = json!([*inputs.clusters[0], *inputs.tenants[0], *inputs.realms[0]]);
    let list = json!({"apiVersion": "v1", "kind": "List", "items": items});
    let variants: [Vec<u8>; _] = [
        marked.clone().into(),
        QUICKSTART.replace('\n', "\r\n").into(),
        QUICKSTART.replace("---\n", "---\n\u{feff}").into(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        QUICKSTART.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        format!("# é\n---\n---\n{QUICKSTART}---\n# the end\n").into(),
        edit("- name: raw", "- <<: {name: raw, port: 1}").into(),
        edit("name: main", "name: &main main").replace("name: main", "name: 'main'").into(),
        list.to_string().into(),
        format!("{list:#}").replace("  ", "\t").into(),
    ];
    for variant in variants {
        assert_eq!(snapshot(variant), snapshot(QUICKSTART));
    }
}

#[test]
fn a_no_break_space_is_named_with_its_line() {
    let errors = errors(edit("replicas: ", "replicas:\u{a0}"));
    assert!(errors.ends_with("line 6 has a no-break space"), "{errors}");
}

#[test]
fn a_legacy_code_page_is_named_with_its_line() {
    assert_eq!(errors(*b"#\n# caf\xe9\n"), "test.yaml:2: the file is not UTF-8; save it as UTF-8");
}

#[test]
fn aliases_cannot_expand_without_bound() {
    let level = |n: usize| format!("a{}: &a{0} [{}]\n", n + 1, format!("*a{n}, ").repeat(9));
    let text = "a0: &a0 x\n".to_owned() + &(0..12).map(level).collect::<String>();
    assert!(errors(text).ends_with("aliases expand to over 16 MiB"));
}

#[test]
fn other_products_kinds_are_skipped_with_a_remark() {
    let manifests = parse(format!("apiVersion: apps/v1\nkind: Deployment\n---\n{QUICKSTART}"));
    let remark = "test.yaml:2: kind: skipped \"Deployment\", which Crosstie does not read";
    assert_eq!(manifests.skipped()[0].to_string(), remark);
    assert_eq!(manifests.inputs().realms.len(), 1);
}

#[test]
fn a_secret_may_use_data_or_string_data() {
    let encoded = EVERY_FIELD
        .replace("stringData: {hmac: only-for-tests}", "data: {hmac: b25seS1mb3ItdGVzdHM=}");
    assert_eq!(snapshot(encoded), snapshot(EVERY_FIELD));
}

#[test]
fn errors_in_secrets_do_not_quote_them() {
    for body in [
        "data: {key: 271828!}",
        "stringData: {key: 271828}",
        "stringData: {key: [271828]}",
        "stringData: key=271828",
        "stringData: {key 271828: x}",
        "stringData: {key: '271828}",
        "stringData: {key: *271828}",
        "stringData: {key: !271828 }",
    ] {
        let errors = errors(secret("a", body));
        assert!(errors.starts_with("test.yaml:") && !errors.contains("271828"), "{errors}");
    }
}

#[test]
fn a_mounted_config_map_is_read_once() {
    let mount = tempfile::tempdir().unwrap();
    let path = |name| mount.path().join(name);
    fs::create_dir(path("..2026_01_01")).unwrap();
    fs::write(path("..2026_01_01/all.yaml"), QUICKSTART).unwrap();
    symlink("..2026_01_01", path("..data")).unwrap();
    symlink("..data/all.yaml", path("all.yaml")).unwrap();
    symlink("an editor's lock", path(".#all.yaml")).unwrap();
    fs::write(path("README.md"), "not: [yaml").unwrap();

    let sources = Source::read(&[mount.path().into(), path("all.yaml")]).unwrap();
    assert_eq!(Manifests::parse(&sources).unwrap().inputs().clusters.len(), 1);
}

#[test]
fn a_missing_file_and_an_empty_directory_are_errors() {
    let empty = tempfile::tempdir().unwrap();
    let errors =
        Source::read(&[empty.path().into(), empty.path().join("gone.yaml")]).err().unwrap();
    let errors = errors.to_string();
    assert!(
        errors.contains("has no .yaml") && errors.contains("gone.yaml: No such file"),
        "{errors}"
    );
}
