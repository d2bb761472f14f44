"""`crosstie import crossbar`, with its decisions held against a running Crossbar."""

import json
import os
import random
import subprocess

import pytest
import yaml
from autobahn.wamp.auth import create_authenticator, derive_scram_credential

from harness.certificates import AUTHORITY
from harness.crossbar import running_crossbar
from harness.endpoint import Endpoint
from harness.manifests import ACTIONS
from harness.peer import Kind
from harness.router import CROSSTIE, ROOT
from harness.session import error_of

EVERYTHING = {"uri": "", "match": "prefix", "allow": dict.fromkeys(ACTIONS, True)}
REALM = {
    "name": "realm1",
    "roles": [{"name": name, "permissions": [EVERYTHING]} for name in ("anonymous", "user")],
}
TICKETS = {
    "ticket": {"type": "static", "principals": {"joe": {"ticket": "hunter2", "role": "user"}}}
}


def tcp(port, **fields):
    return {"type": "tcp", "port": port, **fields}


def imported(config, **environment):
    command = [CROSSTIE, "import", "crossbar", config]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    assert done.returncode == 0, done.stderr
    return list(yaml.safe_load_all(done.stdout)), done.stderr


@pytest.fixture
def convert(tmp_path):
    def convert(*transports, realms=(REALM,), environment=None, **worker):
        router = {
            "type": "router",
            "realms": list(realms),
            "transports": list(transports),
            **worker,
        }
        (tmp_path / "config.json").write_text(json.dumps({"version": 2, "workers": [router]}))
        return imported(tmp_path / "config.json", **(environment or {}))

    return convert


@pytest.fixture
def serve_imported(serve):
    """Serves the resources, with their one transport on a free port."""

    def start(resources):
        cluster, tenant, *others = resources
        (transport,) = cluster["spec"]["transports"]
        del transport["port"], transport["name"]
        for other in others:
            other.get("spec", {}).update(tenantRef={"name": "demo"})
        auth = {"auth": tenant["spec"]["auth"]}
        return serve(transports={"web": transport}, tenant=auth, realms=[], others=others).web

    return start


def made_up_role(number):
    """Seeded, from few enough URIs that its entries overlap."""
    choose = random.Random(number)
    patterns = [(uri, "prefix") for uri in ("", "a", "a.", "a.b", "a.b.", "b.")]
    patterns += [(uri, "exact") for uri in ("a", "a.b", "a.b.c", "b.c")]
    patterns += [("a.*", None), ("a.b.c", None), ("*", None)]
    patterns += [("a..c", "wildcard"), ("a..d", "wildcard"), ("b.", "wildcard")] * (number % 2)
    entries = []
    for uri, match in choose.sample(patterns, 5):
        allow = {action: choose.random() < 0.7 for action in ACTIONS}
        entries.append({"uri": uri, "allow": allow} | ({"match": match} if match else {}))
    return {"name": f"role{number}", "permissions": entries}


