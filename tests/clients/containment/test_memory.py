"""A worker stays inside its memory limit, at the cost of whoever holds most."""

import json
import re
import time
from contextlib import suppress
from pathlib import Path

import grpc
import pytest

from harness import http2
from harness.gateway import channel, messages, pack, services
from harness.memory import MIB, peak_bytes
from harness.peer import Kind
from harness.router import CROSSTIE, Router
from harness.tenancy import LIMIT
from harness.waiting import PATIENCE, eventually
from harness.wire import Closed
from misbehaviour import inputs, misdeeds
from misbehaviour.inputs import offer, requests
from misbehaviour.stage import NOISY, manifests


def growth(router):
    """Gives what the worker's peak has risen by since now."""
    before = peak_bytes(router.process.pid)
    return lambda: peak_bytes(router.process.pid) - before


def evictions(router, cause):
    return router.metric("crosstie_evictions_total", cause=cause)


def still_serves(peer):
    peer.register(procedure := f"echo{peer.session}")
    peer.call(procedure, payload := "x" * 100_000)
    peer.echo()
    return peer.expect(Kind.RESULT)[3] == [payload]


def patient(peer):
    peer.wire.stream.settimeout(PATIENCE)
    return peer


@pytest.mark.parametrize("length", [250_000, 16 * MIB - 1])
@pytest.mark.parametrize("transport", ["raw", "web", "raw-tls"])
def test_strangers_hold_little_in_sum(contained, noise, transport, length):
    router = contained(anonymous=False)
    episode, grown, way = noise(router), growth(router), router.endpoint(transport)
    for _ in range(75 if length > MIB else 200):
        peer = episode.connect(way)
        peer.wire.write(inputs.frame_start(way, length, peer.decode is json.loads))
        offer(peer.wire.stream, misdeeds.FILLER[: length - 1000])
    time.sleep(1)
    assert grown() < 24 * MIB


def test_strangers_hold_little_in_heads_and_grpc_requests(contained, noise):
    router = contained()
    episode, grown = noise(router), growth(router)
    for _ in range(400):
        offer(episode.dial(router.web), b"GET /ws HTTP/1.1\r\nCookie: " + b"c" * 60_000)
    for _ in range(60):
        with suppress(OSError):
            (stream := episode.dial(router.endpoint("grpc"))).settimeout(0.02)
            http2.greet(stream)
            http2.begin(stream, 1, "Call", http2.message(bytes(900_000), 4 * MIB))
    eventually(lambda: evictions(router, "unfinished_input") > 0, "some make way")
    assert grown() < 24 * MIB


def test_silent_strangers_make_way_for_a_client_that_logs_in(contained, noise, connect):
    router = contained(handshakeTimeoutSeconds=600)
    episode = noise(router)
    for _ in range(3200):
        episode.dial(router.raw)
    assert still_serves(connect(router.raw).join())
    assert evictions(router, "no_login") > 0


def test_unfinished_messages_make_way_and_are_told_why(contained, noise, connect):
    router = contained()
    episode, grown = noise(router), growth(router)
    holders = [episode.join(router.raw) for _ in range(20)]
    for peer in holders:
        peer.wire.write((15 * MIB).to_bytes(4))
        offer(peer.wire.stream, misdeeds.FILLER[: 14 * MIB])
    assert still_serves(connect(router.raw).join())
    abort = patient(holders[0]).expect(Kind.ABORT)
    assert (abort[2], "unfinished" in abort[1]["message"]) == (LIMIT, True)
    assert grown() < 48 * MIB


def test_large_messages_that_come_together_all_pass_in_turn(contained, connect):
    router = contained()
    senders = [connect(router.raw, "msgpack").join() for _ in range(6)]
    event = [{"acknowledge": True}, "t", [bytes(12 * MIB)]]
    left = {peer: memoryview(requests(peer, Kind.PUBLISH, [event])) for peer in senders}
    while left := {peer: rest for peer, rest in left.items() if rest}:
        left = {peer: rest[offer(peer.wire.stream, rest[:MIB]) :] for peer, rest in left.items()}
    for peer in senders:
        peer.expect(Kind.PUBLISHED)


def test_a_message_that_the_memory_cannot_hold_is_refused_with_the_cause(contained, connect):
    router = contained(memory=64 * MIB, maxMessageBytes=32 * MIB)
    peer = connect(router.web).join()
    peer.wire.write(inputs.frame_start(router.web, 20 * MIB, True))
    assert peer.aborted() == "wamp.error.payload_size_exceeded"


