"""Life without the operator, the API server or the node; and life when nothing happens."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http.client import HTTPConnection

import pytest

from client import join, routes
from harness.session import error_of
from kubectl import Namespace, eventually, run

Writes = Callable[[Namespace], list[str]]
OPERATOR = "deployment/crosstie-operator"
OPERATOR_PODS = ("pods", "-l", "app.kubernetes.io/component=operator")
QUIET_SECONDS = 12
"""An absence can only be watched for. This is over twice the operator's longest timer."""


@contextmanager
def stopped(system: Namespace) -> Iterator[None]:
    system.kubectl("scale", OPERATOR, "--replicas=0")
    try:
        eventually(lambda: not system.get(*OPERATOR_PODS)["items"], "the operator is gone")
        yield
    finally:
        system.kubectl("scale", OPERATOR, "--replicas=1")
        system.kubectl("rollout", "status", OPERATOR)


def settle(app: Namespace, writes: Writes) -> list[str]:
    """The writes so far, once those that were on their way have been logged."""
    while True:
        before = writes(app)
        time.sleep(1)
        if writes(app) == before:
            return before


def revoke_publishing(app: Namespace) -> None:
    permission = {"uri": "", "match": "prefix", "allow": ["call"]}
    app.patch("realm/realm1", roles=[{"name": "anonymous", "permissions": [permission]}])


async def test_workers_serve_and_restart_while_the_operator_is_down(
    app: Namespace, system: Namespace
) -> None:
    session, authority = await join(app), app.get("secret/main-ca")["metadata"]
    with stopped(system):
        await routes(session, await join(app))
        app.kubectl("delete", "pod/main-0")
        assert (await session.left).reason == "wamp.close.system_shutdown"
        app.wait("create", "pod/main-0")
        app.ready("pod/main-0")
        session = await join(app)
        await routes(session, await join(app))
        assert "making this worker's key" not in app.kubectl("logs", "main-0")
        revoke_publishing(app)
    app.ready()
    assert await error_of(session.announce("com.example.news")) == "wamp.error.not_authorized"
    assert app.get("secret/main-ca")["metadata"] == authority


@pytest.mark.testbed
def test_nothing_is_written_when_nothing_changes_even_across_a_restart(
    app: Namespace, system: Namespace, writes: Writes
) -> None:
    before = settle(app, writes)
    assert before
    with stopped(system):
        pass
    app.kubectl("annotate", "crosstie", "--all", "example.com/note=wakes-the-controllers")
    time.sleep(QUIET_SECONDS)
    assert writes(app) == before


@pytest.mark.testbed
async def test_one_replica_does_not_block_a_drain_and_the_wait_is_quiet(
    app: Namespace, writes: Writes
) -> None:
    try:
        run("kubectl", "drain", "node", "--pod-selector=crosstie.dev/cluster", "--timeout=120s")
        app.wait("create", "pod/main-0")
        for what in ("rcluster/main", "ctenant/demo", "realm/realm1"):
            app.not_ready(what, "WorkersUnavailable")
        before = settle(app, writes)
        time.sleep(QUIET_SECONDS)
        assert writes(app) == before
    finally:
        run("kubectl", "uncordon", "node")
    app.ready()
    await routes(await join(app), await join(app))


@pytest.mark.testbed
async def test_losing_the_api_server_shows_in_health_and_watches_resume(
    app: Namespace, system: Namespace
) -> None:
    [pod] = system.get(*OPERATOR_PODS)["items"]
    name, address = pod["metadata"]["name"], pod["status"]["podIP"]
    incarnation, session = system.incarnation(name), await join(app)

    def readiness() -> bytes:
        connection = HTTPConnection(address, 9100, timeout=30)
        connection.request("GET", "/readyz")
        return connection.getresponse().read()

    rule = f"INPUT -s {address} -p tcp --dport 6443 -j DROP".split()
    run("iptables", "-I", *rule)
    try:
        # The open connections never recover, and nothing tells the operator that they are dead.
        run("conntrack", "-D", "-s", address, "-p", "tcp", "--dport", "443")
        eventually(lambda: readiness().startswith(b"stale"), "the operator knows it is stale")
        revoke_publishing(app)
        await session.announce("com.example.news")
    finally:
        run("iptables", "-D", *rule)
    app.ready()
    assert await error_of(session.announce("com.example.news")) == "wamp.error.not_authorized"
    eventually(lambda: readiness() == b"ok\n", "the operator is current again")
    assert system.incarnation(name) == incarnation
