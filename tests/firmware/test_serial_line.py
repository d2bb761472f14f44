"""A serial line has noise, and nothing that says when a peer has gone."""

import random

import pytest

from harness.peer import Kind, Peer
from harness.wire import RawSocket

HANDSHAKE_REPLY = b"\x7f\x11\x00\x00"
NOISE = {
    "a bad header": (b"\xa5\x5a\xff\x13", "wamp.error.protocol_violation"),
    "a huge length": (b"\x00\x40\x00\x00", "wamp.error.payload_size_exceeded"),
    "a damaged message": (b"\x00\x00\x00\x04[4\xff,", "wamp.error.protocol_violation"),
    "a frame that breaks off": (b"\x00\x00\x01\x00[48,", "wamp.error.protocol_violation"),
}


@pytest.mark.parametrize("name", NOISE)
def test_noise_costs_one_session_and_the_port_recovers(uarts, connect, name):
    noise, reason = NOISE[name]
    victim, bystander = (connect(uart).join() for uart in uarts[:2])
    victim.register("com.example.add")
    victim.wire.write(noise)
    assert victim.expect(Kind.ABORT)[2] == reason
    assert bystander.ask("device.usage")["sessions"] == 2

    victim.wire.write(random.Random(1).randbytes(3000) + b"\x7f")
    assert victim.wire.handshake(1) == HANDSHAKE_REPLY
    victim.join().register("com.example.add")


@pytest.mark.parametrize("last_words", [b"", b"\x00\x00\x01\x00[48,"])
def test_a_new_peer_replaces_one_that_vanished(uarts, connect, last_words):
    gone = connect(uarts[0]).join()
    gone.register("com.example.add")
    # In one write, so that no pause of this process can part them.
    gone.wire.write(last_words + b"\x7f\xf1\x00\x00")
    assert gone.wire.read(4) == HANDSHAKE_REPLY
    new = Peer(gone.wire).join()
    new.register("com.example.add")
    assert new.ask("device.usage")["sessions"] == 2


def test_a_serializer_that_is_not_built_in_is_refused_in_the_handshake(uarts):
    with uarts[0].dial() as stream:
        wire = RawSocket(stream)
        assert wire.handshake(3) == b"\x7f\x10\x00\x00"
        assert wire.handshake(1) == HANDSHAKE_REPLY


@pytest.mark.parametrize(("build", "serializer"), [("release", "json"), ("cbor", "cbor")])
def test_no_damaged_message_stops_the_board(boot, connect, build, serializer):
    uarts = boot(build)
    victim, bystander = (connect(uart, serializer).join() for uart in uarts[:2])
    samples = [
        [Kind.CALL, 1, {"timeout": 1.5e300}, "device.echo", [[1e-300, "\\é", {"a": None}]], {}],
        [Kind.PUBLISH, 1, {"exclude": [3, 1, 2], "acknowledge": True}, "device.led.set", [True]],
        [Kind.SUBSCRIBE, 1, {"match": "wildcard"}, "a..c"],
        [Kind.YIELD, 1, {}, []],
    ]
    dice, aborts = random.Random(2), 0
    for _ in range(300):
        message = bytearray(victim.encode(dice.choice(samples)))
        message[dice.randrange(len(message))] = dice.choice(b'"\\[]{},:0e-\x00\x1b\x9f\xc2\xff')
        victim.send_bytes(bytes(message))
        victim.send(Kind.GOODBYE, {}, "wamp.close.normal")
        while (kind := victim.receive()[0]) not in (Kind.ABORT, Kind.GOODBYE):
            pass
        aborts += kind == Kind.ABORT
        assert victim.wire.handshake({"json": 1, "cbor": 3}[serializer])[0] == 0x7F
        victim.join(advanced=False)
    assert 0 < aborts < 300
    assert bystander.ask("device.usage")["sessions"] == 3
