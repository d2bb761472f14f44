"""Three workers, with a client on each that sends numbered events and calls to the others."""

import asyncio
import itertools
from asyncio import to_thread
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import pytest
from autobahn.wamp.exception import ApplicationError

import api
from audit import Audit
from client import join, log_in, routes
from faults import firewall, kill, operator_down
from harness.session import error_of
from kubectl import (
    INSTALL,
    PATIENCE,
    Namespace,
    Object,
    allowing,
    eventually,
    quickstart,
    resource,
    run,
    secret,
)
from traffic import flowing, until

PODS = ("main-0", "main-1", "main-2")
EVERYTHING = ("call", "register", "publish", "subscribe")
CANCELED = "wamp.error.canceled"


@pytest.fixture(scope="module")
def three(shared: Namespace) -> Namespace:
    shared.apply(quickstart(replicas=3))
    return shared


@pytest.fixture
def mesh(three: Namespace) -> Namespace:
    three.ready()
    return three


def realm(name: str, *actions: str) -> Object:
    roles = [allowing(*actions)]
    return resource("ApplicationRealm", name, tenantRef={"name": "demo"}, roles=roles)


def principals(*names: str) -> Object:
    ticket = {"secretKeyRef": {"name": "logins", "key": "ticket"}}
    return {"principals": [{"name": name, "role": "anonymous", "ticket": ticket} for name in names]}


def a_hundred_changes(server: api.Api) -> Iterator[Callable[[], None]]:
    """Each gives a new snapshot, and all are within the tenant that carries the traffic."""
    for n in range(1, 21):
        roles = [allowing(*EVERYTHING), allowing("call", role=f"role{n}")]
        yield partial(server.create, realm(f"side{n}", "call"))
        yield partial(server.patch, f"applicationrealms/side{n}", roles=[allowing("publish")])
        yield partial(server.delete, f"applicationrealms/side{n - 1}")
        yield partial(server.patch, "applicationrealms/realm1", roles=roles)
        yield partial(server.patch, "tenants/demo", auth=principals("steady", f"user{n}"))


async def test_a_hundred_changes_and_a_fourth_worker_drop_no_connection_and_restart_no_pod(
    mesh: Namespace,
) -> None:
    def change_and_scale() -> None:
        with api.connect(mesh) as server:

            def generation() -> int:
                return int(server.get("routerclusters/main")["status"]["snapshot"]["generation"])

            first = generation()
            for count, change in enumerate(a_hundred_changes(server), 1):
                change()
                eventually(lambda n=count: generation() >= first + n, "it is sent", every=0.03)
        assert count == 100
        mesh.kubectl("scale", "rcluster/main", "--replicas=4")
        mesh.ready()

    mesh.apply(secret("logins", {"ticket": "first"}))
    mesh.apply(realm("side0"))
    mesh.patch("ctenant/demo", auth=principals("steady", "user0"))
    mesh.ready()
    steady, revoked = [await log_in(mesh, "main-1", name, "first") for name in ("steady", "user0")]
    before = [mesh.incarnation(pod) for pod in PODS]
    async with flowing(mesh, *PODS) as traffic:
        await to_thread(change_and_scale)
        await traffic.add(await to_thread(mesh.address, "pod/main-3", 8081))
    traffic.assert_undisturbed()
    assert [mesh.incarnation(pod) for pod in PODS] == before
    assert (await revoked.left).reason == "wamp.error.no_such_principal"

    for pod in (*PODS, "main-3"):
        await routes(steady, await log_in(mesh, pod, "user20", "first"))
        await (await join(mesh, 8081, "side20", f"pod/{pod}")).announce("com.example.news")
        gone = join(mesh, 8081, "side19", f"pod/{pod}")
        assert await error_of(gone) == "wamp.error.no_such_realm"


async def test_a_rotated_ticket_reaches_every_worker_with_no_other_change(mesh: Namespace) -> None:
    mesh.apply(secret("logins", {"ticket": "first"}))
    mesh.patch("ctenant/demo", auth=principals("steady"))
    mesh.ready()
    mesh.apply(secret("logins", {"ticket": "second"}))
    for pod in PODS:
        async with asyncio.timeout(PATIENCE):
            while True:
                with suppress(ApplicationError):
                    await log_in(mesh, pod, "steady", "second")
                    break
        refusal = await error_of(log_in(mesh, pod, "steady", "first"))
        assert refusal == "wamp.error.authentication_denied"


