"""Life without the leader, the API server or the node."""

import time
from http.client import HTTPConnection

import pytest

from audit import Audit
from client import join, routes
from faults import cut_off_from_the_api, firewall, leader, operator_pods
from harness.session import error_of
from kubectl import Namespace, allowing, eventually, run

pytestmark = pytest.mark.testbed

QUIET_SECONDS = 12
"""An absence can only be watched for. This is over twice the time between retries or reports."""
DENIED = "wamp.error.not_authorized"


def readiness(address: str) -> bytes:
    connection = HTTPConnection(address, 9100, timeout=30)
    connection.request("GET", "/readyz")
    return connection.getresponse().read()


async def test_a_replica_that_does_not_lead_serves_snapshots_and_relays_reports(
    app: Namespace, system: Namespace
) -> None:
    session, leading = await join(app), leader(system)
    worker, _ = app.address("pod/main-0", 0)
    reset = "-p tcp -j REJECT --reject-with tcp-reset"
    with firewall(f"FORWARD -s {worker} -d {leading[1]} {reset}"):
        # The first may yet come from the leader, over a stream that the answer to it then ends.
        for action in ("publish", "call"):
            app.patch("realm/realm1", roles=[allowing(action)])
            app.ready("realm/realm1")
    assert await error_of(session.announce("com.example.news")) == DENIED
    assert leader(system) == leading


async def test_a_silent_leader_is_replaced_and_its_successor_writes_only_what_changes(
    app: Namespace, system: Namespace, audit: Audit
) -> None:
    session, (name, address) = await join(app), leader(system)
    before = audit.settled(app.name)
    with cut_off_from_the_api(address):
        eventually(lambda: leader(system)[0] != name, "the other replica leads")
        assert audit.settled(app.name) == before
        app.patch("realm/realm1", roles=[allowing("call")])
        app.ready()
        assert await error_of(session.announce("com.example.news")) == DENIED
    eventually(lambda: readiness(address) == b"ok\n", "the old leader is current again")
    assert leader(system)[0] != name


async def test_losing_the_api_server_shows_in_health_and_watches_resume(
    app: Namespace, system: Namespace
) -> None:
    pods = {pod["metadata"]["name"]: pod["status"]["podIP"] for pod in operator_pods(system)}
    incarnations, session = [system.incarnation(name) for name in pods], await join(app)

    def all_say(start: bytes) -> bool:
        return all(readiness(address).startswith(start) for address in pods.values())

    with cut_off_from_the_api(*pods.values()):
        eventually(lambda: all_say(b"stale"), "the operator knows that it is stale")
        app.patch("realm/realm1", roles=[allowing("call")])
        await session.announce("com.example.news")
    app.ready()
    assert await error_of(session.announce("com.example.news")) == DENIED
    eventually(lambda: all_say(b"ok"), "the operator is current again")
    assert [system.incarnation(name) for name in pods] == incarnations


async def test_one_replica_does_not_block_a_drain_and_the_wait_is_quiet(
    app: Namespace, audit: Audit
) -> None:
    assert app.get("poddisruptionbudget/main")["spec"]["maxUnavailable"] == 1
    try:
        run("kubectl", "drain", "node", "--pod-selector=crosstie.dev/cluster", "--timeout=120s")
        app.wait("create", "pod/main-0")
        for what in ("rcluster/main", "ctenant/demo", "realm/realm1"):
            app.not_ready(what, "WorkersUnavailable")
        before = audit.settled(app.name)
        time.sleep(QUIET_SECONDS)
        assert audit.writes(app.name) == before
    finally:
        run("kubectl", "uncordon", "node")
    app.ready()
    await routes(await join(app), await join(app))
    assert ("Warning", "WorkersUnavailable") in app.events("main")
