//! The manual's reference, which is generated from the definitions.

use std::fmt::Write;

use crosstie_crds::resources::definitions;
use serde_json::Value;

const HEAD: &str = "# Reference\n\n<!-- Generated: REGENERATE=1 cargo test -p crosstie-crds -->\n\n\
    Every field of `crosstie.dev/v1alpha1`, as `kubectl explain` shows it. [Resources](resources.md) says how they fit\n\
    together. A `secretKeyRef` has the `name` of a Secret in the same namespace, and a `key` in it.\n";

#[test]
fn the_reference_is_the_generated_one() {
    let mut text = HEAD.to_owned();
    for definition in definitions() {
        let schema = &definition["spec"]["versions"][0]["schema"]["openAPIV3Schema"];
        let (kind, about) =
            (word(&definition["spec"]["names"]["kind"]), word(&schema["description"]));
        let _ = write!(
            text,
            "\n## {kind}\n\n{about}\n\n| `spec` | Type | Default | Meaning |\n|---|---|---|---|\n"
        );
        rows(&schema["properties"]["spec"], "", &mut text);
    }
    crate::formats::check_generated("../docs/reference.md", &text);
}

fn word(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), String::from)
}

fn rows(schema: &Value, above: &str, text: &mut String) {
    for (name, field) in schema["properties"].as_object().into_iter().flatten() {
        let is_required =
            schema["required"].as_array().is_some_and(|all| all.iter().any(|each| each == name));
        let default = match &field["default"] {
            _ if is_required => "required".into(),
            Value::Null | Value::Object(_) => String::new(),
            value => format!("`{}`", word(value)),
        };
        let (inner, brackets) = field.get("items").map_or((field, ""), |items| (items, "[]"));
        let meaning = word(&field["description"]).replace('|', "\\|");
        let _ = writeln!(
            text,
            "| `{above}{name}{brackets}` | {} | {default} | {meaning} |",
            kind(inner)
        );
        // A set's own `pods` and `service` have the fields of the cluster's.
        let is_repeated = !above.is_empty() && ["pods", "service"].contains(&&**name);
        let is_well_known = ["secretKeyRef", "tolerations", "imagePullSecrets"].contains(&&**name);
        if !is_well_known && !is_repeated {
            rows(inner, &format!("{above}{name}{brackets}."), text);
        }
    }
}

fn kind(schema: &Value) -> String {
    match (schema["enum"].as_array(), schema.get("minimum").zip(schema.get("maximum"))) {
        (Some(choices), _) => choices
            .iter()
            .map(|choice| format!("`{}`", word(choice)))
            .collect::<Vec<_>>()
            .join(", "),
        (_, Some((least, most))) => format!("{least} to {most}"),
        _ => word(&schema["type"]),
    }
}
