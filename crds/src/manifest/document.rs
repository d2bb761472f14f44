//! Recognises a document's kind and turns it into a resource.

use std::sync::{Arc, LazyLock};

use kube_core::ObjectMeta;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::{Diagnostic, Fault, Manifests, Place, ineffective, kubernetes, schema, secret};
use crate::compile::{Kind, Name};
use crate::resources::{SCHEMA, definitions};
use crate::spelling::suggest;

const GROUP: &str = "crosstie.dev";
const API_VERSION: &str = "crosstie.dev/v1alpha1";
const KINDS: [(&str, Kind); 4] = [
    ("RouterCluster", Kind::RouterCluster),
    ("Tenant", Kind::Tenant),
    ("ApplicationRealm", Kind::ApplicationRealm),
    ("FederationDomain", Kind::FederationDomain),
];

impl Manifests {
    pub(super) fn add(&mut self, mut document: Value, place: Place, errors: &mut Vec<Diagnostic>) {
        if document["kind"].as_str().is_some_and(|kind| kind.ends_with("List"))
            && let Some(Value::Array(items)) = document.get_mut("items").map(Value::take)
        {
            for (index, item) in items.into_iter().enumerate() {
                let lines = place.lines.within(&format!("items[{index}]")).clone();
                self.add(item, Place { file: place.file.clone(), lines }, errors);
            }
            return;
        }
        let mut faults = Vec::new();
        match recognise(&document) {
            Err(fault) => faults.push(fault),
            Ok(None) => {
                let message = format!("skipped {}, which Crosstie does not read", document["kind"]);
                self.skipped.push(place.at("kind", message));
            }
            Ok(Some(kind)) => {
                schema::check(&mut document, schema_of(kind), "", &mut faults);
                if faults.is_empty() {
                    for (field, message) in ineffective::find(kind, &document) {
                        self.ineffective.push(place.at(&field, message));
                    }
                    faults.extend(self.insert(kind, document, &place).err());
                }
            }
        }
        errors.extend(faults.into_iter().map(|(field, message)| place.at(&field, message)));
    }

    fn insert(&mut self, kind: Kind, mut document: Value, place: &Place) -> Result<(), Fault> {
        document["status"] = Value::Null;
        let name = Name::of(&typed::<ObjectMeta>(document["metadata"].clone(), "metadata")?);
        check_name(&name.name, "metadata.name")?;
        check_name(&name.namespace, "metadata.namespace")?;
        if let Some(first) = self.places.get(&(kind, name.clone())) {
            let first = first.at("", "it is first defined here");
            return Err(("metadata.name".into(), format!("{kind} `{name}` is repeated ({first})")));
        }
        let inputs = &mut self.inputs;
        match kind {
            Kind::RouterCluster => inputs.clusters.push(Arc::new(typed(document, "spec")?)),
            Kind::Tenant => inputs.tenants.push(Arc::new(typed(document, "spec")?)),
            Kind::ApplicationRealm => inputs.realms.push(Arc::new(typed(document, "spec")?)),
            Kind::FederationDomain => inputs.domains.push(Arc::new(typed(document, "spec")?)),
            Kind::Secret => {
                inputs.secrets.insert(name.clone(), Arc::new(secret::decode(&document)?));
            }
        }
        self.places.insert((kind, name), place.clone());
        Ok(())
    }
}

fn typed<T: DeserializeOwned>(value: Value, field: &str) -> Result<T, Fault> {
    serde_json::from_value(value).map_err(|error| (field.to_owned(), error.to_string()))
}

fn check_name(name: &str, field: &str) -> Result<(), Fault> {
    kubernetes::object_name(name).map_err(|cause| (field.into(), cause))
}

/// `None` for another product's kind. Whatever looks like a slip for one of ours is a fault.
fn recognise(document: &Value) -> Result<Option<Kind>, Fault> {
    let Some(fields) = document.as_object() else {
        return Err((String::new(), schema::mismatch("object", document)));
    };
    let text = |field: &str| match fields.get(field) {
        Some(Value::String(text)) => Ok(text.as_str()),
        Some(other) => Err((field.to_owned(), schema::mismatch("string", other))),
        None => Err(match fields.keys().find(|key| strsim::osa_distance(key, field) <= 2) {
            Some(key) => (key.clone(), format!("unknown field; did you mean `{field}`?")),
            None => (field.to_owned(), "is required".to_owned()),
        }),
    };
    let (version, name) = (text("apiVersion")?, text("kind")?);
    let group = version.split('/').next().unwrap_or_default();
    let ours = KINDS.iter().find(|(known, _)| *known == name).map(|(_, kind)| *kind);
    let wrong_version =
        |right| Err(("apiVersion".into(), format!("is {version:?}, but must be `{right}`")));
    let unknown_kind = |hint| Err(("kind".into(), format!("unknown kind {name:?}{hint}")));
    match (version, name) {
        ("v1", "Secret") => Ok(Some(Kind::Secret)),
        (_, "Secret") if group == GROUP || !group.contains('.') => wrong_version("v1"),
        ("v1", _) if strsim::osa_distance(name, "Secret") <= 2 => {
            unknown_kind(suggest(name, ["Secret"]))
        }
        (API_VERSION, _) if ours.is_some() => Ok(ours),
        (API_VERSION, _) => unknown_kind(suggest(name, KINDS.map(|(name, _)| name))),
        _ if strsim::osa_distance(group, GROUP) <= 4 => wrong_version(API_VERSION),
        _ if ours.is_some() && !group.contains('.') => wrong_version(API_VERSION),
        _ => Ok(None),
    }
}

fn schema_of(kind: Kind) -> &'static Value {
    static SCHEMAS: LazyLock<Vec<(Value, Value)>> = LazyLock::new(|| {
        let custom = definitions().into_iter().filter_map(|definition| {
            Some((definition["spec"]["names"]["kind"].clone(), definition.pointer(SCHEMA)?.clone()))
        });
        let all = custom.chain([(json!("Secret"), secret::schema())]);
        all.map(|(kind, schema)| (kind, with_object_fields(schema))).collect()
    });
    let found = SCHEMAS.iter().find(|(name, _)| *name == kind.to_string());
    &found.expect("every kind has a schema").1
}

/// Adds what every Kubernetes object has, so that the output of `kubectl get` can be read too.
fn with_object_fields(mut schema: Value) -> Value {
    let name = json!({"type": "string", "maxLength": 253});
    let texts = json!({"type": "object", "additionalProperties": {"type": "string"}});
    schema["properties"]["metadata"] = json!({"type": "object", "required": ["name"], "properties": {
        "name": name, "namespace": name, "labels": texts, "annotations": texts,
        "creationTimestamp": {}, "deletionGracePeriodSeconds": {}, "deletionTimestamp": {},
        "finalizers": {}, "generateName": {}, "generation": {}, "managedFields": {},
        "ownerReferences": {}, "resourceVersion": {}, "selfLink": {}, "uid": {},
    }});
    for field in ["apiVersion", "kind", "status"] {
        schema["properties"][field] = json!({});
    }
    let mut required = schema["required"].as_array().cloned().unwrap_or_default();
    required.push(json!("metadata"));
    schema["required"] = required.into();
    schema
}
