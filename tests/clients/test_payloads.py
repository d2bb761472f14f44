"""Payloads arrive as they were sent, whatever the two serializers."""

from itertools import product

import cbor2
import msgpack
import pytest
from autobahn.wamp.cryptobox import Key, KeyRing
from autobahn.wamp.exception import ApplicationError

from harness.peer import Kind
from harness.session import SERIALIZERS

VALUES = [
    *(None, True, False, 0, -1, 255, 2**53 + 1, 2**63 - 1, -(2**63), 2**64 - 1),
    *(1.0, -0.5, 0.1, 1e300, 5e-324),
    *("", "plain", 'quote " slash \\ line \n tab \t nul \0', "añ€😀", "aGVsbG8="),
    *(b"", b"plain", bytes(range(256))),
    *([], {}, [[1, [2.0]], {"bytes": {"é": [b"\x00"]}}], list(range(300))),
]


@pytest.mark.parametrize(("sender", "receiver"), [*product(SERIALIZERS, repeat=2)])
async def test_values_keep_their_type_and_every_bit(router, join, sender, receiver):
    near, far = await join(router.web, sender), await join(router.raw, receiver)
    received = []

    def echo(values):
        received.append(values)
        return values

    def fail(values):
        raise ApplicationError("app.error", values=values)

    await far.register(echo, "app.echo")
    await far.register(fail, "app.fail")
    events = await far.collect("app.news")

    received.append(await near.call("app.echo", values=VALUES))
    with pytest.raises(ApplicationError) as raised:
        await near.call("app.fail", VALUES)
    await near.announce("app.news", VALUES)
    received += [raised.value.kwargs["values"], *await events.values()]
    # Equality would take 1.0 and True for 1.
    assert [repr(values) for values in received] == [repr(VALUES)] * 4


async def test_one_event_reaches_subscribers_of_every_serializer(router, join):
    publisher = await join(router.raw, "msgpack")
    subscribers = [await join(router.web, name) for name in [*SERIALIZERS] * 2]
    subscriptions = [await subscriber.collect("app.news") for subscriber in subscribers]
    await publisher.announce("app.news", VALUES)
    for events in subscriptions:
        assert repr(await events.values()) == repr([VALUES])


def test_bytes_in_json_are_a_nul_and_then_base64(router, connect):
    text, binary = connect(router.raw, "json").join(), connect(router.raw, "cbor").join()
    text.subscribe("app.to_text")
    binary.subscribe("app.to_binary")
    binary.publish("app.to_text", b"hello")
    assert text.expect(Kind.EVENT)[4] == ["\0aGVsbG8="]
    text.publish("app.to_binary", "\0aGVsbG8=", "aGVsbG8=")
    assert binary.expect(Kind.EVENT)[4] == [b"hello", "aGVsbG8="]


def test_a_value_that_the_callee_cannot_be_sent_fails_only_that_call(router, connect):
    callee, caller = connect(router.raw, "json").join(), connect(router.raw, "msgpack").join()
    callee.register("app.echo")
    caller.call("app.echo", msgpack.ExtType(5, b"private"))
    assert caller.error() == "wamp.error.invalid_argument"
    caller.call("app.echo", "ordinary")
    callee.echo()
    assert caller.expect(Kind.RESULT)[3] == ["ordinary"]


@pytest.mark.parametrize("serializer", SERIALIZERS)
def test_integral_floats_are_accepted_as_ids_and_written_as_integers(router, connect, serializer):
    peer = connect(router.raw, serializer).join()
    peer.send(Kind.SUBSCRIBE, float(2**52), {}, "app.news")
    _, request, subscription = peer.expect(Kind.SUBSCRIBED)
    assert repr(request) == repr(2**52)
    peer.send(Kind.UNSUBSCRIBE, 7.0, float(subscription))
    assert repr(peer.expect(Kind.UNSUBSCRIBED)[1]) == "7"


@pytest.mark.parametrize(
    ("serializer", "undefined"),
    [("msgpack", msgpack.ExtType(0, b"\0")), ("cbor", cbor2.undefined), ("json", None)],
)
def test_an_undefined_option_counts_as_absent(router, connect, serializer, undefined):
    subscriber, publisher = (connect(router.raw, serializer).join() for _ in range(2))
    subscriber.subscribe("app.news", match=undefined, get_retained=undefined)
    publisher.publish("app.news", "heard", eligible=undefined, disclose_me=undefined)
    assert subscriber.expect(Kind.EVENT)[3:] == [{}, ["heard"]]


@pytest.mark.parametrize(("sender", "receiver"), [("json", "cbor"), ("msgpack", "json")])
async def test_payloads_encrypted_end_to_end_pass_through(router, join, sender, receiver):
    (originator, _), (responder, _) = KeyRing().generate_key(), KeyRing().generate_key()
    near, far = await join(router.web, sender), await join(router.web, receiver)
    for session in (near, far):
        keys = KeyRing(Key(originator_priv=originator, responder_priv=responder))
        session.set_payload_codec(keys)

    def refuse(reason):
        raise ApplicationError("app.error.refused", reason)

    await far.register(str.upper, "app.shout")
    await far.register(refuse, "app.refuse")
    assert await near.call("app.shout", "whisper") == "WHISPER"
    with pytest.raises(ApplicationError) as raised:
        await near.call("app.refuse", "because")
    assert (raised.value.error, raised.value.args) == ("app.error.refused", ("because",))

    events = await far.collect("app.news")
    await near.announce("app.news", "whisper")
    event = await events.next()
    assert (event.args, event.details.enc_algo) == (["whisper"], "cryptobox")


def test_a_passthru_call_to_a_callee_without_the_feature_is_refused(router, connect):
    callee, caller = connect(router.raw).join(advanced=False), connect(router.raw).join()
    callee.register("app.plain")
    caller.call("app.plain", "\0AAAA", ppt_scheme="x_custom")
    assert caller.error() == "wamp.error.feature_not_supported"
    assert callee.so_far() == []
