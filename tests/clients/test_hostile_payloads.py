"""Well-formed values on which Autobahn's decoders would fail never reach them."""

import uuid
from datetime import UTC, datetime
from decimal import Decimal

import cbor2
import pytest

from harness.peer import Kind

TAGS = [
    (0, "x"),
    (0, "2023-02-29T00:00:00Z"),
    (1, 10**18),
    (4, ["x", 1]),
    (29, 5),
    (30, [1, 0]),
    (35, "("),
    (37, b"short"),
    (258, 7),
]


async def test_a_cbor_tag_with_the_wrong_content_is_taken_off(router, join, connect):
    events = await (await join(router.web, "cbor")).collect("app.news")
    publisher = connect(router.raw, "cbor").join()
    for tag, content in TAGS:
        publisher.publish("app.news", cbor2.CBORTag(tag, content))
        assert (await events.next()).args == [content]


async def test_times_decimals_big_integers_and_uuids_pass_between_cbor_clients(router, join):
    publisher, subscriber = await join(router.web, "cbor"), await join(router.raw, "cbor")
    events = await subscriber.collect("app.news")
    values = [datetime(2024, 2, 29, 1, 2, 3, 4, UTC), Decimal("-1.25"), 2**80, uuid.UUID(int=7)]
    await publisher.announce("app.news", *values)
    assert (await events.next()).args == values


@pytest.mark.parametrize("extension", ["d4ff01", "d7ffffffffff00000000", "d48001"])
def test_an_invalid_reserved_messagepack_extension_costs_its_sender(router, connect, extension):
    publisher = connect(router.raw, "msgpack").join()
    publisher.send_bytes(bytes.fromhex("95100180a17491" + extension))
    assert publisher.aborted() == "wamp.error.protocol_violation"


@pytest.mark.parametrize(
    "options", [{"enc_serializer": "json"}, {"enc_key": "k"}, {"transaction_hash": "x" * 1025}]
)
def test_attributes_that_a_receiver_could_not_take_cost_their_sender(router, connect, options):
    publisher = connect(router.raw, "cbor").join()
    publisher.request(Kind.PUBLISH, options, "app.news", b"sealed")
    assert publisher.aborted() == "wamp.error.protocol_violation"


def test_an_enormous_hello_is_refused(router, connect):
    refusal = connect(router.raw).hello(authmethods=["anonymous"] * 10_000)
    assert (refusal[0], "64 KiB" in refusal[1]["message"]) == (Kind.ABORT, True)
