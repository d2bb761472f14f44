//! Finds values that compile, but cannot do what they say.
//!
//! Most are settings of pods that Kubernetes would refuse. They are not faults of compiling, because
//! `serve` ignores those settings, and a manifest that it has served must go on being served.

use std::collections::BTreeSet;

use serde_json::Value;

use super::{Fault, join, kubernetes};
use crate::compile::Kind;
use crate::spelling::suggest;

const RESOURCES: [&str; 3] = ["cpu", "memory", "ephemeral-storage"];
/// Container runtimes refuse a lower limit.
const MIN_MEMORY_LIMIT: f64 = 6.0 * 1024.0 * 1024.0;
const LOG_LEVELS: [&str; 6] = ["off", "error", "warn", "info", "debug", "trace"];

/// The ineffective values of a document that has passed its schema.
pub(super) fn find(kind: Kind, document: &Value) -> Vec<Fault> {
    let mut found = Findings::default();
    let root = Field { path: String::new(), value: document };
    found.labels(&root.get("metadata").get("labels"));
    found.annotations(&root.get("metadata").get("annotations"));
    if kind == Kind::RouterCluster {
        found.cluster(&root.get("spec"));
    }
    found.0
}

/// A value and its path. An absent one is null, and has no text, items or entries.
struct Field<'a> {
    path: String,
    value: &'a Value,
}

impl<'a> Field<'a> {
    fn get(&self, key: &str) -> Self {
        Self { path: join(&self.path, key), value: &self.value[key] }
    }

    /// Kubernetes takes an empty text for an absent one.
    fn text(&self) -> Option<&'a str> {
        self.value.as_str().filter(|text| !text.is_empty())
    }

    fn items(&self) -> Vec<Self> {
        let items = self.value.as_array().into_iter().flatten().enumerate();
        items
            .map(|(index, value)| Self { path: format!("{}[{index}]", self.path), value })
            .collect()
    }

    fn entries(&self) -> Vec<(&'a str, Self)> {
        let entries = self.value.as_object().into_iter().flatten();
        entries.map(|(key, _)| (key.as_str(), self.get(key))).collect()
    }
}

#[derive(Default)]
struct Findings(Vec<Fault>);

impl Findings {
    fn cluster(&mut self, spec: &Field<'_>) {
        self.check_text(&spec.get("storage").get("storageClassName"), kubernetes::object_name);
        for transport in spec.get("transports").items() {
            for pattern in transport.get("allowedOrigins").items() {
                self.check_text(&pattern, origin);
            }
        }
        let groups = spec.get("workerGroups").items();
        for set in [spec, &spec.get("proxy")].into_iter().chain(&groups) {
            self.annotations(&set.get("service").get("annotations"));
            self.pods(&set.get("pods"));
        }
    }

    fn pods(&mut self, pods: &Field<'_>) {
        self.resources(&pods.get("resources"));
        self.labels(&pods.get("labels"));
        self.labels(&pods.get("nodeSelector"));
        self.annotations(&pods.get("annotations"));
        self.check_text(&pods.get("priorityClassName"), kubernetes::object_name);
        self.check_text(&pods.get("logLevel"), log_filter);
        for secret in pods.get("imagePullSecrets").items() {
            self.check_text(&secret.get("name"), kubernetes::object_name);
        }
        for toleration in pods.get("tolerations").items() {
            self.toleration(&toleration);
        }
        for spread in pods.get("spread").items() {
            self.check_text(&spread.get("topologyKey"), kubernetes::label_key);
        }
        for variable in pods.get("env").items() {
            self.variable(&variable);
        }
        self.unique(&pods.get("spread"), "topologyKey");
        self.unique(&pods.get("env"), "name");
    }

    fn resources(&mut self, resources: &Field<'_>) {
        let requests = resources.get("requests");
        let limits = resources.get("limits");
        for (name, field) in requests.entries().into_iter().chain(limits.entries()) {
            if !RESOURCES.contains(&name) && !name.starts_with("hugepages-") && !name.contains('/')
            {
                self.add(&field, format!("unknown resource{}", suggest(name, RESOURCES)));
            } else if let Err(cause) = amount(field.value) {
                self.add(&field, cause);
            }
        }
        for (name, field) in limits.entries() {
            let Ok(limit) = amount(field.value) else { continue };
            let request = requests.get(name);
            if name == "memory" && limit > 0.0 && limit < MIN_MEMORY_LIMIT {
                let units = "a plain number is bytes, `m` is thousandths, and `Mi` is mebibytes";
                self.add(&field, format!("is too little to start a container: {units}"));
            // One amount in two units may differ by rounding.
            } else if amount(request.value).is_ok_and(|request| request > limit * (1.0 + 1e-12)) {
                self.add(&request, format!("is more than the limit of {}", field.value));
            }
        }
    }

