"""A tenant's quotas hold over all its realms, and cost its neighbour nothing."""

from contextlib import closing
from http.client import HTTPConnection

import grpc
import pytest

from harness.endpoint import HOST
from harness.gateway import channel, messages, services
from harness.manifests import permission, resource, transports
from harness.peer import Kind
from harness.tenancy import LIMIT, rival
from harness.waiting import PATIENCE, eventually

DEMO = {"tenant": "default/demo"}


@pytest.fixture
def limited(serve):
    def start(**quotas):
        listeners = transports("web", "raw") | {"grpc": {"type": "GRPC"}}
        listeners["web"]["httpBridge"] = True
        bridged = {
            "tenantRef": {"name": "demo"},
            "roles": [{"name": "anonymous", "permissions": [permission()]}],
            "httpBridges": [{"path": "/publish", "type": "Publish", "role": "anonymous"}],
        }
        return serve(
            transports=listeners,
            tenant={"auth": {"anonymous": {"role": "anonymous"}}, "quotas": quotas},
            others=[
                resource("ApplicationRealm", "realm2", bridged),
                *rival(principals=[], anonymous={"role": "user"}),
            ],
        )

    return start


def post(router):
    with closing(HTTPConnection(HOST, router.web.port, timeout=PATIENCE)) as connection:
        connection.request("POST", "/publish", '{"topic": "app.news"}')
        return connection.getresponse().status


def publish_by_grpc(router):
    with channel(router.endpoint("grpc")) as opened:
        request = messages.PublishRequest(realm="realm1", topic="app.news")
        return services.GatewayStub(opened).Publish.future(request, PATIENCE).code()


def test_connections_of_every_protocol_count_and_lowering_the_quota_drops_none(limited, connect):
    router = limited(connections=2)
    first, second = connect(router.raw).join(), connect(router.web).join("realm2")
    assert connect(router.raw).hello()[1:] == [
        {"message": "the tenant has its quota of connections"},
        LIMIT,
    ]
    assert (post(router), publish_by_grpc(router)) == (429, grpc.StatusCode.RESOURCE_EXHAUSTED)
    connect(router.raw).join("theirs")
    assert router.metric("crosstie_tenant_usage", quota="connections", **DEMO) == 2
    assert router.metric("crosstie_tenant_refusals_total", **DEMO) == 3
    second.close()
    eventually(lambda: post(router) == 200, "its place is free")
    router.manifests.tenant["quotas"]["connections"] = 0
    router.reload()
    assert router.metric("crosstie_tenant_quota", quota="connections", **DEMO) == 0
    assert first.so_far() == []


@pytest.mark.parametrize(
    ("quota", "kind"), [("subscriptions", Kind.SUBSCRIBE), ("registrations", Kind.REGISTER)]
)
def test_a_pool_is_shared_by_the_tenants_realms(limited, connect, quota, kind):
    router = limited(**{quota: 3})
    one, two, neighbour = (
        connect(router.raw).join(name) for name in ("realm1", "realm2", "theirs")
    )

    def takes(peer, uri):
        peer.request(kind, {}, uri)
        return LIMIT not in peer.receive()

    assert [takes(one, "a"), takes(two, "a"), takes(one, "b")] == [True] * 3
    assert [takes(one, "c"), takes(two, "c"), takes(neighbour, "c")] == [False, False, True]
    assert router.metric("crosstie_tenant_usage", quota=quota, **DEMO) == 3
    one.close()
    eventually(lambda: takes(two, "c"), "what it held is given back")
    assert [takes(two, "d"), takes(two, "e")] == [True, False]
    router.manifests.tenant["quotas"] = {}
    router.reload()
    assert takes(two, "e")


def test_calls_in_flight_are_shared_too(limited, connect):
    router = limited(callsInFlight=1)
    one, two = (connect(router.raw).join(name) for name in ("realm1", "realm2"))
    for peer in (one, two):
        peer.register("app.echo")
    one.call("app.echo", 1)
    _, request, *_ = one.expect(Kind.INVOCATION)
    assert two.outcome("app.echo") == LIMIT
    one.send(Kind.YIELD, request, {})
    one.expect(Kind.RESULT)
    two.call("app.echo", 2)
    two.expect(Kind.INVOCATION)


def test_past_its_rate_a_tenant_is_read_slowly_and_loses_nothing(limited, connect):
    router = limited(messagesPerSecond=1)
    publisher, subscriber = connect(router.raw).join(), connect(router.raw).join()
    subscriber.subscribe("app.news")
    frames = (publisher.encode([Kind.PUBLISH, n + 1, {}, "app.news", [n]]) for n in range(1000))
    publisher.wire.write(b"".join(map(publisher.wire.frame, frames)))
    assert subscriber.expect(Kind.EVENT)[4] == [0]
    assert (post(router), publish_by_grpc(router)) == (429, grpc.StatusCode.RESOURCE_EXHAUSTED)
    neighbour = connect(router.raw).join("theirs")
    for _ in range(100):
        neighbour.publish("app.news")
    assert router.metric("crosstie_tenant_messages_total", **DEMO) < 200
    router.manifests.tenant["quotas"]["messagesPerSecond"] = 100_000
    router.reload()
    assert [subscriber.expect(Kind.EVENT)[4][0] for _ in range(999)] == list(range(1, 1000))


def test_past_its_queued_bytes_the_session_furthest_behind_is_dismissed(limited, connect):
    router = limited(queuedBytes=8 << 20)
    stalled = connect(router.raw, receive_buffer=4096).join()
    stalled.subscribe("app.news")
    publisher, keen = connect(router.raw).join(), connect(router.raw).join()
    keen.subscribe("app.news")
    for _ in range(96):
        publisher.publish("app.news", "x" * (256 << 10))
        keen.expect(Kind.EVENT)
    eventually(lambda: router.metric("crosstie_slow_consumers_total") == 1, "it is dismissed")
    assert stalled.until_closed()[-1][2] == "crosstie.close.slow_consumer"
    assert keen.so_far() == []