@pytest.mark.timeout(300)
async def test_every_login_works_on_both_and_nothing_is_allowed_that_crossbar_denies(
    tmp_path, serve_imported, connect, join
):
    roles = [made_up_role(number) for number in range(24)]
    tickets = {role["name"]: {"ticket": "hunter2", "role": role["name"]} for role in roles}
    signer = create_authenticator("cryptosign", authid="kim", privkey="07" * 32)
    salting = {"salt": "pepper", "iterations": 100, "keylen": 32}
    users = {"carl": {"secret": "hunter2"}, "sally": {"secret": "hunter2", **salting}}
    auth = {
        "ticket": {"type": "static", "principals": tickets},
        "wampcra": {
            "type": "static",
            "users": {name: user | {"role": "role0"} for name, user in users.items()},
        },
        "cryptosign": {
            "type": "static",
            "principals": {
                "kim": {
                    "role": "role1",
                    "realm": "realm1",
                    "authorized_keys": [signer.authextra["pubkey"]],
                }
            },
        },
        "scram": {
            "type": "static",
            "principals": {"sam": derive_scram_credential("sam", "hunter2") | {"role": "role2"}},
        },
    }
    transport = {"type": "web", "paths": {"ws": {"type": "websocket", "auth": auth}}}
    uris = [
        "a",
        "ab",
        "a.b",
        "a.bc",
        "a.b.c",
        "a.b.cd",
        "a.B.c",
        "a.x.c",
        "a.x.d",
        "b.c",
        "b.x",
        "c",
    ]

    def allowed(endpoint, role):
        peer, granted = connect(endpoint), set()
        assert peer.log_in("hunter2", role) is None
        for uri in uris:
            # A call comes first, so that it finds no callee.
            for kind in (Kind.CALL, Kind.PUBLISH, Kind.SUBSCRIBE, Kind.REGISTER):
                peer.request(kind, {"acknowledge": True} if kind == Kind.PUBLISH else {}, uri)
                if "wamp.error.not_authorized" not in peer.receive():
                    granted.add((kind.name, uri))
        peer.send(Kind.GOODBYE, {}, "wamp.close.normal")
        peer.expect(Kind.GOODBYE)
        return granted

    with running_crossbar(tmp_path, [{"name": "realm1", "roles": roles}], transport) as port:
        resources, remarks = imported(tmp_path / "config.json")
        theirs, ours = Endpoint(True, False, port, None), serve_imported(resources)
        for endpoint in (theirs, ours):
            logins = [signer, create_authenticator("scram", authid="sam", password="hunter2")]
            logins += [
                create_authenticator("wampcra", authid=name, secret="hunter2") for name in users
            ]
            sessions = [await join(endpoint, authenticator=login) for login in logins]
            assert [session.authrole for session in sessions] == [
                "role1",
                "role2",
                "role0",
                "role0",
            ]
            await error_of(join(endpoint))
        for number, role in enumerate(tickets):
            before, after = allowed(theirs, role), allowed(ours, role)
            assert after <= before, roles[number]
            assert after == before or f".roles[{number}]." in remarks, roles[number]


def test_what_is_not_carried_over_is_listed_without_its_value(convert):
    paths = {
        "/": {"type": "static", "directory": "."},
        "ws": {"type": "websocket", "cookie": {"name": "secret"}},
    }
    resources, remarks = convert(
        {"type": "web", "endpoint": tcp(8080), "paths": paths},
        {"type": "mqtt", "endpoint": tcp(1883)},
        components=[{"type": "class", "classname": "app.Backend"}],
        options={"novel": "secret"},
    )
    assert resources[0]["spec"]["transports"] == [
        {"name": "websocket", "type": "WebSocket", "port": 8080, "path": "/ws"}
    ]
    assert resources[2]["spec"]["callTimeoutUnit"] == "Seconds"
    assert {line.split(": ")[0].removeprefix("workers[0].") for line in remarks.splitlines()} == {
        "components[0]",
        "options",
        "transports[0].paths./",
        "transports[0].paths.ws.cookie",
        "transports[1]",
    }
    assert "secret" not in remarks


def test_a_private_transports_logins_do_not_reach_the_public_one(convert):
    backend = {"type": "rawsocket", "endpoint": {"type": "unix", "path": "backend.sock"}}
    inside = {"type": "websocket", "endpoint": tcp(9000, interface="127.0.0.1"), "auth": TICKETS}
    (cluster, tenant, *_), remarks = convert(
        backend, inside, {"type": "websocket", "endpoint": tcp(8080), "auth": TICKETS}
    )
    assert [each["port"] for each in cluster["spec"]["transports"]] == [8080]
    assert "anonymous" not in tenant["spec"]["auth"]
    assert "transports[0]: left out" in remarks and "transports[1]: left out" in remarks


def test_a_principal_is_left_out_rather_than_given_another_realm_or_a_placeholder(convert):
    principals = {
        "held": {"ticket": "hunter2", "role": "user", "realm": "realm1"},
        "unset": {"ticket": "${NOT_SET_ANYWHERE}", "role": "user"},
        "set": {"ticket": "${TICKET}", "role": "user"},
    }
    transport = {
        "type": "websocket",
        "endpoint": tcp(8080),
        "auth": {"ticket": {"type": "static", "principals": principals}},
    }
    resources, remarks = convert(
        transport, realms=[REALM, REALM | {"name": "Other.Realm"}], environment={"TICKET": "no"}
    )
    assert [each["name"] for each in resources[1]["spec"]["auth"]["principals"]] == ["set"]
    assert resources[-1]["stringData"] == {"set-ticket": "no"}
    assert resources[3]["spec"]["name"] == "Other.Realm"
    assert "held: left out" in remarks and "NOT_SET_ANYWHERE is not set" in remarks