def test_subscribers_that_stop_reading_are_dismissed_and_the_others_lose_nothing(
    contained, noise, connect
):
    router = contained()
    episode = noise(router)
    for number in range(25):
        episode.join(router.raw, reads=False).subscribe(f"t{number}")
    reader, publisher = (connect(router.raw, "msgpack").join(NOISY) for _ in range(2))
    reader.subscribe("t0")
    for lap in range(60):
        for number in range(25):
            publisher.publish(f"t{number}", lap, "x" * 200_000)
        assert reader.expect(Kind.EVENT)[4][0] == lap
    assert evictions(router, "unread_output") > 0
    assert peak_bytes(router.process.pid) < 80 * MIB


def test_a_realm_that_drops_events_keeps_its_stalled_subscribers_under_pressure(contained, noise):
    router = contained(realm={"slowSubscriber": "DropOldest"})
    episode = noise(router)
    stalled, publisher = episode.join(router.raw, reads=False), patient(episode.join(router.raw))
    stalled.subscribe("t")
    for number in range(400):
        publisher.publish("t", number, "x" * 100_000)
    numbers = [event[4][0] for event in patient(stalled).so_far()]
    assert numbers == sorted(numbers)
    assert (numbers[-1], len(numbers) < 400) == (399, True)


@pytest.mark.parametrize("misdeed", [misdeeds.stalled_readers, misdeeds.unread_replies])
def test_grpc_and_http_clients_that_do_not_read_are_counted_too(contained, noise, connect, misdeed):
    router = contained(memory=96 * MIB)
    for _ in range(3):
        with suppress(OSError, Closed, AssertionError):
            misdeed(noise(router))
    assert still_serves(connect(router.raw).join())
    assert peak_bytes(router.process.pid) < 96 * MIB


def test_a_hoard_of_subscriptions_is_refused_and_leaves_room_for_others(contained, noise, connect):
    router = contained()
    hoarder = patient(noise(router).join(router.raw))
    for first in range(0, 450_000, 1000):
        topics = [[{"match": "wildcard"}, f"h{first + n}..a.b.c.d.e.f"] for n in range(1000)]
        hoarder.wire.write(requests(hoarder, Kind.SUBSCRIBE, topics))
        if (last := [hoarder.receive() for _ in topics][-1])[0] == Kind.ERROR:
            break
    assert (last[4], "memory" in last[5][0]) == (LIMIT, True)
    assert still_serves(connect(router.raw).join())
    assert still_serves(connect(router.raw).join(NOISY))
    assert peak_bytes(router.process.pid) < 80 * MIB


def test_testaments_are_bounded_in_sum(contained, connect):
    router = contained()
    for _ in range(300):
        peer = connect(router.raw, "msgpack").join(NOISY)
        if (
            is_refused := peer.outcome("wamp.session.add_testament", "t", [bytes(900_000)], {})
            == LIMIT
        ):
            break
    assert is_refused
    assert still_serves(connect(router.raw).join())
    assert peak_bytes(router.process.pid) < 80 * MIB


def test_retained_events_give_way(contained, noise):
    router = contained(memory=64 * MIB)
    peer = patient(noise(router).join(router.raw))
    for number in range(600):
        peer.publish(f"t{number}", "x" * 100_000, retain=True)
    assert router.metric("crosstie_retained_bytes", realm=NOISY) < 16 * MIB
    peer.subscribe("t599", get_retained=True)
    peer.expect(Kind.EVENT)


def test_queued_bytes_are_checked_before_they_are_queued(contained, noise):
    router = contained(memory=None, quotas={"queuedBytes": 16 * MIB})
    episode = noise(router)
    for _ in range(3000):
        episode.join(router.raw, reads=False).subscribe("t")
    publisher, grown = patient(episode.join(router.raw)), growth(router)
    publisher.wire.write(requests(publisher, Kind.PUBLISH, [[{}, "t", ["x" * 3000]]] * 170))
    publisher.publish("done")
    assert grown() < 64 * MIB


