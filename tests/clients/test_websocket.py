"""The WebSocket handshake, frames, batching and compression."""

import zlib

import pytest
from autobahn.websocket.compress import PerMessageDeflateOffer, PerMessageDeflateResponseAccept
from websockets.sync.client import connect as open_websocket

from harness.peer import Kind, Peer
from harness.wire import Opcode, WebSocket

DEFLATE = {"Sec-WebSocket-Extensions": "permessage-deflate"}


def web(**fields):
    return {"web": {"type": "WebSocket", "path": "/ws", **fields}}


def upgrade(router, subprotocol="wamp.2.json", **request):
    with router.web.dial() as stream:
        return WebSocket(stream).handshake(subprotocol, **request)


def test_the_first_subprotocol_that_the_transport_offers_is_chosen(serve):
    router = serve(transports=web(serializers=["json", "cbor"]))
    status, headers = upgrade(router, "wamp.2.ubjson, wamp.2.msgpack, wamp.2.cbor, wamp.2.json")
    assert (status, headers["Sec-WebSocket-Protocol"]) == (101, "wamp.2.cbor")
    assert upgrade(router, "wamp.2.msgpack")[0] == 400


def test_only_the_configured_path_is_upgraded(router):
    assert upgrade(router, path="/ws?client=1")[0] == 101
    assert upgrade(router, path="/other")[0] == 404


@pytest.mark.parametrize(
    ("origin", "status"),
    [
        ("https://example.com", 101),
        ("https://app.example.org", 101),
        (None, 101),
        ("http://example.com", 403),
        ("https://example.com.attacker.test", 403),
        ("https://notexample.org", 403),
        ("null", 403),
    ],
)
def test_browsers_may_only_connect_from_allowed_origins(serve, origin, status):
    router = serve(transports=web(allowedOrigins=["https://example.com", "https://*.example.org"]))
    assert upgrade(router, headers={"Origin": origin} if origin else {})[0] == status


def test_a_fragmented_message_may_have_a_ping_in_the_middle(router, connect):
    peer = connect(router.web).join()
    wire, message = peer.wire, '[32,1,{},"app.é"]'.encode()
    within_character = message.index(b"\xa9")
    wire.write(wire.frame(message[:within_character], flags=0))
    wire.write(wire.frame(b"ping", Opcode.PING))
    wire.write(wire.frame(message[within_character:], Opcode.CONTINUATION))
    assert wire.read_frame() == (Opcode.PONG, b"ping")
    assert peer.expect(Kind.SUBSCRIBED)[1] == 1


def test_a_close_frame_is_answered_and_the_connection_closed(router, connect):
    wire = connect(router.web).join().wire
    wire.write(wire.frame((1000).to_bytes(2), Opcode.CLOSE))
    assert wire.close_code() == 1000
    assert wire.read_to_end() == b""


BAD_FRAMES = {
    "unmasked": (lambda wire: b"\x81\x02[]", 1002),
    "a reserved opcode": (lambda wire: wire.frame(b"", 3), 1002),
    "compressed unasked": (lambda wire: wire.frame(b"[]", flags=0xC0), 1002),
    "a stray continuation": (lambda wire: wire.frame(b"[]", Opcode.CONTINUATION), 1002),
    "a long ping": (lambda wire: wire.frame(bytes(126), Opcode.PING), 1002),
    "text that is not UTF-8": (lambda wire: wire.frame(b'[32,1,{},"\xff"]'), 1007),
}


@pytest.mark.parametrize("fault", BAD_FRAMES)
def test_a_bad_frame_closes_the_connection_with_its_status_code(router, connect, fault):
    wire = connect(router.web).join().wire
    frame, code = BAD_FRAMES[fault]
    wire.write(frame(wire))
    assert wire.close_code() == code


@pytest.mark.parametrize("serializer", ["json", "msgpack", "cbor"])
def test_every_message_of_a_batch_is_handled_in_order(router, serializer):
    with router.web.dial() as stream:
        wire = WebSocket(stream)
        assert wire.handshake(f"wamp.2.{serializer}.batched")[0] == 101
        peer = Peer(wire, serializer)

        def send(*messages):
            encoded = [peer.encode(message) for message in messages]
            if serializer == "json":
                peer.send_bytes(b"".join(message + b"\x1e" for message in encoded))
            else:
                peer.send_bytes(b"".join(len(message).to_bytes(4) + message for message in encoded))

        def receive():
            while batch := wire.read_message():
                while batch:
                    if serializer == "json":
                        message, batch = batch.split(b"\x1e", 1)
                    else:
                        end = 4 + int.from_bytes(batch[:4])
                        message, batch = batch[4:end], batch[end:]
                    yield peer.decode(message)

        answers = receive()
        send([Kind.HELLO, "realm1", {"roles": {"subscriber": {}}}])
        assert next(answers)[0] == Kind.WELCOME
        send(*([Kind.SUBSCRIBE, n, {}, f"app.topic{n}"] for n in (1, 2, 3)))
        assert [next(answers)[:2] for _ in range(3)] == [[Kind.SUBSCRIBED, n] for n in (1, 2, 3)]
        send()
        assert wire.close_code() == 1002


def test_compression_is_off_by_default(router):
    status, headers = upgrade(router, headers=DEFLATE)
    assert (status, headers["Sec-WebSocket-Extensions"]) == (101, None)


async def test_autobahn_exchanges_compressed_messages_with_a_plain_peer(serve, join):
    router = serve(transports=web(compression=True))
    plain = await join(router.web)
    compressing = await join(
        router.web,
        perMessageCompressionOffers=[PerMessageDeflateOffer()],
        perMessageCompressionAccept=PerMessageDeflateResponseAccept,
    )
    await plain.register(str.upper, "app.shout")
    for text in ("a", "again and " * 10_000, "again and " * 10_000):
        assert await compressing.call("app.shout", text) == text.upper()
    traffic = compressing.protocol.trafficStats
    assert traffic.outgoingOctetsWireLevel < traffic.outgoingOctetsAppLevel / 10
    assert traffic.incomingOctetsWireLevel < traffic.incomingOctetsAppLevel / 10


def test_the_websockets_library_negotiates_compression(serve):
    url = serve(transports=web(compression=True)).web.url
    with open_websocket(url, subprotocols=["wamp.2.json"], proxy=None) as websocket:
        assert "permessage-deflate" in websocket.response.headers["Sec-WebSocket-Extensions"]
        websocket.send('[1,"realm1",{"roles":{"caller":{}}}]')
        assert websocket.recv().startswith("[2,")


def test_a_message_may_not_inflate_beyond_the_size_limit(serve):
    router = serve(transports=web(compression=True), limits={"maxMessageBytes": 65_536})
    with router.web.dial() as stream:
        wire = WebSocket(stream)
        assert wire.handshake("wamp.2.json", DEFLATE)[1]["Sec-WebSocket-Extensions"]
        deflater = zlib.compressobj(wbits=-15)
        body = deflater.compress(b" " * 1_000_000) + deflater.flush(zlib.Z_SYNC_FLUSH)
        wire.write(wire.frame(body[:-4], flags=wire.FINAL | wire.COMPRESSED))
        assert wire.close_code() == 1009
