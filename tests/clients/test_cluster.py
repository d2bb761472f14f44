"""Three worker processes that serve one realm."""

import asyncio
import os
import signal

import pytest
from autobahn.wamp.types import CallOptions, RegisterOptions

from harness.peer import Kind
from harness.session import error_of
from harness.waiting import eventually


@pytest.fixture
def mesh(serve):
    router = serve(nodes=4, threads=2, cluster={"replicas": 3})
    router.await_nodes(3)
    return router


@pytest.fixture
def peer_at(mesh, connect):
    return lambda node: connect(mesh.endpoint("raw", node)).join()


async def test_autobahn_sessions_on_three_workers_meet_as_on_one(mesh, join):
    kinds = [("web", "json"), ("raw", "msgpack"), ("web", "cbor")]
    first, second, third = [
        await join(mesh.endpoint(transport, node), serializer)
        for node, (transport, serializer) in enumerate(kinds)
    ]

    def count(limit, details):
        for number in range(limit):
            details.progress(number)
        return b"\x00" * 100_000

    await first.register(count, "app.count", RegisterOptions(details=True))
    progress = []
    result = await second.call("app.count", 3, options=CallOptions(on_progress=progress.append))
    assert (progress, result) == ([0, 1, 2], b"\x00" * 100_000)

    events = await third.collect("app..changed", match="wildcard")
    await second.announce("app.price.changed", "x" * 100_000, retain=True)
    assert (await events.next()).args == ["x" * 100_000]
    retained = await first.collect("app.price.changed", get_retained=True)
    assert (await retained.next()).args == ["x" * 100_000]

    assert await third.call("wamp.session.count") == 3
    await third.call("wamp.session.kill", first.session_id)
    assert (await first.left).reason == "wamp.close.killed"
    assert await error_of(third.call("app.count", 1)) in (
        "wamp.error.no_such_procedure",
        "wamp.error.canceled",
    )


def test_a_registration_can_be_called_at_any_worker_as_soon_as_it_is_confirmed(peer_at):
    callee, caller = peer_at(1), peer_at(2)
    for number in range(200):
        callee.register(f"app.p{number}")
        caller.call(f"app.p{number}", number)
        callee.echo()
        assert caller.expect(Kind.RESULT)[3] == [number]


def test_numbered_events_keep_their_order_across_links(mesh, peer_at):
    publishers, subscriber = [peer_at(0), peer_at(1)], peer_at(2)
    subscriber.subscribe("app.numbers")
    for number in range(2000):
        for index, publisher in enumerate(publishers):
            publisher.request(Kind.PUBLISH, {}, "app.numbers", [index, number])
    heard = [subscriber.expect(Kind.EVENT)[4] for _ in range(4000)]
    for index in range(2):
        assert [number for source, number in heard if source == index] == list(range(2000))
        assert mesh.metric("crosstie_link_events_total", index) == 2000


def test_killing_a_worker_fails_its_calls_publishes_its_testaments_and_it_links_again(
    mesh, peer_at
):
    survivor, victim = peer_at(0), peer_at(1)
    survivor.subscribe("app.gone")
    victim.register("app.work")
    victim.ask("wamp.session.add_testament", "app.gone", ["farewell"], {})
    survivor.call("app.work")
    victim.expect(Kind.INVOCATION)
    os.kill(mesh.node_pid(1), signal.SIGKILL)
    assert survivor.error() == "wamp.error.canceled"
    assert survivor.expect(Kind.EVENT)[4] == ["farewell"]

    mesh.await_nodes(3)
    peer_at(1).publish("app.gone", "back")
    assert survivor.expect(Kind.EVENT)[4] == ["back"]


def test_a_stopped_worker_is_noticed_and_then_gets_every_event_once(mesh, peer_at):
    publisher, caller, subscriber, callee = map(peer_at, (0, 0, 2, 2))
    subscriber.subscribe("app.numbers")
    callee.register("app.work")
    pid = mesh.node_pid(2)
    os.kill(pid, signal.SIGSTOP)
    try:
        caller.call("app.work")
        for number in range(100):
            publisher.publish("app.numbers", number)
        assert caller.error() == "wamp.error.canceled"
        for number in range(100, 200):
            publisher.publish("app.numbers", number)
    finally:
        os.kill(pid, signal.SIGCONT)
    mesh.await_nodes(3)
    publisher.publish("app.numbers", 200)
    assert [subscriber.expect(Kind.EVENT)[4][0] for _ in range(201)] == list(range(201))
    assert subscriber.so_far() == []


def test_scaling_out_and_in_drops_only_the_sessions_of_the_worker_that_goes(mesh, peer_at):
    callee = peer_at(1)
    callee.register("app.work")
    mesh.manifests.cluster["replicas"] = 4
    mesh.reload()
    mesh.await_nodes(4)
    caller = peer_at(3)
    caller.call("app.work", "in hand")
    invocation = callee.expect(Kind.INVOCATION)

    mesh.manifests.cluster["replicas"] = 3
    mesh.apply()
    eventually(lambda: mesh.admin("/readyz", 3)[0] == 503, "the last worker is shutting down")
    callee.send(Kind.YIELD, invocation[1], {}, invocation[4])
    assert caller.expect(Kind.RESULT)[3] == ["in hand"]
    assert caller.expect(Kind.GOODBYE)[2] == "wamp.close.system_shutdown"
    eventually(lambda: callee.ask("wamp.session.count") == 1, "only the callee is left")


async def test_a_realm_with_a_stalled_subscriber_does_not_hold_up_another(serve, connect, join):
    router = serve(nodes=2, cluster={"replicas": 2}, realms=["realm1", "other"])
    router.await_nodes(2)
    stalled = connect(router.endpoint("raw", 1)).join()
    stalled.subscribe("app.flood")
    flooder = connect(router.endpoint("raw", 0)).join()
    callee, caller = [await join(router.endpoint("web", node), realm="other") for node in (1, 0)]
    await callee.register(lambda value: value, "app.echo")
    for number in range(20):
        await asyncio.to_thread(flooder.publish, "app.flood", "x" * 1_000_000)
        assert await caller.call("app.echo", number) == number
