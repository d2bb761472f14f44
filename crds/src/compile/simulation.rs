//! A Tenant's `simulation`.

use super::endpoints::{self, Url};
use super::tenant::Setting;
use super::{Reason, Verdict};
use crate::resources::SimulationSpec;
use crate::snapshot;

/// `None` if a server is refused, since another store would have other data.
pub(super) fn compile(
    spec: &SimulationSpec,
    setting: &Setting<'_>,
    verdict: &mut Verdict,
) -> Option<snapshot::Simulation> {
    for (field, roles) in [("readers", &spec.readers), ("writers", &spec.writers)] {
        for (index, role) in roles.iter().enumerate() {
            setting.check_role(format!("spec.simulation.{field}[{index}]"), role, verdict);
        }
    }
    let servers = spec.zookeeper.iter().flat_map(|spec| &spec.servers).enumerate();
    let check = |(index, server): (usize, &String)| {
        let allowed = match Url::parse(&format!("zookeeper://{server}")) {
            Ok(Url { has_user: false, host, port: Some(port), rest: "", .. }) => {
                endpoints::check(setting.cluster, host, port)
            }
            _ => Err((Reason::InvalidSpec, "must be like `zookeeper.example.com:2181`".into())),
        };
        let field = format!("spec.simulation.zookeeper.servers[{index}]");
        verdict.usable(field, Some(allowed.map(|()| server.to_ascii_lowercase())))
    };
    let servers: Vec<_> = servers.map(check).collect();
    Some(snapshot::Simulation {
        readers: spec.readers.iter().chain(&spec.writers).cloned().collect(),
        writers: spec.writers.iter().cloned().collect(),
        zookeeper: servers.into_iter().collect::<Option<_>>()?,
    })
}
