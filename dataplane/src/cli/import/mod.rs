//! `crosstie import`. Where Crosstie cannot say what the configuration says, it allows less.

mod bridges;
mod logins;
mod part;
mod permissions;
mod realms;
mod transports;

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};

use crosstie_crds::manifest::{Manifests, Source};
use serde_json::{Value, json};

use super::{Failure, print};
use part::{Ledger, Part};

#[derive(clap::Subcommand)]
pub enum Command {
    /// A Crossbar node's configuration. What is not carried over is listed on standard error
    Crossbar {
        /// Its config.json or config.yaml; certificates are found from its folder
        config: PathBuf,
        /// The name of the RouterCluster and the Tenant, and the start of the Secrets' names
        #[arg(long, default_value = "crossbar")]
        name: String,
        /// The router worker to take, counted from 0 among all workers [default: the first]
        #[arg(long, value_name = "N")]
        worker: Option<usize>,
    },
}

/// The Secrets that the resources will refer to.
struct Secrets<'a> {
    stem: &'a str,
    all: BTreeMap<String, BTreeMap<String, String>>,
}

impl Secrets<'_> {
    /// Returns the `secretKeyRef`, in a mapping.
    fn keep(&mut self, what: &str, value: String) -> Value {
        let name = format!("{}-logins", self.stem);
        let data = self.all.entry(name.clone()).or_default();
        let key = unique(what, |key| data.contains_key(key));
        data.insert(key.clone(), value);
        json!({"secretKeyRef": {"name": name, "key": key}})
    }
}

/// `text` as a DNS label that is not taken.
fn unique(text: &str, is_taken: impl Fn(&str) -> bool) -> String {
    let plain: String = text
        .chars()
        .take(50)
        .map(|c| if c.is_ascii_alphanumeric() { c.to_ascii_lowercase() } else { '-' })
        .collect();
    let stem = Some(plain.trim_matches('-')).filter(|stem| !stem.is_empty()).unwrap_or("x");
    let numbered = (2..).map(|number| format!("{stem}-{number}"));
    [stem.to_owned()].into_iter().chain(numbered).find(|name| !is_taken(name)).unwrap_or_default()
}

fn resource(kind: &str, name: &str, spec: Value) -> Value {
    json!({"apiVersion": "crosstie.dev/v1alpha1", "kind": kind, "metadata": {"name": name}, "spec": spec})
}

impl Command {
    pub fn run(self) -> Result<(), Failure> {
        let Self::Crossbar { config: path, name, worker } = self;
        let about = |cause: &str| format!("{}: {cause}", path.display());
        if path.is_dir() {
            return Err(about("name the config.json or config.yaml in it").into());
        }
        let documents = Source::read(std::slice::from_ref(&path))?[0]
            .documents()
            .map_err(|error| error.to_string())?;
        let [config] = &documents[..] else {
            return Err(about("it must hold one document").into());
        };
        let ledger = Ledger::default();
        let root = Part::root(config, &ledger);
        let resources = convert(&root, path.parent().unwrap_or(Path::new("")), &name, worker);
        let mut remarks = std::io::stderr().lock();
        for remark in ledger.remarks(config, resources.is_ok()) {
            let _ = writeln!(remarks, "{}", remark.replace(char::is_control, " "));
        }
        let documents = resources
            .map_err(about)?
            .into_iter()
            .map(|resource| serde_saphyr::to_string(&resource));
        let text = documents.collect::<Result<Vec<_>, _>>()?.join("---\n");
        let checked = Manifests::parse(&[Source::new("the result", text.clone())])
            .and_then(|all| all.compile());
        checked
            .map_err(|errors| about(&format!("it has a value that Crosstie refuses\n{errors}")))?;
        print(text.trim_end());
        Ok(())
    }
}

fn convert(
    root: &Part<'_>,
    folder: &Path,
    name: &str,
    worker: Option<usize>,
) -> Result<Vec<Value>, &'static str> {
    root.pass_over(&["$schema"]);
    if root.get("version").value() != 2 {
        return Err(
            "it is not a Crossbar node's configuration of version 2; `crossbar upgrade` converts version 1",
        );
    }
    let workers = root.get("workers").items();
    let is_router =
        |part: &Part<'_>| part.peek("type") == "router" && part.peek("realms").is_array();
    let chosen = worker.or_else(|| workers.iter().position(is_router));
    let router = chosen
        .and_then(|at| workers.get(at))
        .filter(|part| is_router(part))
        .ok_or("it has no such router worker with realms")?;
    for other in workers.iter().filter(|other| !std::ptr::eq(*other, router)) {
        other.leave(if is_router(other) {
            "take it by itself, with --worker"
        } else {
            "run it as a process of its own"
        });
    }
    router.pass_over(&["type", "id"]);
    for component in router.get("components").items() {
        component.leave("run it as a process of its own, with a principal");
    }
    let mut realms = realms::read(router);
    let mut secrets = Secrets { stem: name, all: BTreeMap::new() };
    let (mut cluster, auth) = transports::read(router, folder, &mut realms, &mut secrets)?;
    cluster["replicas"] = json!(1);
    let mut resources = vec![
        resource("RouterCluster", name, cluster),
        resource("Tenant", name, json!({"clusterRef": {"name": name}, "auth": auth})),
    ];
    resources.extend(realms::resources(realms, name));
    let secret = |(name, data)| json!({"apiVersion": "v1", "kind": "Secret", "metadata": {"name": name}, "stringData": data});
    resources.extend(secrets.all.into_iter().map(secret));
    Ok(resources)
}
