"""A small mistake costs its one request."""

import json
import time
from contextlib import closing
from http.client import HTTPConnection

import pytest
from autobahn.wamp.exception import ApplicationError

from harness.endpoint import HOST
from harness.memory import MIB
from harness.peer import Kind
from harness.waiting import PATIENCE

INVALID = "wamp.error.invalid_argument"
BAD_VALUES = {"NaN": "NaN", "-Infinity": "Infinity", '"\\ud83d"': "surrogate", "1e999": "too large"}


async def test_autobahn_keeps_its_registrations_when_it_returns_nan(router, join):
    callee, caller = await join(router.web, "json"), await join(router.web, "json")
    await callee.register(lambda text: float(text), "app.parse")
    with pytest.raises(ApplicationError) as failed:
        await caller.call("app.parse", "nan")
    assert (failed.value.error, "NaN" in failed.value.args[0]) == (INVALID, True)
    assert await caller.call("app.parse", "1.5") == 1.5


@pytest.mark.parametrize(("value", "cause"), BAD_VALUES.items())
@pytest.mark.parametrize("transport", ["web", "raw"])
def test_a_bad_value_fails_its_request_in_its_turn(router, connect, transport, value, cause):
    peer, other = connect(router.endpoint(transport)).join(), connect(router.raw).join()
    other.subscribe("t")
    other.register("p")
    messages = [
        '[16,1,{"acknowledge":true},"t",["before"]]',
        f'[16,2,{{"acknowledge":true}},"t",[{value}]]',
        f'[16,3,{{}},"t",[],{{"key":{value}}}]',
        f'[48,4,{{}},"p",[[{value}]]]',
        '[16,5,{"acknowledge":true},"t",["after"]]',
    ]
    peer.wire.write(b"".join(peer.wire.frame(message.encode()) for message in messages))
    first, publication, call, last = (peer.receive() for _ in range(4))
    assert (first[:2], last[:2]) == ([Kind.PUBLISHED, 1], [Kind.PUBLISHED, 5])
    for error, request in [(publication, 2), (call, 4)]:
        assert (error[2], error[4], cause in error[5][0]) == (request, INVALID, True)
    assert [event[4] for event in other.so_far()] == [["before"], ["after"]]
    assert router.metric("crosstie_payloads_rejected_total") == 3


@pytest.mark.parametrize("serializer", ["msgpack", "cbor"])
def test_text_that_is_cut_inside_a_character_fails_its_call(router, connect, serializer):
    callee, caller = (connect(router.raw, serializer).join() for _ in range(2))
    callee.register("p")
    caller.call("p")
    answer = callee.encode([Kind.YIELD, callee.expect(Kind.INVOCATION)[1], {}, ["smile ???"]])
    callee.send_bytes(answer.replace(b"???", "\N{GRINNING FACE}".encode()[:3]))
    assert caller.error() == INVALID
    assert callee.so_far() == []


def test_a_broken_message_still_ends_its_session(router, connect):
    peer = connect(router.raw).join()
    peer.send_bytes(b'[16,NaN,{},"t"]')
    assert peer.aborted() == "wamp.error.protocol_violation"


@pytest.mark.parametrize("is_chunked", [False, True])
def test_a_client_that_sends_a_whole_oversize_body_reads_413(contained, is_chunked):
    router = contained(maxMessageBytes=MIB)
    body = json.dumps({"topic": "t", "args": ["x" * 30 * MIB]}).encode()
    with closing(HTTPConnection(HOST, router.web.port, timeout=PATIENCE)) as connection:
        connection.request("POST", "/publish", iter([body]) if is_chunked else body)
        assert connection.getresponse().status == 413


def test_max_call_seconds_is_kept_to(serve, peers):
    router = serve(realm={"limits": {"maxCallSeconds": 1}})
    callee, caller = peers(router.raw, 2)
    callee.register("p")
    start = time.monotonic()
    for _ in range(3):
        caller.call("p")
        assert caller.error() == "wamp.error.timeout"
    # A sweep every five seconds would take ten at the least.
    assert 3 <= time.monotonic() - start + 0.01 < 9