async def test_a_worker_that_is_scaled_away_finishes_its_calls_and_then_loses_its_key(
    mesh: Namespace,
) -> None:
    def nodes() -> list[str]:
        return [node["name"] for node in mesh.get("rcluster/main")["status"]["nodes"]]

    def scale(replicas: int) -> None:
        mesh.kubectl("scale", "rcluster/main", f"--replicas={replicas}")
        eventually(lambda: len(nodes()) == replicas, "the keys are recorded")
        mesh.ready()

    scale(4)
    async with flowing(mesh, *PODS, "main-3") as traffic:
        await to_thread(scale, 3)
    assert [client.connected for client in traffic.clients[:4]] == [True, True, True, False]
    assert set(traffic.invoked) == traffic.answered
    traffic.assert_nothing_was_lost()
    assert tuple(nodes()) == PODS


@pytest.mark.testbed
async def test_a_quiet_minute_has_no_writes_but_the_lease(mesh: Namespace, audit: Audit) -> None:
    before = audit.settled()
    async with flowing(mesh, *PODS) as traffic:
        await to_thread(mesh.kubectl, "annotate", "crosstie", "--all", "example.com/wake=up")
        await asyncio.sleep(60)
    traffic.assert_undisturbed()
    assert audit.writes() == before


@pytest.mark.testbed
async def test_a_killed_worker_costs_only_its_own_clients(mesh: Namespace) -> None:
    async with flowing(mesh, *PODS) as traffic:
        await to_thread(kill, mesh, "main-1")
        await until(lambda: traffic.errors[CANCELED])
        restarted = "jsonpath={.status.containerStatuses[0].restartCount}=1"
        await to_thread(mesh.wait, restarted, "pod/main-1")
        await to_thread(mesh.ready, "pod/main-1")
        await traffic.add(await to_thread(mesh.address, "pod/main-1", 8081))
    assert [client.connected for client in traffic.clients[:3]] == [True, False, True]
    traffic.assert_nothing_was_lost()


@pytest.mark.testbed
async def test_a_cut_link_fails_its_calls_shows_in_the_status_and_replays_its_events(
    mesh: Namespace,
) -> None:
    ends = [mesh.address(f"pod/{pod}", 0)[0] for pod in PODS[:2]]
    async with flowing(mesh, *PODS) as traffic:
        with firewall(*(f"FORWARD -s {a} -d {b} -j DROP" for a, b in itertools.permutations(ends))):
            await until(lambda: traffic.errors[CANCELED])
            message = await to_thread(mesh.not_ready, "realm/realm1", "LinksDown")
        await to_thread(mesh.ready)
    assert message in ("main-0 has no link to main-1", "main-1 has no link to main-0")
    assert all(client.connected for client in traffic.clients)
    traffic.assert_nothing_was_lost()


async def test_with_the_operator_down_traffic_goes_on_and_a_restarted_worker_serves_again(
    mesh: Namespace, system: Namespace
) -> None:
    authority, nodes = mesh.get("secret/main-ca"), mesh.get("rcluster/main")["status"]["nodes"]
    with operator_down(system):
        async with flowing(mesh, *PODS) as traffic:
            await to_thread(mesh.replace_pod, "main-2")
            await traffic.add(await to_thread(mesh.address, "pod/main-2", 8081))
        assert (await traffic.clients[2].session.left).reason == "wamp.close.system_shutdown"
        mesh.apply(realm("late", *EVERYTHING))
    mesh.ready()
    await routes(*[await join(mesh, 8081, "late", f"pod/{pod}") for pod in PODS[1:]])
    assert mesh.get("secret/main-ca") == authority
    assert mesh.get("rcluster/main")["status"]["nodes"] == nodes


@pytest.mark.testbed
async def test_an_upgrade_replaces_one_worker_at_a_time_and_lets_every_call_finish(
    mesh: Namespace, image: str
) -> None:
    def upgrade() -> int:
        """Returns the fewest workers that were serving at once."""
        serving = []
        with api.connect(mesh) as server:

            def done() -> bool:
                pods = server.get("pods")["items"]
                images = [pod["spec"]["containers"][0]["image"] for pod in pods if serves(pod)]
                serving.append(len(images))
                return len(images) == 3 and all(name.startswith("library/") for name in images)

            # Another name for the same image.
            run(*INSTALL[:-1], image.replace("repository=", "repository=library/"))
            eventually(done, "every worker is upgraded")
        mesh.ready()
        return min(serving)

    try:
        async with flowing(mesh, *PODS) as traffic:
            assert await to_thread(upgrade) == 2
        assert set(traffic.invoked) == traffic.answered
        traffic.assert_nothing_was_lost()
        farewells = {c.session.left.result().reason for c in traffic.clients[:3]}
        assert farewells == {"wamp.close.system_shutdown"}
        await routes(*[await join(mesh, 8081, at=f"pod/{pod}") for pod in PODS[:2]])
    finally:
        mesh.kubectl("delete", "rcluster/main")
        run(*INSTALL, image)


def serves(pod: Object) -> bool:
    conditions = {c["type"]: c["status"] for c in pod["status"].get("conditions", [])}
    return conditions.get("Ready") == "True" and "deletionTimestamp" not in pod["metadata"]