def test_descriptors_are_kept_in_reserve(tmp_path, connect):
    limited = tmp_path / "limited"
    limited.write_text(f'#!/bin/sh\nulimit -n 256\nexec {CROSSTIE} "$@"\n')
    limited.chmod(0o755)
    with Router(manifests(None), program=limited) as router:
        assert "ulimit -n" in router.log
        admitted = []
        for _ in range(241):
            with suppress(AssertionError, Closed, ConnectionError):
                admitted.append(connect(router.raw).join(NOISY))
        assert 64 <= len(admitted) <= 96
        assert router.admin("/healthz")[0] == 200
        assert "cannot accept" not in router.log
        assert still_serves(admitted[0])


def test_the_limit_is_the_least_of_the_setting_and_the_machine(contained):
    assert contained(memory=200 * MIB).metric("crosstie_memory_limit_bytes") == 200 * MIB
    machine = int(re.findall(r"MemTotal:\s+(\d+)", Path("/proc/meminfo").read_text())[0]) << 10
    assert 0 < contained(memory=1 << 50).metric("crosstie_memory_limit_bytes") <= machine


def test_a_client_that_the_worker_holds_up_is_not_taken_for_slow(contained, connect):
    router = contained()
    senders = [connect(router.raw, "msgpack").join() for _ in range(3)]
    event = [{"acknowledge": True}, "t", [bytes(5 * MIB)]]
    left = {peer: memoryview(requests(peer, Kind.PUBLISH, [event])) for peer in senders}
    while left := {peer: rest for peer, rest in left.items() if rest}:
        time.sleep(0.05)
        left = {
            peer: rest[offer(peer.wire.stream, rest[: 1 << 17]) :] for peer, rest in left.items()
        }
    for peer in senders:
        peer.expect(Kind.PUBLISHED)


def test_idle_strangers_make_way_at_the_limit_on_connections(contained, noise):
    router = contained(maxConnections=20)
    episode = noise(router)
    for _ in range(20):
        http2.greet(episode.dial(router.endpoint("grpc")))

    def gets_in():
        with suppress(AssertionError, Closed, ConnectionError):
            return episode.join(router.web)

    assert eventually(gets_in, "a client gets in").session


def test_open_grpc_requests_are_counted_before_their_first_message(contained, noise, connect):
    router = contained()
    episode, bystander, grown = noise(router), connect(router.raw).join(), growth(router)
    for _ in range(60):
        with suppress(OSError):
            http2.greet(stream := episode.dial(router.endpoint("grpc")))
            for number in range(1, 512, 2):
                http2.begin(stream, number, "Call", b"")
    assert still_serves(connect(router.raw).join()) and still_serves(bystander)
    assert grown() < 40 * MIB


def test_small_dictionaries_are_charged_as_the_trees_that_they_become(contained, connect):
    router = contained()
    grown, peer = growth(router), connect(router.raw, "msgpack").join()
    dictionaries = [{"": 0}] * 300_000
    assert peer.outcome("crosstie.nothing", dictionaries) == LIMIT
    with channel(router.endpoint("grpc")) as connection:
        gateway = services.GatewayStub(connection)
        request = messages.CallRequest(realm="realm1", procedure="p", args=[pack({"": 0})])
        request.args.extend([request.args[0]] * 300_000)
        with pytest.raises(grpc.RpcError) as refused:
            gateway.Call(request, timeout=PATIENCE)
        assert refused.value.code() == grpc.StatusCode.RESOURCE_EXHAUSTED
        events = gateway.Subscribe(messages.SubscribeRequest(realm="realm1", topic="t"))
        next(events)
        peer.publish("t", dictionaries)
        assert "memory" in next(events).event.arguments_omitted
    assert grown() < 64 * MIB


def test_a_payload_stays_shared_however_many_others_are_waiting(contained, noise):
    router = contained(memory=1024 * MIB)
    episode = noise(router)
    publisher = patient(episode.join(router.raw))
    for number in range(6):
        episode.join(router.raw, reads=False).subscribe(f"t{number}")
        episode.join(router.raw, reads=False).subscribe(f"t{number}")
        events = [[{}, f"t{number}", ["x" * 4096]]] * 3700
        publisher.wire.write(requests(publisher, Kind.PUBLISH, events))
    for _ in range(100):
        episode.join(router.raw, reads=False).subscribe("large")
    publisher.publish("nobody")
    grown = growth(router)
    publisher.publish("large", "x" * 4 * MIB)
    assert grown() < 64 * MIB
