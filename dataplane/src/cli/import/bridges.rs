//! The `publisher` and `caller` paths of a web transport.

use serde_json::json;

use super::Secrets;
use super::part::Part;
use super::realms::Realm;

pub(super) fn add(
    path: &str,
    part: &Part<'_>,
    has_tls: bool,
    realms: &mut [Realm],
    secrets: &mut Secrets<'_>,
) -> Result<(), &'static str> {
    let (options, name, role) =
        (part.get("options"), part.get("realm").text(), part.get("role").text());
    options.pass_over(&["debug"]);
    if !options.peek("require_ip").is_null() || options.get("require_tls").is_true() && !has_tls {
        return Err("Crosstie cannot hold it to `require_ip`, or to TLS on this port");
    }
    let role = role.unwrap_or("anonymous".into());
    let realm =
        realms.iter_mut().find(|realm| Some(&realm.name) == name.as_ref() && realm.has_role(&role));
    let realm = realm.ok_or("its realm or role does not exist")?;
    let kind = if part.peek("type") == "caller" { "Call" } else { "Publish" };
    let mut bridge = json!({"path": path, "type": kind, "role": role});
    if !options.peek("secret").is_null() {
        let (key, secret) = options
            .get("key")
            .text()
            .zip(options.get("secret").text())
            .ok_or("its key or secret is missing")?;
        let mut signing = secrets.keep(&format!("{path}-bridge"), secret);
        signing["key"] = json!(key);
        if let Some(seconds) =
            options.get("timestamp_delta_limit").number().filter(|seconds| *seconds > 0)
        {
            signing["maxClockSkewSeconds"] = json!(seconds.min(3600));
        }
        bridge["signing"] = signing;
    }
    realm.bridges.push(bridge);
    Ok(())
}
