//! Transports, with their certificates and bridges.
//!
//! Crossbar authenticates by transport, and Crosstie by tenant. So the tenant gets the logins of one
//! transport, and another is carried over only if it admits all of those too.

use std::path::Path;

use serde_json::{Map, Value, json};

use super::part::Part;
use super::realms::Realm;
use super::{Secrets, logins, unique};

const SERIALIZERS: [&str; 3] = ["json", "msgpack", "cbor"];

/// One listening socket, and what is on it.
struct Listener<'a> {
    part: Part<'a>,
    raw: Option<Part<'a>>,
    /// Each with its URL path, if it needs one.
    web: Vec<(Option<String>, Part<'a>)>,
    bridges: Vec<(String, Part<'a>)>,
}

impl<'a> Listener<'a> {
    fn new(part: Part<'a>) -> Self {
        let mut listener =
            Self { part: part.clone(), raw: None, web: Vec::new(), bridges: Vec::new() };
        match part.get("type").text().as_deref() {
            Some("websocket") => listener.web.push((None, part)),
            Some("rawsocket") => listener.raw = Some(part),
            Some("web") => listener.add_paths("", &part),
            Some("universal") => {
                listener.raw = part.peek("rawsocket").is_object().then(|| part.get("rawsocket"));
                let paths = part.get("websocket").entries().into_iter();
                listener.web.extend(
                    paths.map(|(path, part)| (Some(format!("/{}", path.trim_matches('/'))), part)),
                );
                listener.add_paths("", &part.get("web"));
            }
            _ => {}
        }
        listener
    }

    fn add_paths(&mut self, above: &str, parent: &Part<'a>) {
        for (name, part) in parent.get("paths").entries() {
            let path = format!("{above}/{}", name.trim_matches('/'));
            match part.get("type").text().as_deref() {
                Some("websocket") => self.web.push((Some(path), part)),
                Some("publisher" | "caller") => self.bridges.push((path, part)),
                Some("path") => self.add_paths(path.trim_end_matches('/'), &part),
                _ => part.leave("Crosstie serves only WebSocket and the HTTP bridge; use a web server beside it"),
            }
        }
    }

    /// The parts that take WAMP sessions.
    fn doors(&self) -> impl Iterator<Item = &Part<'a>> {
        self.web.iter().map(|(_, part)| part).chain(&self.raw)
    }

    /// Whether only some of the network reaches it.
    fn is_confined(&self) -> bool {
        self.part.peek("endpoint")["interface"]
            .as_str()
            .is_some_and(|name| !["", "0.0.0.0", "::"].contains(&name))
    }
}

/// Whether a door admits all whom `auth` does.
fn admits(door: &Part<'_>, auth: &Value) -> bool {
    let methods = |auth: &Value| match auth.as_object().filter(|methods| !methods.is_empty()) {
        Some(methods) => methods.clone(),
        None => {
            Map::from_iter([("anonymous".into(), json!({"type": "static", "role": "anonymous"}))])
        }
    };
    let own = methods(door.peek("auth"));
    methods(auth).iter().all(|(name, method)| own.get(name) == Some(method))
}

/// The RouterCluster's spec, and the Tenant's `auth`.
pub(super) fn read(
    router: &Part<'_>,
    folder: &Path,
    realms: &mut [Realm],
    secrets: &mut Secrets<'_>,
) -> Result<(Value, Value), &'static str> {
    let mut listeners: Vec<_> =
        router.get("transports").items().into_iter().map(Listener::new).collect();
    // The most public come first.
    listeners.sort_by_key(|each| {
        (each.is_confined(), each.part.peek("endpoint")["type"] != "tcp", each.web.is_empty())
    });
    let (mut transports, mut sizes) = (Vec::<Value>::new(), Vec::new());
    // The door whose logins the tenant has, and whether it is confined.
    let mut first: Option<(Part<'_>, bool)> = None;
    for mut listener in listeners {
        let Some(lead) = first.as_ref().map(|(door, _)| door).or(listener.doors().next()).cloned()
        else {
            listener.part.leave("it takes no WebSocket or RawSocket sessions");
            continue;
        };
        let is_fit = |door: &Part<'_>| {
            let is_fit = admits(door, lead.peek("auth"));
            if !is_fit {
                door.leave("its logins are not those of the first transport, and a Tenant's hold on every one");
            }
            is_fit
        };
        listener.raw.take_if(|door| !is_fit(door));
        listener.web.retain(|(_, door)| is_fit(door));
        listener
            .web
            .drain(1.min(listener.web.len())..)
            .for_each(|(_, door)| door.leave("a port has one WebSocket path"));
        let made = match listener.is_confined()
            && first.as_ref().is_some_and(|(_, is_confined)| !is_confined)
        {
            true => Err("it is bound to one interface, and the others are not".into()),
            false => transport(&listener, lead.peek("auth"), folder, secrets),
        };
        let mut transport = match made {
            Ok(transport)
                if transports.iter().all(|other| {
                    ["port", "socketPath"].iter().any(|at| other[at] != transport[at])
                }) =>
            {
                transport
            }
            outcome => {
                listener.part.leave(&outcome.err().unwrap_or("another has its address".into()));
                continue;
            }
        };
        for door in listener.doors() {
            door.pass_over(&["type", "id", "debug", "url"]);
            sizes.push(door.get("options").get("max_message_size"));
            if door.peek("auth") == lead.peek("auth") && first.is_some() {
                door.pass_over(&["auth"]);
            }
            first.get_or_insert((door.clone(), listener.is_confined()));
        }
        let has_bridges = transports.iter().any(|other| other["httpBridge"] == true);
        for (path, part) in &listener.bridges {
            let made = match has_bridges || listener.web.is_empty() {
                _ if transport["tls"]["clientCertificates"] == true => {
                    Err("its port demands a client certificate, which a bridge cannot")
                }
                true => Err("bridges are carried over for one port, which must have WebSocket too"),
                false => {
                    super::bridges::add(path, part, !transport["tls"].is_null(), realms, secrets)
                }
            };
            made.map_or_else(|why| part.leave(why), |()| transport["httpBridge"] = json!(true));
        }
        let kind = transport["type"].as_str().unwrap_or_default();
        transport["name"] =
            json!(unique(kind, |name| transports.iter().any(|other| other["name"] == name)));
        transports.push(transport);
    }
    let (door, _) = first.ok_or("it has no transport that can be carried over")?;
    let mut cluster = json!({"transports": transports});
    let size = |part: &Part<'_>| part.number().filter(|size| *size > 0);
    let largest =
        sizes.iter().map(size).collect::<Option<Vec<_>>>().and_then(|all| all.into_iter().max());
    for part in sizes.iter().filter(|part| size(part).is_some_and(|own| Some(own) != largest)) {
        part.remark("all transports have one limit: the largest, or 16 MiB if one has none");
    }
    if let Some(largest) = largest.map(|largest| largest.clamp(512, 1 << 30)) {
        cluster["limits"] =
            json!({"maxMessageBytes": largest, "maxQueueBytes": largest.max(64 << 20)});
    }
    Ok((cluster, logins::read(&door.get("auth"), realms, secrets)))
}

