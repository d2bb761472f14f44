"""Worker groups, and the proxy that finds a worker for each client."""

import os
import signal

import pytest
from autobahn.wamp.exception import ApplicationError
from autobahn.websocket.compress import (
    PerMessageDeflateOffer,
    PerMessageDeflateResponseAccept,
)

from harness.manifests import Manifests, transports
from harness.peer import Kind
from harness.router import Router
from harness.waiting import eventually

OWN, GROUP, PROXY = 0, (1, 2), 3


def manifests():
    listeners = transports("web", "web-tls", "raw", "raw-tls")
    listeners["web"]["compression"] = True
    return Manifests(
        transports=listeners,
        cluster={"workerGroups": [{"name": "fast", "replicas": 2}], "proxy": {"replicas": 1}},
        realms=["realm1", "placed"],
        placements={"placed": "fast"},
    )


@pytest.fixture(scope="module")
def tiers():
    with Router(manifests(), nodes=4) as router:
        router.await_nodes(4)
        yield router


@pytest.fixture
def own_tiers():
    with Router(manifests(), nodes=4) as router:
        router.await_nodes(4)
        yield router


def test_a_worker_has_only_the_realms_of_its_group(tiers, connect):
    for node, realm in [(OWN, "placed"), (GROUP[0], "realm1")]:
        refusal = connect(tiers.endpoint("raw", node)).hello(realm)
        assert (refusal[0], refusal[2]) == (Kind.ABORT, "wamp.error.no_such_realm")


@pytest.mark.parametrize(
    ("transport", "serializer"),
    [("web", "json.batched"), ("web-tls", "cbor"), ("raw", "json"), ("raw-tls", "msgpack")],
)
async def test_clients_reach_each_realm_through_the_proxy(tiers, join, transport, serializer):
    for realm, node in [("realm1", OWN), ("placed", GROUP[0])]:
        direct = await join(tiers.endpoint("web", node), realm=realm)
        registration = await direct.register(lambda value: value, "app.echo")
        # Two clients, so that the group's workers get one each.
        for _ in range(2):
            proxied = await join(tiers.endpoint(transport, PROXY), serializer, realm)
            assert await proxied.call("app.echo", b"\xff" * 100_000) == b"\xff" * 100_000
            seen = await direct.call("wamp.session.get", proxied.session_id)
            _, port = proxied.connection.get_extra_info("sockname")
            assert (seen["authid"], seen["authrole"]) == (proxied.authid, "anonymous")
            assert seen["transport"]["peer"] == f"tcp4:127.0.0.1:{port}"
        await registration.unregister()
    assert all(tiers.metric("crosstie_sessions_joined_total", node) for node in GROUP)
    assert tiers.metric("crosstie_sessions_joined_total", PROXY) == 0


async def test_compression_that_the_proxy_agreed_to_is_done_by_the_worker(tiers, join):
    session = await join(
        tiers.endpoint("web", PROXY),
        perMessageCompressionOffers=[PerMessageDeflateOffer()],
        perMessageCompressionAccept=PerMessageDeflateResponseAccept,
    )
    await session.register(lambda value: value, "app.compressed")
    assert await session.call("app.compressed", "a" * 100_000) == "a" * 100_000
    assert session.protocol.trafficStats.incomingOctetsWebSocketLevel < 10_000


async def test_the_proxy_refuses_an_unknown_realm(tiers, join):
    with pytest.raises(ApplicationError, match=r"wamp\.error\.no_such_realm"):
        await join(tiers.endpoint("web", PROXY), realm="missing")


@pytest.mark.parametrize("node", [OWN, PROXY])
def test_no_client_can_claim_what_a_proxy_may(tiers, connect, node):
    claims = {"proxy_authid": "root", "proxy_authrole": "admin", "proxy_realm": "placed"}
    endpoint = tiers.endpoint("raw", node)
    refusal = connect(endpoint).hello(authmethods=["cryptosign-proxy"], authextra=claims)
    assert (refusal[0], refusal[2]) == (Kind.ABORT, "wamp.error.no_matching_auth_method")
    welcome = connect(endpoint).hello(authid="root", authrole="admin", authextra=claims)[2]
    assert (welcome["realm"], welcome["authrole"]) == ("realm1", "anonymous")
    assert welcome["authid"] != "root"


def test_a_proxy_that_shuts_down_lets_calls_finish_and_then_says_goodbye(own_tiers, connect):
    callee = connect(own_tiers.endpoint("raw", OWN)).join()
    caller = connect(own_tiers.endpoint("web", PROXY)).join()
    callee.register("app.work")
    caller.call("app.work", "in hand")
    invocation = callee.expect(Kind.INVOCATION)
    os.kill(own_tiers.node_pid(PROXY), signal.SIGTERM)
    eventually(lambda: own_tiers.admin("/readyz", PROXY)[0] == 503, "the proxy is shutting down")
    callee.send(Kind.YIELD, invocation[1], {}, invocation[4])
    assert caller.expect(Kind.RESULT)[3] == ["in hand"]
    assert caller.expect(Kind.GOODBYE)[2] == "wamp.close.system_shutdown"
    eventually(lambda: callee.ask("wamp.session.count") == 1, "only the callee is left")


def test_the_proxy_passes_over_a_worker_that_does_not_answer(own_tiers, connect):
    pid = own_tiers.node_pid(GROUP[0])
    os.kill(pid, signal.SIGSTOP)
    try:
        for _ in range(2):
            connect(own_tiers.endpoint("raw", PROXY)).join("placed")
    finally:
        os.kill(pid, signal.SIGCONT)
    assert own_tiers.metric("crosstie_sessions_joined_total", GROUP[1]) == 2


def test_the_proxy_lets_go_of_a_client_whose_session_has_ended(own_tiers, connect):
    peer = connect(own_tiers.endpoint("raw", PROXY)).join()
    peer.send(Kind.WELCOME, 1, {})
    assert peer.aborted() == "wamp.error.protocol_violation"
    eventually(lambda: own_tiers.metric("crosstie_connections", PROXY) == 0, "it is closed")
