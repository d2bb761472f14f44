"""A cluster in mid-upgrade: the home worker of one version, a worker and a proxy of the other."""

import json
from collections.abc import Iterator
from itertools import count
from random import Random
from typing import Any

import pytest

from compatibility.deployment import MODEL, PROXY, Deployment
from compatibility.release import CHECKOUT, Build
from harness import gateway
from harness.peer import Kind, Peer
from harness.simulation import Program
from harness.tenancy import DENIED, NOBODY, REVOKED, as_principal, basic, ticket_of, with_ticket
from harness.waiting import PATIENCE, eventually

HOME = 0
WORKER = 1
LARGE = Random(1).randbytes(1 << 20)
NUMBERS = count()

across = pytest.mark.parametrize(("near", "far"), [(HOME, WORKER), (WORKER, HOME)])


@pytest.fixture(scope="module", params=["released home", "new home"])
def builds(request: pytest.FixtureRequest, released: Build) -> list[Build]:
    """The versions of the two workers."""
    return [released, CHECKOUT] if request.param == "released home" else [CHECKOUT, released]


@pytest.fixture(scope="module")
def cluster(builds: list[Build]) -> Iterator[Deployment]:
    with Deployment(builds[HOME]) as site:
        site.add_nodes(builds[WORKER])
        yield site


@pytest.fixture
def name() -> str:
    """A name that no other test uses in the same cluster."""
    return f"name{next(NUMBERS)}"


def root(cluster: Deployment, node: int) -> Peer:
    return as_principal(cluster.connect(node), "root")


def await_route(peer: Peer, kind: str, uri: str) -> None:
    """Waits until the worker of `peer` knows of a `registration` or a `subscription`."""
    eventually(lambda: peer.ask(f"wamp.{kind}.lookup", uri), f"the {kind} has crossed the link")


def lists(worker: Any, peer: Peer) -> bool:
    return peer.session in [session["id"] for session in worker["sessions"]]


@across
def test_calls_progress_errors_and_cancellation_cross_the_link(
    cluster: Deployment, near: int, far: int, name: str
) -> None:
    caller = root(cluster, near)
    callee = root(cluster, far)
    callee.register(name)
    await_route(caller, "registration", name)

    caller.call(name, "é", {"a": [1.5, None]}, receive_progress=True, disclose_me=True)
    _, request, _, details, arguments = callee.expect(Kind.INVOCATION)
    assert details["caller"] == caller.session
    callee.send(Kind.YIELD, request, {"progress": True}, ["half"])
    callee.send(Kind.YIELD, request, {}, arguments)
    assert caller.expect(Kind.RESULT)[2:] == [{"progress": True}, ["half"]]
    assert caller.expect(Kind.RESULT)[3] == ["é", {"a": [1.5, None]}]

    caller.send(Kind.CANCEL, caller.call(name), {"mode": "kill"})
    request = callee.expect(Kind.INVOCATION)[1]
    assert callee.expect(Kind.INTERRUPT)[1] == request
    callee.send(Kind.ERROR, Kind.INVOCATION, request, {}, "app.stopped")
    assert caller.error() == "app.stopped"

    callee.close()
    eventually(lambda: caller.outcome(name) == NOBODY, "the registration is gone")


@across
def test_events_cross_the_link_in_order_and_are_retained(
    cluster: Deployment, near: int, far: int, name: str
) -> None:
    publisher = root(cluster, near)
    subscriber = root(cluster, far)
    subscriber.subscribe(name)
    await_route(publisher, "subscription", name)
    payloads = [*range(50), "large" * 20_000, "last"]
    for payload in payloads:
        publisher.publish(name, payload, retain=payload == "last")
    assert [subscriber.expect(Kind.EVENT)[4][0] for _ in payloads] == payloads

    latecomer = root(cluster, far)
    latecomer.subscribe(name, get_retained=True)
    assert latecomer.expect(Kind.EVENT)[4] == ["last"]


@across
def test_the_grpc_gateway_calls_across_the_link(
    cluster: Deployment, near: int, far: int, name: str
) -> None:
    callee = root(cluster, far)
    callee.register(name)
    await_route(root(cluster, near), "registration", name)
    request = gateway.messages.CallRequest(realm="realm1", procedure=name, args=[gateway.pack(7)])
    login = [("authorization", basic("root", ticket_of("root")))]
    with gateway.channel(cluster.endpoint("grpc", near)) as channel:
        call = gateway.services.GatewayStub(channel).Call.future(request, PATIENCE, login)
        callee.echo()
        assert gateway.unpack(call.result().args[0]) == 7


@pytest.mark.parametrize(("near", "far"), [(HOME, WORKER), (WORKER, HOME), (HOME, PROXY)])
def test_a_token_logs_in_on_another_node_until_it_is_revoked(
    cluster: Deployment, near: int, far: int
) -> None:
    administrator = root(cluster, near)
    token = administrator.outcome("crosstie.token.issue", authid="joe")
    session = with_ticket(cluster.connect(far), token["access_token"])
    assert session.welcome["authid"] == "joe"
    assert administrator.outcome("crosstie.token.revoke", token["id"])
    assert session.dismissed() == REVOKED
    assert cluster.connect(far).log_in(token["access_token"]) == DENIED


@across
def test_a_principal_made_on_one_worker_logs_in_on_the_other(
    cluster: Deployment, near: int, far: int, name: str
) -> None:
    made = cluster.json("tenant", "principal", "put", name, "--role=user", "--api-key", node=near)
    assert with_ticket(cluster.connect(far), made["api_key"]).welcome["authid"] == name


