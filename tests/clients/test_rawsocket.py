"""The RawSocket handshake and frames."""

import pytest

from harness.peer import Kind
from harness.wire import RawSocket


@pytest.mark.parametrize(
    ("request_bytes", "reply"),
    [
        pytest.param("7f f4 00 00", "7f 10 00 00", id="an unknown serializer"),
        pytest.param("7f f2 00 00", "7f 10 00 00", id="a serializer that is not offered"),
        pytest.param("7f f1 00 01", "7f 30 00 00", id="reserved bits"),
        pytest.param("47 45 54 20", "", id="another protocol"),
    ],
)
def test_a_bad_handshake_gets_its_error_code_and_is_closed(serve, request_bytes, reply):
    router = serve(transports={"raw": {"type": "RawSocket", "serializers": ["json"]}})
    with router.raw.dial() as stream:
        stream.sendall(bytes.fromhex(request_bytes))
        assert RawSocket(stream).read_to_end() == bytes.fromhex(reply)


def test_the_handshake_states_a_size_that_the_router_accepts(serve):
    with serve(limits={"maxMessageBytes": 5000}).raw.dial() as stream:
        assert 2 ** (9 + (RawSocket(stream).handshake(1)[1] >> 4)) == 4096


def test_a_ping_is_answered_with_its_own_bytes(router, connect):
    wire = connect(router.raw).join().wire
    for body in (b"", b"are you there", bytes(70_000)):
        wire.write(wire.frame(body, wire.PING))
        assert wire.read_frame() == (wire.PONG, body)


@pytest.mark.parametrize("first_byte", [0x03, 0x10, 0x80])
def test_a_frame_with_reserved_bits_closes_the_connection(router, peers, first_byte):
    offender, subscriber = peers(router.raw, 2)
    subscriber.subscribe("app.news")
    offender.wire.write(offender.wire.frame(b'[16,1,{},"app.news"]', first_byte))
    assert all(message[0] == Kind.ABORT for message in offender.until_closed())
    assert subscriber.so_far() == []


def test_messages_may_be_split_and_joined_anywhere(router, peers):
    (peer,) = peers(router.raw, 1)
    messages = (peer.encode([Kind.SUBSCRIBE, n, {}, f"app.topic{n}"]) for n in range(1, 41))
    stream = b"".join(map(peer.wire.frame, messages))
    for byte in stream[:100]:
        peer.wire.write(bytes([byte]))
    peer.wire.write(stream[100:])
    assert [peer.expect(Kind.SUBSCRIBED)[1] for _ in range(40)] == list(range(1, 41))


def test_a_subscriber_is_spared_an_event_above_its_stated_limit(router, connect):
    small, large = connect(router.raw, limit=1024).join(), connect(router.raw).join()
    publisher = connect(router.raw).join()
    for subscriber in (small, large):
        subscriber.subscribe("app.news")
    publisher.publish("app.news", "x" * 1024)
    publisher.publish("app.news", "x")
    assert [event[4] for event in small.so_far()] == [["x"]]
    assert [event[4] for event in large.so_far()] == [["x" * 1024], ["x"]]


def test_a_call_above_the_callees_stated_limit_fails(router, connect):
    callee, caller = connect(router.raw, limit=1024).join(), connect(router.raw).join()
    callee.register("app.echo")
    caller.call("app.echo", "x" * 1024)
    assert caller.error() == "wamp.error.payload_size_exceeded"
    assert callee.so_far() == []


def test_a_result_above_the_callers_stated_limit_becomes_an_error(router, connect):
    callee, caller = connect(router.raw).join(), connect(router.raw, limit=1024).join()
    callee.register("app.echo")
    caller.call("app.echo", "x" * 1024)
    callee.echo()
    assert caller.error() == "wamp.error.payload_size_exceeded"


def test_the_stated_limit_applies_to_a_message_as_transcoded(router, connect):
    subscriber = connect(router.raw, "json", limit=1024).join()
    subscriber.subscribe("app.news")
    connect(router.raw, "cbor").join().publish("app.news", bytes(900))
    assert subscriber.so_far() == []
