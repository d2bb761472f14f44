//! `crosstie status` and `crosstie top`.

mod admin;
mod kubectl;
mod tables;

use std::io::IsTerminal;
use std::path::PathBuf;
use std::time::Duration;

use serde_json::json;

use super::signals::Stop;
use super::{Failure, print, secret};
use admin::Admin;
use kubectl::Kubectl;

#[derive(clap::Args)]
pub struct Arguments {
    /// The admin port of any worker
    #[arg(long, env = "CROSSTIE_ADMIN_URL", default_value = "http://127.0.0.1:9100")]
    admin_url: String,
    /// The file that holds the console's password, which is needed off loopback
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
    /// How the result is written
    #[arg(short, long, default_value = "text", value_parser = ["text", "json"])]
    output: String,
    #[command(flatten)]
    kubectl: Kubectl,
}

#[derive(clap::Args)]
pub struct Top {
    /// Stop after this many updates, which come a second apart [default: when interrupted]
    #[arg(long, value_name = "N")]
    count: Option<std::num::NonZeroU64>,
    #[command(flatten)]
    common: Arguments,
}

impl Arguments {
    async fn direct(&self) -> Result<Admin, Failure> {
        let password = match &self.password_file {
            Some(file) => secret::given(Some(file)).await?,
            None => None,
        };
        Admin::new(&self.admin_url, password, None)
    }

    /// Fails if anything is not ready, once it has said what.
    pub async fn run(self) -> Result<(), Failure> {
        let (mut problems, status) = match self.kubectl.is_chosen() {
            false => (Vec::new(), self.direct().await?.status().await?),
            true => {
                let resources = self.kubectl.resources().await?;
                let mut problems = resources.not_ready();
                let cluster = self.kubectl.cluster(&resources)?;
                let status = async { self.kubectl.forward(&cluster).await?.status().await }.await;
                let status =
                    status.map_err(|cause| problems.push(format!("no worker answers: {cause}")));
                (problems, status.unwrap_or_default())
            }
        };
        for node in &status.nodes {
            problems
                .extend(node.problems.iter().map(|problem| format!("{}: {problem}", node.name)));
        }
        print(match &*self.output {
            "json" => json!({"problems": problems, "nodes": status.nodes}).to_string(),
            _ => tables::overview(&problems, &status),
        });
        if problems.is_empty() { Ok(()) } else { Err("something is not ready".into()) }
    }
}

impl Top {
    pub async fn run(self) -> Result<(), Failure> {
        let (Self { count, common }, mut stop) = (self, Stop::catch()?);
        let admin = match common.kubectl.is_chosen() {
            true => {
                common
                    .kubectl
                    .forward(&common.kubectl.cluster(&common.kubectl.resources().await?)?)
                    .await?
            }
            false => common.direct().await?,
        };
        let mut ticks = tokio::time::interval(Duration::from_secs(1));
        ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        let clear = if std::io::stdout().is_terminal() { "\x1b[H\x1b[2J" } else { "" };
        for _ in 0..count.map_or(u64::MAX, u64::from) {
            tokio::select! {
                _ = ticks.tick() => {}
                () = stop.requested() => break,
            }
            let status = admin.status().await?;
            let update = match &*common.output {
                "json" => json!(tables::busiest(&status)).to_string(),
                _ => format!("{clear}{}", tables::activity(&status)),
            };
            // Its reader, such as `head`, has had enough.
            if std::io::Write::write_all(&mut std::io::stdout(), (update + "\n").as_bytes())
                .is_err()
            {
                break;
            }
        }
        Ok(())
    }
}
