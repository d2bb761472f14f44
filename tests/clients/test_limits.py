"""The stated limits on connections and on a realm's pools."""

import pytest

from harness.peer import Kind
from harness.waiting import eventually
from harness.wire import Opcode, RawSocket, WebSocket, Wire

FULL = "crosstie.error.limit_exceeded"


def publication_of(size):
    start, end = b'[16,1,{"acknowledge":true},"app.news",["', b'"]]'
    return start + b"x" * (size - len(start) - len(end)) + end


@pytest.mark.parametrize("transport", ["web", "raw"])
def test_a_message_of_exactly_the_size_limit_is_accepted(serve, peers, transport):
    (peer,) = peers(serve(limits={"maxMessageBytes": 4096}).endpoint(transport), 1)
    peer.send_bytes(publication_of(4096))
    assert peer.receive()[0] == Kind.PUBLISHED


def test_a_message_near_the_default_limit_of_16_mib_is_routed(router, connect):
    subscriber, publisher = (connect(at, "msgpack").join() for at in (router.web, router.raw))
    subscriber.subscribe("app.news")
    payload = bytes(range(256)) * (2**16 - 1)
    publisher.publish("app.news", payload)
    assert subscriber.expect(Kind.EVENT)[4] == [payload]


@pytest.mark.parametrize("transport", ["web", "raw"])
def test_a_message_above_the_size_limit_is_refused_by_its_header(serve, peers, transport):
    (peer,) = peers(serve(limits={"maxMessageBytes": 4096}).endpoint(transport), 1)
    peer.wire.write(peer.wire.frame(publication_of(4097))[:20])
    if transport == "web":
        assert peer.wire.close_code() == 1009
    else:
        assert all(message[0] == Kind.ABORT for message in peer.until_closed())


def test_fragments_count_together_against_the_size_limit(serve, peers):
    (peer,) = peers(serve(limits={"maxMessageBytes": 4096}).web, 1)
    peer.wire.write(peer.wire.frame(b" " * 3000, flags=0))
    peer.wire.write(peer.wire.frame(b" " * 3000, Opcode.CONTINUATION, flags=0))
    assert peer.wire.close_code() == 1009


@pytest.mark.parametrize("serializer", ["json", "msgpack", "cbor"])
def test_nesting_is_allowed_up_to_the_limit_and_no_deeper(serve, connect, serializer):
    peer = connect(serve(limits={"maxNesting": 8}).raw, serializer).join()
    # The message and its list of arguments are two levels.
    six_levels = [{"a": [[{"b": []}]]}]
    peer.publish("app.news", six_levels)
    peer.request(Kind.PUBLISH, {}, "app.news", [[six_levels]])
    assert peer.aborted() == "wamp.error.protocol_violation"


def test_a_million_open_brackets_do_not_exhaust_the_stack(router, peers):
    offender, bystander = peers(router.raw, 2)
    offender.send_bytes(b'[16,1,{},"app.news",' + b"[" * 1_000_000)
    assert offender.aborted() == "wamp.error.protocol_violation"
    assert bystander.so_far() == []


def test_connections_that_get_no_session_in_time_are_closed(serve, connect):
    router = serve()
    joined = connect(router.raw).join()
    router.manifests.limits["handshakeTimeoutSeconds"] = 1
    router.reload()

    with router.raw.dial() as silent, router.web.dial() as halfway, router.raw.dial() as no_hello:
        halfway.sendall(b"GET /ws HTTP/1.1\r\n")
        no_hello.sendall(b"\x7f\xf1\0\0")
        assert Wire(silent).read_to_end() == b""
        assert b" 101 " not in Wire(halfway).read_to_end()
        assert b"wamp.error.timeout" in Wire(no_hello).read_to_end()
    assert joined.so_far() == []


PINGING = {"web": {"type": "WebSocket"}, "raw": {"type": "RawSocket", "rawSocketPings": True}}
CONTROL_FRAMES = {"web": (Opcode.PING, Opcode.PONG), "raw": (RawSocket.PING, RawSocket.PONG)}


@pytest.mark.parametrize("transport", PINGING)
def test_a_quiet_peer_stays_while_it_answers_pings_and_no_longer(serve, peers, transport):
    router = serve(transports=PINGING, limits={"idleTimeoutSeconds": 4})
    (peer,) = peers(router.endpoint(transport), 1)
    peer.register("app.quiet")
    ping, pong = CONTROL_FRAMES[transport]
    # Three pings take longer than the timeout.
    for _ in range(3):
        kind, body = peer.wire.read_frame()
        assert kind == ping
        peer.wire.write(peer.wire.frame(body, pong))
    peer.wire.read_to_end()
    (successor,) = peers(router.endpoint(transport), 1)
    successor.register("app.quiet")


def test_a_quiet_rawsocket_peer_is_neither_pinged_nor_closed_by_default(serve, peers):
    router = serve(limits={"idleTimeoutSeconds": 2})
    (quiet,), (later,) = peers(router.raw, 1), peers(router.web, 1)
    later.wire.read_to_end()
    assert quiet.so_far() == []


def test_connections_beyond_the_limit_are_refused_until_one_closes(serve, peers):
    router = serve(limits={"maxConnections": 2})
    first, second = peers(router.raw, 2)

    def handshake():
        with router.raw.dial() as stream:
            return RawSocket(stream).handshake(1)

    assert handshake() == b"\x7f\x40\0\0"
    with router.web.dial() as stream:
        assert WebSocket(stream).handshake("wamp.2.json")[0] == 503
    assert first.so_far() == []
    second.close()
    eventually(lambda: handshake()[1] & 0x0F == 1, "there is room again")


def test_a_full_realm_refuses_sessions_until_one_leaves(serve, peers, connect):
    router = serve(realm={"limits": {"maxSessions": 2}})
    first, _ = peers(router.raw, 2)
    assert connect(router.raw).hello()[::2] == [Kind.ABORT, FULL]
    first.send(Kind.GOODBYE, {}, "wamp.close.close_realm")
    first.expect(Kind.GOODBYE)
    connect(router.raw).join()


@pytest.mark.parametrize(
    ("limit", "take", "release"),
    [
        ("maxSubscriptions", Kind.SUBSCRIBE, Kind.UNSUBSCRIBE),
        ("maxRegistrations", Kind.REGISTER, Kind.UNREGISTER),
    ],
)
def test_a_full_pool_is_an_error_until_a_place_is_freed(serve, peers, limit, take, release):
    (peer,) = peers(serve(realm={"limits": {limit: 2}}).raw, 1)
    for uri in ("app.one", "app.two", "app.three"):
        peer.request(take, {}, uri)
    first, second = peer.receive(), peer.receive()
    assert (first[0], second[0], peer.error()) == (take + 1, take + 1, FULL)
    peer.request(release, first[2])
    peer.request(take, {}, "app.three")
    assert (peer.receive()[0], peer.receive()[0]) == (release + 1, take + 1)


def test_calls_beyond_the_pool_fail_until_one_is_answered(serve, peers):
    callee, caller = peers(serve(realm={"limits": {"maxPendingCalls": 2}}).raw, 2)
    callee.register("app.echo")
    for number in range(3):
        caller.call("app.echo", number)
    assert caller.error() == FULL
    callee.echo()
    assert caller.expect(Kind.RESULT)[3] == [0]
    caller.call("app.echo", 3)
    assert [callee.expect(Kind.INVOCATION)[4] for _ in range(2)] == [[1], [3]]
