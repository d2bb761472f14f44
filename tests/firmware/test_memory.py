"""The firmware's memory: its size, its return after use, and running out of it."""

import struct

import pytest

from harness.emulator import BUILDS
from harness.peer import Kind

LIMIT = "crosstie.error.limit_exceeded"
RAM = 0x2000_0000
POOLS = ["sessions", "subscriptions", "registrations", "pending_calls", "heap_used"]


def usage(peer):
    report = peer.ask("device.usage")
    assert report["stack_peak"] < report["stack_size"]
    return {pool: report[pool] for pool in POOLS}


def fill(peer, kind, uri, **options):
    """Subscribes or registers until that is refused. Returns the IDs granted, and the error."""
    granted = []
    for index in range(100):
        peer.request(kind, options, f"n{index}.{uri}")
        answer = peer.receive()
        if answer[0] == Kind.ERROR:
            return granted, answer[4:]
        granted.append(answer[2])
    raise AssertionError("nothing was refused")


@pytest.mark.parametrize("build", ["release", "guarded", "cbor"])
def test_the_image_lies_within_128_kib_of_flash_and_64_kib_of_ram(build):
    elf = (BUILDS / build / "mps2-an386.elf").read_bytes()
    (table,), (size, count) = struct.unpack_from("<I", elf, 28), struct.unpack_from("<HH", elf, 42)
    headers = [struct.unpack_from("<6I", elf, table + size * index) for index in range(count)]
    loaded = [header[1:] for header in headers if header[0] == 1]
    flash = max(stored_at + stored for _, _, stored_at, stored, _ in loaded if stored)
    ram = max(address + length for _, address, _, _, length in loaded) - RAM
    vectors = next(offset for offset, address, *_ in loaded if address == 0)
    (stack,) = struct.unpack_from("<I", elf, vectors)
    print(f"flash {flash}, RAM {ram}, of which stack {stack - RAM}")
    assert flash <= 128 << 10
    assert 0 < stack - RAM < ram <= 64 << 10


@pytest.mark.timeout(900)
def test_100_000_messages_leave_every_pool_where_it_started(uarts, connect):
    caller, callee, publisher, subscriber = (connect(uart).join() for uart in uarts)
    callee.register("p")
    subscriber.subscribe("t")

    def exchange(number):
        """Three calls and three publications: 18 messages over the UARTs."""
        for _ in range(3):
            caller.call("p", number)
            publisher.request(Kind.PUBLISH, {}, "t")
        for _, request, _, _, args in [callee.expect(Kind.INVOCATION) for _ in range(3)]:
            callee.send(Kind.YIELD, request, {}, args)
        for _ in range(3):
            assert caller.expect(Kind.RESULT)[3] == [number]
            subscriber.expect(Kind.EVENT)

    # Tables and buffers take their size from the first use.
    exchange(0)
    usage(caller)
    before = usage(caller)
    for number in range(100_000 // 18 + 1):
        exchange(number % 10)
    assert usage(caller) == before
    assert before["sessions"] == 5
    print(caller.ask("device.usage"))


def test_a_full_pool_refuses_the_request_and_serves_again_once_it_has_room(uarts, connect):
    peer, callee = (connect(uart).join() for uart in uarts[:2])
    subscriptions, error = fill(peer, Kind.SUBSCRIBE, "topic")
    assert error == [LIMIT, ["the realm or its tenant has its limit of subscriptions"]]
    registrations, error = fill(callee, Kind.REGISTER, "procedure")
    assert error == [LIMIT, ["the realm or its tenant has its limit of registrations"]]
    assert (len(subscriptions), len(registrations)) == (32 - 1, 32 - 3)

    invocations = []
    for _ in range(16):
        peer.call("n0.procedure")
        invocations.append(callee.expect(Kind.INVOCATION)[1])
    peer.call("n0.procedure")
    assert peer.error() == LIMIT
    callee.send(Kind.YIELD, invocations[0], {}, [])
    peer.expect(Kind.RESULT)
    assert peer.ask("device.echo", "alive") == "alive"
    print(peer.ask("device.usage"))


@pytest.mark.parametrize(
    ("uri", "match"), [("x" * 900, "exact"), (".".join(["y" * 30] * 22), "prefix")], ids=len
)
def test_a_full_heap_refuses_the_request_and_serves_again_once_it_has_room(
    uarts, connect, uri, match
):
    hoarder, other = (connect(uart).join() for uart in uarts[:2])
    granted, error = fill(hoarder, Kind.SUBSCRIBE, uri, match=match)
    assert error == [LIMIT, ["the router has no memory left"]]
    assert granted
    assert other.ask("device.echo", "z" * 900) == "z" * 900
    connect(uarts[2]).join()

    hoarder.send(Kind.GOODBYE, {}, "wamp.close.normal")
    hoarder.expect(Kind.GOODBYE)
    assert usage(other)["subscriptions"] == 1
    assert len(fill(other, Kind.REGISTER, "procedure")[0]) >= 10


def test_a_message_that_would_outgrow_the_buffers_is_refused(boot, connect):
    caller, callee = (connect(uart, "cbor").join() for uart in boot("cbor")[:2])
    callee.register("p")
    caller.call("p", "\x01" * 900)
    assert caller.error() == "wamp.error.payload_size_exceeded"
    caller.call("p")
    callee.send(Kind.YIELD, callee.expect(Kind.INVOCATION)[1], {}, [[False] * 900])
    assert caller.error() == "wamp.error.payload_size_exceeded"
    assert callee.ask("device.echo", 1) == 1


def test_subscribers_that_stop_reading_lose_their_sessions_and_nobody_else_does(uarts, connect):
    publisher, *stalled = (connect(uart).join() for uart in uarts)
    for peer in stalled:
        peer.subscribe("t")
    for _ in range(2000):
        publisher.publish("t", "x" * 500)
        if usage(publisher)["subscriptions"] == 1:
            break
    for peer in stalled:
        while (message := peer.receive())[0] == Kind.EVENT:
            pass
        assert message[2] == "crosstie.close.slow_consumer"
    assert usage(publisher)["sessions"] == 2
