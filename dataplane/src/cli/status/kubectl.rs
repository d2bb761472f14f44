//! Reaching a cluster through kubectl, with the user's own rights.

use std::process::Stdio;

use serde_json::Value;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::Command;

use super::admin::Admin;
use crate::cli::Failure;

const ADMIN_PORT: u16 = 9100;

#[derive(clap::Args)]
#[command(
    next_help_heading = "Kubernetes (any of these asks through kubectl, as `kubectl crosstie` always does)"
)]
pub(super) struct Kubectl {
    /// The namespace
    #[arg(short, long)]
    namespace: Option<String>,
    /// The kubeconfig context
    #[arg(long)]
    context: Option<String>,
    /// The RouterCluster [default: the only one]
    #[arg(long, value_name = "NAME")]
    cluster: Option<String>,
}

/// A namespace's resources of every kind of ours.
pub(super) struct Resources(Vec<Value>);

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

impl Resources {
    pub(super) fn not_ready(&self) -> Vec<String> {
        let problem = |resource: &Value| {
            let (metadata, status) = (&resource["metadata"], &resource["status"]);
            let ready = status["conditions"]
                .as_array()
                .into_iter()
                .flatten()
                .find(|each| each["type"] == "Ready");
            let why = match ready.filter(|_| status["observedGeneration"] == metadata["generation"])
            {
                Some(ready) if ready["status"] == "True" => return None,
                Some(ready) => format!("{}: {}", text(&ready["reason"]), text(&ready["message"])),
                None => "the operator has not seen its latest change".into(),
            };
            Some(format!("{} {}: {why}", text(&resource["kind"]), text(&metadata["name"])))
        };
        self.0.iter().filter_map(problem).collect()
    }
}

impl Kubectl {
    /// kubectl runs a plugin under the name of its file.
    pub(super) fn is_chosen(&self) -> bool {
        let is_plugin = std::env::args_os()
            .next()
            .is_some_and(|name| name.as_encoded_bytes().ends_with(b"kubectl-crosstie"));
        is_plugin || self.namespace.is_some() || self.context.is_some() || self.cluster.is_some()
    }

    fn command(&self) -> Command {
        let mut command = Command::new("kubectl");
        command.args(self.namespace.iter().map(|name| format!("--namespace={name}")));
        command.args(self.context.iter().map(|name| format!("--context={name}")));
        command.stdout(Stdio::piped()).stderr(Stdio::piped()).kill_on_drop(true);
        command
    }

    pub(super) async fn resources(&self) -> Result<Resources, Failure> {
        let output = self
            .command()
            .args(["get", "crosstie", "--output=json"])
            .output()
            .await
            .map_err(cannot_run)?;
        let list = serde_json::from_slice::<Value>(&output.stdout)
            .ok()
            .filter(|_| output.status.success());
        let items = list.and_then(|list| list["items"].as_array().cloned());
        items.map(Resources).ok_or_else(|| complaint(&output))
    }

    pub(super) fn cluster(&self, Resources(all): &Resources) -> Result<String, Failure> {
        let clusters = all.iter().filter(|resource| resource["kind"] == "RouterCluster");
        let mut names: Vec<_> =
            clusters.map(|cluster| text(&cluster["metadata"]["name"])).collect();
        names.retain(|name| self.cluster.as_ref().is_none_or(|wanted| wanted == name));
        match names[..] {
            [only] => Ok(only.into()),
            [] => {
                let others = Resources(all.clone()).not_ready().join("\n");
                Err(format!("the namespace has no such RouterCluster; see --namespace\n{others}")
                    .trim_end()
                    .into())
            }
            _ => Err(format!("choose one of {} with --cluster", names.join(", ")).into()),
        }
    }

    pub(super) async fn forward(&self, cluster: &str) -> Result<Admin, Failure> {
        let (service, ports) = (format!("service/{cluster}-workers"), format!(":{ADMIN_PORT}"));
        let options = ["--address=127.0.0.1", "--pod-running-timeout=5s"];
        let mut child = self
            .command()
            .args(["port-forward", &service, &ports])
            .args(options)
            .spawn()
            .map_err(cannot_run)?;
        let mut lines = BufReader::new(child.stdout.take().ok_or("kubectl has no output")?).lines();
        let first = lines.next_line().await?.unwrap_or_default();
        let Some(address) = first.split(' ').find(|word| word.starts_with("127.0.0.1:")) else {
            return Err(complaint(&child.wait_with_output().await?));
        };
        // It writes a line for each connection, and would die of a closed pipe.
        tokio::spawn(async move { while let Ok(Some(_)) = lines.next_line().await {} });
        Admin::new(&format!("http://{address}"), None, Some(child))
    }
}

fn cannot_run(error: std::io::Error) -> String {
    format!("cannot run kubectl: {error}")
}

fn complaint(output: &std::process::Output) -> Failure {
    format!("kubectl: {}", String::from_utf8_lossy(&output.stderr).trim()).into()
}
