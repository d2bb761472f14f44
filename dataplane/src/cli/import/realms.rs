//! Realms, with their roles and history.

use serde_json::{Value, json};

use super::part::Part;
use super::{permissions, resource, unique};

pub(super) struct Realm {
    pub(super) name: String,
    roles: Vec<Value>,
    history: Vec<Value>,
    pub(super) bridges: Vec<Value>,
}

impl Realm {
    pub(super) fn has_role(&self, name: &str) -> bool {
        self.roles.iter().any(|role| role["name"] == name)
    }
}

pub(super) fn read(router: &Part<'_>) -> Vec<Realm> {
    let realm = |part: Part<'_>| {
        let name = part.get("name").text()?;
        part.pass_over(&["id"]);
        let has_meta_api = part.get("options").get("enable_meta_api").value() != false;
        for link in part.get("rlinks").items() {
            link.leave("a RouterCluster's workers are linked already; set its `replicas`");
        }
        let roles =
            part.get("roles").items().iter().filter_map(|part| role(part, has_meta_api)).collect();
        Some(Realm { name, roles, history: history(&part.get("store")), bridges: Vec::new() })
    };
    router.get("realms").items().into_iter().filter_map(realm).collect()
}

fn role(part: &Part<'_>, has_meta_api: bool) -> Option<Value> {
    let name = part.get("name").text()?;
    part.pass_over(&["id"]);
    Some(if !part.peek("permissions").is_null() {
        json!({"name": name, "permissions": permissions::read(&part.get("permissions"), has_meta_api)})
    } else if !has_meta_api {
        part.leave("only `permissions` can keep it from the meta API, so it may do nothing");
        json!({"name": name})
    } else if let Some(procedure) = part.get("authorizer").text() {
        json!({"name": name, "authorizer": {"procedure": procedure}})
    } else {
        let permissions = part.get("allow-by-default").is_true().then(permissions::everything);
        json!({"name": name, "permissions": permissions.unwrap_or_default()})
    })
}

fn history(store: &Part<'_>) -> Vec<Value> {
    if store.get("type").text().is_some_and(|kind| kind != "memory") {
        store.get("type").remark("history is kept in memory instead");
    }
    let usual = store.get("limit").number();
    let topic = |part: Part<'_>| {
        let policy = part.get("match").text().unwrap_or("exact".into());
        let mut topic = json!({"uri": part.get("uri").text()?, "match": policy});
        if let Some(limit) = part.get("limit").number().or(usual) {
            topic["maxEvents"] = json!(limit);
        }
        Some(topic)
    };
    store.get("event-history").items().into_iter().filter_map(topic).collect()
}

pub(super) fn resources(realms: Vec<Realm>, tenant: &str) -> Vec<Value> {
    let mut resources: Vec<Value> = Vec::new();
    for Realm { name, roles, history, bridges } in realms {
        let label =
            unique(&name, |label| resources.iter().any(|other| other["metadata"]["name"] == label));
        let mut spec = json!({"tenantRef": {"name": tenant}, "name": name, "callTimeoutUnit": "Seconds", "roles": roles});
        for (field, list) in [("eventHistory", history), ("httpBridges", bridges)] {
            if !list.is_empty() {
                spec[field] = json!(list);
            }
        }
        resources.push(resource("ApplicationRealm", &label, spec));
    }
    resources
}