    fn toleration(&mut self, toleration: &Field<'_>) {
        let key = toleration.get("key");
        let operator = toleration.get("operator");
        let value = toleration.get("value");
        let effect = toleration.get("effect");
        self.check_text(&key, kubernetes::label_key);
        self.check_text(&value, kubernetes::label_value);
        self.check_text(&operator, |text| one_of(text, &["Equal", "Exists", "Lt", "Gt"]));
        self.check_text(&effect, |text| {
            one_of(text, &["NoSchedule", "PreferNoSchedule", "NoExecute"])
        });
        let matches_any_value = operator.text() == Some("Exists");
        if matches_any_value && value.text().is_some() {
            self.add(&value, "must be absent with `operator: Exists`");
        }
        if !matches_any_value && key.text().is_none() {
            self.add(toleration, "needs a `key`, or `operator: Exists`");
        }
        let seconds = toleration.get("tolerationSeconds");
        if !seconds.value.is_null() && effect.text() != Some("NoExecute") {
            self.add(&seconds, "needs `effect: NoExecute`");
        }
    }

    fn variable(&mut self, variable: &Field<'_>) {
        let name = variable.get("name");
        let value = variable.get("value");
        let text = name.text().unwrap_or_default();
        let plain = |c: char| c.is_ascii_uppercase() || c.is_ascii_digit() || c == '_';
        let suffix = text.strip_prefix("OTEL_");
        if text == "CROSSTIE_LOG_FORMAT" {
            self.check_text(&value, |format| one_of(format, &["text", "json"]));
        } else if !suffix.is_some_and(|suffix| !suffix.is_empty() && suffix.chars().all(plain)) {
            self.add(&name, "must be `CROSSTIE_LOG_FORMAT`, or an `OTEL_` variable in capitals");
        }
        if value.value.is_null() == variable.get("valueFrom").value.is_null() {
            self.add(variable, "set exactly one of `value` and `valueFrom`");
        }
    }

    fn labels(&mut self, labels: &Field<'_>) {
        for (key, label) in labels.entries() {
            self.check(&label, kubernetes::label_key(key));
            self.check_text(&label, kubernetes::label_value);
        }
    }

    fn annotations(&mut self, annotations: &Field<'_>) {
        for (key, annotation) in annotations.entries() {
            self.check(&annotation, kubernetes::annotation_key(key));
        }
    }

    fn unique(&mut self, list: &Field<'_>, key: &str) {
        let mut seen = BTreeSet::new();
        for item in list.items() {
            let field = item.get(key);
            if !seen.insert(field.text()) {
                self.add(&field, format!("an earlier entry has the same `{key}`"));
            }
        }
    }

    fn check_text(&mut self, field: &Field<'_>, rule: impl FnOnce(&str) -> Result<(), String>) {
        self.check(field, field.text().map_or(Ok(()), rule));
    }

    fn check(&mut self, field: &Field<'_>, outcome: Result<(), String>) {
        if let Err(cause) = outcome {
            self.add(field, cause);
        }
    }

    fn add(&mut self, field: &Field<'_>, cause: impl Into<String>) {
        self.0.push((field.path.clone(), cause.into()));
    }
}

fn amount(value: &Value) -> Result<f64, String> {
    match value {
        Value::String(text) => kubernetes::quantity(text),
        // A custom resource's schema can allow "a whole number or text", but not "any number".
        Value::Number(number) if number.is_f64() => {
            Err(format!("Kubernetes takes a fraction here only in quotes: \"{number}\""))
        }
        other => kubernetes::quantity(&other.to_string()),
    }
}

fn one_of(text: &str, valid: &[&str]) -> Result<(), String> {
    if valid.contains(&text) {
        return Ok(());
    }
    Err(format!("unknown value {text:?}{}", suggest(text, valid.iter().copied())))
}

/// A lone word that is not a level is read as a module's name, and silences every other module.
fn log_filter(filter: &str) -> Result<(), String> {
    let is_word = filter.chars().all(|c| c.is_ascii_alphabetic());
    if is_word && filter != "crosstie" {
        return one_of(&filter.to_ascii_lowercase(), &LOG_LEVELS);
    }
    Ok(())
}

/// Refuses a pattern that no browser's `Origin` header can fit. Workers ignore a `/` at its end.
fn origin(pattern: &str) -> Result<(), String> {
    let trimmed = pattern.strip_suffix('/').unwrap_or(pattern).to_ascii_lowercase();
    let cause = match trimmed.split_once("://") {
        _ if !trimmed.is_ascii() => "browsers send a host in Punycode, as `xn--`",
        _ if trimmed.contains(|c: char| c == ',' || c.is_ascii_whitespace()) => {
            "give each origin an entry of its own, without spaces"
        }
        Some(("ws" | "wss", _)) => "give the address of the page, not of the WebSocket",
        Some((_, host)) if host.contains(['/', '?', '#', '@']) => {
            "an origin is only a scheme, a host and a port"
        }
        // A `*` may stand for the scheme and its `://`.
        None if trimmed != "null" && !may_span_scheme(&trimmed) => {
            "it needs a scheme, such as `https://`"
        }
        _ => return Ok(()),
    };
    Err(format!("{pattern:?} can match no origin: {cause}"))
}

fn may_span_scheme(pattern: &str) -> bool {
    pattern.split_once('*').is_some_and(|(start, _)| !start.contains('.'))
}