fn transport(
    listener: &Listener<'_>,
    auth: &Value,
    folder: &Path,
    secrets: &mut Secrets<'_>,
) -> Result<Value, String> {
    let kind = match (&listener.raw, listener.web.first()) {
        (Some(_), Some(_)) => "Universal",
        (Some(_), None) => "RawSocket",
        (None, Some(_)) => "WebSocket",
        (None, None) => {
            return Err("nothing on it takes the same sessions as the first transport".into());
        }
    };
    let (mut transport, endpoint) = (json!({"type": kind}), listener.part.get("endpoint"));
    listener.part.pass_over(&["id"]);
    endpoint.pass_over(&["backlog", "shared", "version"]);
    let port = endpoint.get("port");
    match (
        endpoint.get("type").text().as_deref(),
        port.number().or_else(|| port.text()?.parse().ok()),
    ) {
        (Some("tcp"), Some(port)) => transport["port"] = json!(port),
        (Some("unix"), _) => transport["socketPath"] = json!(endpoint.get("path").text()),
        _ => return Err("its endpoint is neither one TCP port nor a Unix socket".into()),
    }
    if listener.is_confined() {
        endpoint
            .get("interface")
            .leave("`crosstie serve --bind` chooses that, and on Kubernetes it is every interface");
    }
    let offered = |door: &Part<'_>, name: &str| {
        door.get("serializers").value().as_array().is_none_or(|all| all.contains(&json!(name)))
    };
    let serializers: Vec<_> = SERIALIZERS
        .into_iter()
        .filter(|name| listener.doors().any(|door| offered(door, name)))
        .collect();
    for door in listener.doors() {
        let is_foreign = |name: &Value| !SERIALIZERS.iter().any(|ours| name == ours);
        if door.peek("serializers").as_array().is_some_and(|all| all.iter().any(is_foreign)) {
            door.get("serializers").remark("only json, msgpack and cbor are carried over");
        }
    }
    match serializers.len() {
        0 => return Err("it has none of Crosstie's serializers".into()),
        1 | 2 => transport["serializers"] = json!(serializers),
        _ => {}
    }
    if let Some((path, door)) = listener.web.first() {
        let options = door.get("options");
        let compression =
            options.get("compression").get("deflate").value().is_object().then_some(true);
        for (field, value) in [
            ("path", json!(path)),
            ("allowedOrigins", options.get("allowed_origins").value().clone()),
            ("compression", json!(compression)),
        ] {
            if !value.is_null() {
                transport[field] = value;
            }
        }
    }
    if endpoint.peek("tls").is_object() {
        transport["tls"] = tls(&endpoint.get("tls"), auth, folder, secrets)?;
    }
    Ok(transport)
}

fn tls(
    part: &Part<'_>,
    auth: &Value,
    folder: &Path,
    secrets: &mut Secrets<'_>,
) -> Result<Value, String> {
    let asks = !part.peek("ca_certificates").is_null();
    let is_pinned = auth.as_object().is_some_and(|methods| methods.len() == 1)
        && auth["tls"]["type"] == "static";
    if asks && !is_pinned {
        return Err(
            "it demands a client certificate whatever the login, which Crosstie cannot".into()
        );
    }
    if asks {
        part.get("ca_certificates").remark(
            "a certificate is held to its fingerprint, and no longer to its issuer or dates",
        );
    }
    let read = |file: &Part<'_>| {
        let path = folder.join(file.text().unwrap_or_default());
        let text = std::fs::read_to_string(&path)
            .map_err(|error| format!("{}: {error}", path.display()))?;
        Ok::<_, String>(text.trim_end().to_owned() + "\n")
    };
    let chain = [part.get("certificate")].into_iter().chain(part.get("chain_certificates").items());
    let chain = chain.map(|file| read(&file)).collect::<Result<String, _>>()?;
    let data = [("tls.crt".into(), chain), ("tls.key".into(), read(&part.get("key"))?)];
    let name = unique(&format!("{}-tls", secrets.stem), |name| secrets.all.contains_key(name));
    secrets.all.insert(name.clone(), data.into());
    Ok(json!({"secretName": name, "clientCertificates": asks}))
}