def test_certificates_bridges_history_and_dynamic_authentication_are_carried_over(
    convert, tmp_path
):
    certificate = AUTHORITY.issue()
    (tmp_path / "server.crt").write_text(certificate.pem)
    (tmp_path / "server.key").write_text(certificate.key)
    dynamic = {"type": "dynamic", "authenticator": "auth.who"}
    bridge = {"realm": "realm1", "role": "user"}
    paths = {
        "ws": {"type": "websocket", "auth": {"ticket": dynamic, "wampcra": dynamic}},
        "call": bridge
        | {"type": "caller", "options": {"key": "k", "secret": "s", "require_tls": True}},
        "inside": bridge | {"type": "publisher", "options": {"require_ip": ["192.0.2.0/24"]}},
    }
    realm = REALM | {
        "store": {"type": "memory", "event-history": [{"uri": "app.news", "limit": 7}]}
    }
    realm["roles"] = [*REALM["roles"], {"name": "judged", "authorizer": "auth.may"}]
    endpoint = tcp(443, tls={"key": "server.key", "certificate": "server.crt"})
    (_, tenant, realm, _, tls), remarks = convert(
        {"type": "web", "endpoint": endpoint, "paths": paths}, realms=[realm]
    )
    assert tls["stringData"] == certificate.secret
    assert tenant["spec"]["auth"] == {
        "authenticator": {"procedure": "auth.who", "methods": ["ticket", "wampcra"]}
    }
    assert realm["spec"]["roles"][2]["authorizer"] == {"procedure": "auth.may"}
    assert realm["spec"]["eventHistory"] == [{"uri": "app.news", "match": "exact", "maxEvents": 7}]
    assert [(each["path"], each["signing"]["key"]) for each in realm["spec"]["httpBridges"]] == [
        ("/call", "k")
    ]
    assert "paths.inside: left out" in remarks


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_manuals_example_gives_the_same_from_json_or_yaml_however_it_is_saved(
    tmp_path, encoding
):
    example = ROOT / "examples/crossbar/config.json"
    saved = tmp_path / "config.yaml"
    saved.write_text(
        "# Saved elsewhere\n" + yaml.dump(json.loads(example.read_text())), encoding, newline="\r\n"
    )
    assert imported(saved) == imported(example)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "one document"),
        ("{", "config.json:"),
        ('{"workers": []}', "version 2"),
        ('{"version": 2}', "no such router worker"),
    ],
)
def test_a_file_that_is_no_configuration_is_refused_with_the_cause(tmp_path, text, cause):
    (tmp_path / "config.json").write_text(text)
    done = subprocess.run(
        [CROSSTIE, "import", "crossbar", tmp_path / "config.json"], capture_output=True, text=True
    )
    assert (done.returncode, done.stdout) == (1, "")
    assert cause in done.stderr


def test_a_bridge_is_left_out_rather_than_freed_of_its_ports_client_certificates(convert, tmp_path):
    own = AUTHORITY.issue()
    (tmp_path / "crt").write_text(own.pem)
    (tmp_path / "key").write_text(own.key)
    pinned = {"ann": {"certificate-sha1": ":".join(["AB"] * 20), "role": "user"}}
    paths = {
        "ws": {"type": "websocket", "auth": {"tls": {"type": "static", "principals": pinned}}},
        "pub": {"type": "publisher", "realm": "realm1", "role": "user"},
    }
    tls = {"key": "key", "certificate": "crt", "ca_certificates": ["crt"]}
    resources, remarks = convert({"type": "web", "endpoint": tcp(8080, tls=tls), "paths": paths})
    assert "httpBridge" not in json.dumps(resources)
    assert "paths.pub: left out; its port demands a client certificate" in remarks