@across
@pytest.mark.parametrize("access", [[], ["--map"]], ids=["grpc", "mapped"])
def test_state_is_written_on_one_worker_and_watched_on_the_other(
    cluster: Deployment, near: int, far: int, access: list[str], name: str
) -> None:
    cluster.run("state", "set", *access, "demo", name, "1", node=near)
    watch = cluster.spawn("state", "watch", *access, "demo", name, "--count=2", node=far)
    assert watch.stdout
    assert json.loads(watch.stdout.readline())["value"] == 1
    assert cluster.json("state", "add", *access, "demo", name, "2", node=near) == 3
    assert json.loads(watch.stdout.readline())["value"] == 3
    assert cluster.json("state", "get", *access, "demo", name, node=far) == 3


@across
def test_state_over_wamp_has_one_order_of_writes_and_locks(
    cluster: Deployment, near: int, far: int, name: str
) -> None:
    writer = root(cluster, near)
    other = root(cluster, far)
    version = writer.ask("crosstie.state.set", "demo", name, "first")
    assert other.ask("crosstie.state.get", "demo", name) == {"value": "first", "version": version}
    assert other.outcome("crosstie.state.set", "demo", name, 1, 0) == "crosstie.error.conflict"
    assert writer.ask("crosstie.state.lock", "demo", name, 60_000) > 0
    assert other.ask("crosstie.state.lock", "demo", name, 60_000) is None

    other.call("crosstie.state.watch", "demo", name, receive_progress=True)
    assert other.expect(Kind.RESULT)[3][0]["changes"][name]["value"] == "first"
    writer.ask("crosstie.state.set", "demo", name, "second")
    assert other.expect(Kind.RESULT)[3][0]["changes"][name]["value"] == "second"


@across
def test_an_artifact_put_on_one_worker_is_read_on_the_other(
    cluster: Deployment, near: int, far: int, name: str
) -> None:
    content = LARGE + name.encode()
    key = cluster.put(content, node=near)
    assert cluster.run("artifact", "get", key, node=far) == content
    assert key.encode() in cluster.run("artifact", "ls", node=far)


def test_a_partner_follows_the_domain_through_the_other_worker(
    cluster: Deployment, builds: list[Build]
) -> None:
    key = cluster.put(b"for partners", "--publish")
    with Deployment(builds[WORKER]) as partner:
        partner.follow(cluster, WORKER)
        assert partner.run("artifact", "get", key) == b"for partners"


@across
def test_the_metastore_is_written_on_one_worker_and_watched_on_the_other(
    cluster: Deployment, near: int, far: int, name: str
) -> None:
    cluster.run("metastore", "set", name, "1", node=near)
    watch = cluster.spawn("metastore", "watch", name, node=far)
    assert watch.stdout
    assert watch.stdout.readline() == b"1\n"
    cluster.run("metastore", "set", name, "2", node=near)
    assert watch.stdout.readline() == b"2\n"
    assert cluster.json("metastore", "get", name, node=far) == 2


def test_a_simulation_with_a_host_of_each_version_has_the_digest_of_one_process(
    cluster: Deployment, builds: list[Build], released: Build
) -> None:
    leading = ["--host=a", "--servers=a/0/0,b/0/0", "--gather"]
    with (
        Program(str(released.phold), *MODEL) as alone,
        cluster.simulate(builds[HOME], *leading, node=HOME) as first,
        cluster.simulate(builds[WORKER], "--host=b", node=WORKER) as second,
    ):
        assert second.output()
        assert first.output()[-1] == alone.output()[-1]
    assert cluster.metric("crosstie_simulation_batches_total", WORKER) > 0


@pytest.mark.parametrize("node", [HOME, WORKER, PROXY])
def test_the_status_of_each_node_tells_of_both_workers(cluster: Deployment, node: int) -> None:
    peers = {each: root(cluster, each) for each in (HOME, WORKER)}

    def current_status() -> Any:
        status = cluster.json("status", "--output=json", node=node)
        return all(lists(status["nodes"][each], peer) for each, peer in peers.items()) and status

    status = eventually(current_status, "the status has a new session of each worker")
    assert status["problems"] == []
    for worker in status["nodes"][:PROXY]:
        assert [link["up"] for link in worker["links"]] == [1]
        assert "crosstie_state_services" in [figure["name"] for figure in worker["services"]]


def test_a_proxy_serves_sessions_of_a_worker_of_the_other_version(
    cluster: Deployment, name: str
) -> None:
    def is_on_home(peer: Peer) -> bool:
        def workers() -> list[int]:
            nodes = json.loads(cluster.admin("/status")[1])["nodes"]
            return [each for each in (HOME, WORKER) if lists(nodes[each], peer)]

        return eventually(workers, "the status has the session") == [HOME]

    # The proxy chooses the worker, and only the home is of the other version.
    candidates = (root(cluster, PROXY) for _ in range(100))
    proxied = next(filter(is_on_home, candidates))
    callee = root(cluster, HOME)
    callee.register(name)
    proxied.call(name, "through")
    callee.echo()
    assert proxied.expect(Kind.RESULT)[3] == ["through"]
    proxied.subscribe(name)
    callee.publish(name, "news")
    assert proxied.expect(Kind.EVENT)[4] == ["news"]
    assert proxied.ask("crosstie.state.increment", "demo", name) == 1


def test_no_link_was_lost_meanwhile(cluster: Deployment) -> None:
    for node in (HOME, WORKER):
        assert cluster.metric("crosstie_links_lost_total", node) == 0
        assert cluster.metric("crosstie_link_events_lost_total", node) == 0
