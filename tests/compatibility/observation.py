"""Puts every service of one version to use, and records what its tools print meanwhile."""

import json
from dataclasses import dataclass
from typing import Any

from compatibility import series
from compatibility.deployment import PROXY, Deployment
from compatibility.release import Build
from harness.peer import Kind
from harness.tenancy import as_principal
from harness.waiting import PATIENCE, eventually

NODES = {"home": 0, "worker": 1, "proxy": PROXY}

Outputs = dict[str, Any]


@dataclass(frozen=True)
class Observation:
    outputs: Outputs
    """The JSON that each command printed."""
    metrics: dict[str, dict[str, str]]
    """The series of each of `NODES`."""


def observe(build: Build) -> Observation:
    with Deployment(build) as site, Deployment(build) as publisher:
        site.add_nodes(build)
        publisher.put(b"theirs", "--publish")
        site.follow(publisher)
        _simulate(site)
        outputs = _state(site) | _artifacts(site) | _tenant(site) | _routing(site) | _status(site)
        metrics = {name: series.scrape(site.admin_port_of(node)) for name, node in NODES.items()}
    return Observation(outputs, metrics)


def _simulate(site: Deployment) -> None:
    with (
        site.simulate(site.build, "--host=a", "--servers=a/0/0,b/0/0", "--gather") as first,
        site.simulate(site.build, "--host=b", node=1) as second,
    ):
        assert first.output() and second.output()


def _state(site: Deployment) -> Outputs:
    outputs = {
        "state set": site.json("state", "set", "demo", "colour", '"red"'),
        "state add": site.json("state", "add", "demo", "visits"),
        "state get": site.json("state", "get", "demo", "colour"),
        "state get --with-version": site.json("state", "get", "demo", "colour", "--with-version"),
        "state ls": site.json_lines("state", "ls"),
        "state ls SERVICE": site.json_lines("state", "ls", "demo"),
    }
    watch = site.spawn("state", "watch", "demo", "colour", "--count=2")
    assert watch.stdout
    outputs["state watch (a value)"] = json.loads(watch.stdout.readline())
    site.run("state", "unset", "demo", "colour")
    outputs["state watch (a deletion)"] = json.loads(watch.stdout.readline())
    site.run("metastore", "set", "settings", '{"seed": 7}')
    outputs["metastore get"] = site.json("metastore", "get", "settings")
    return outputs


def _artifacts(site: Deployment) -> Outputs:
    site.put(b"ours", "--publish")
    return {
        "artifact ls --json": site.json_lines("artifact", "ls", "--json"),
        "artifact snapshot": site.json("artifact", "snapshot"),
        "artifact status": site.json("artifact", "status"),
    }


def _tenant(site: Deployment) -> Outputs:
    put = site.json("tenant", "principal", "put", "ann", "--role=user", "--api-key", "--totp")
    issued = site.json("tenant", "token", "issue")
    (site.folder / "refresh").write_text(issued["refresh_token"])
    return {
        "tenant principal put": put,
        "tenant principal ls": site.json_lines("tenant", "principal", "ls"),
        "tenant token issue": issued,
        "tenant token refresh": site.json("tenant", "token", "refresh", site.folder / "refresh"),
        "tenant token ls": site.json_lines("tenant", "token", "ls"),
        "tenant token revoke-all": site.json("tenant", "token", "revoke-all"),
    }


def _routing(site: Deployment) -> Outputs:
    peer = as_principal(site.connect(), "root")
    peer.register("app.echo")
    call = site.spawn("call", "app.echo", "1", '"two"')
    peer.echo()
    peer.publish("app.news", 1, retain=True)
    return {
        "call": json.loads(call.communicate(timeout=PATIENCE)[0]),
        "subscribe": site.json("subscribe", "app.news", "--retained", "--count=1"),
        "publish": site.json("publish", "app.news", "2"),
        "bench": site.json("bench", "--duration=0.2"),
    }


def _status(site: Deployment) -> Outputs:
    peer = as_principal(site.connect(), "root")
    peer.subscribe("app.busy")

    # The busiest topics are those of the last whole second, so events flow until some are shown.
    def publish() -> None:
        for _ in range(20):
            peer.request(Kind.PUBLISH, {"exclude_me": False}, "app.busy")
            peer.expect(Kind.EVENT)

    def busy(status: Any) -> Any:
        publish()
        return any(node["busiest"] for node in status["nodes"]) and status

    def top() -> Any:
        publish()
        return site.json("top", "--count=1", "--output=json")

    return {
        "/status": eventually(lambda: busy(json.loads(site.admin("/status")[1])), "it is busy"),
        "status": eventually(lambda: busy(site.json("status", "--output=json")), "it is busy"),
        "top": eventually(top, "it is busy"),
    }
