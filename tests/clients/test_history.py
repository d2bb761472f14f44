"""Event history."""

from datetime import datetime

import pytest
from autobahn.wamp.types import CallResult

from harness.manifests import permission
from harness.session import error_of


@pytest.fixture
def logging_realm(serve, join):
    """A publisher, and a function by which another session reads the history of `log.`."""

    async def start(permissions=None, **bounds):
        history = [{"uri": "log.", "match": "prefix", **bounds}]
        router = serve(realm={"eventHistory": history}, permissions=permissions or [permission()])
        publisher, reader = await join(router.web, "cbor"), await join(router.web, "json")
        subscription = await reader.call("wamp.subscription.lookup", "log.", {"match": "prefix"})

        async def read(**filters):
            result = await reader.call("wamp.subscription.get_events", subscription, **filters)
            # Each event is one argument, and Autobahn has three shapes for arguments.
            if isinstance(result, CallResult):
                return list(result.results)
            return [] if result is None else [result]

        return publisher, read

    return start


def values(events):
    return [event["args"][0] for event in events]


async def test_events_published_without_subscribers_can_be_read_later(logging_realm):
    publisher, read = await logging_realm()
    assert await read() == []
    publication = await publisher.announce("log.auth", b"bytes")
    await publisher.announce("other.topic", "not kept")
    (event,) = await read()
    assert (event["publication"], event["args"]) == (publication, [b"bytes"])
    assert event["details"]["topic"] == "log.auth"
    assert datetime.fromisoformat(event["timestamp"]).tzinfo


async def test_a_limit_by_position_gives_one_list_with_the_newest_first_as_in_crossbar(serve, join):
    session = await join(serve(realm={"eventHistory": [{"uri": "app.news"}]}).web)
    for number in range(3):
        await session.announce("app.news", number, exclude_me=False)
    subscription = (await session.collect("app.news")).subscription.id
    assert values(await session.call("wamp.subscription.get_events", subscription, 2)) == [2, 1]


async def test_history_can_be_filtered_and_paged(logging_realm):
    publisher, read = await logging_realm()
    ids = [await publisher.announce(f"log.{'odd' if n % 2 else 'even'}", n) for n in range(6)]
    assert values(await read(limit=2)) == [0, 1]
    assert values(await read(limit=2, reverse=True)) == [5, 4]
    assert values(await read(topic="log.odd")) == [1, 3, 5]
    assert values(await read(from_publication=ids[2], before_publication=ids[4])) == [2, 3]
    assert values(await read(after_publication=ids[2], until_publication=ids[4])) == [3, 4]

    times = [event["timestamp"] for event in await read()]
    assert values(await read(from_time=min(times), until_time=max(times))) == list(range(6))
    assert await read(after_time=max(times)) == []
    assert await read(before_time=min(times)) == []
    assert await error_of(read(from_time="yesterday")) == "wamp.error.invalid_argument"


@pytest.mark.parametrize("bound", [{"maxEvents": 3}, {"maxBytes": 35_000}], ids=str)
async def test_only_the_latest_events_within_the_bound_are_kept(logging_realm, bound):
    publisher, read = await logging_realm(**bound)
    for number in range(10):
        await publisher.announce("log.auth", number, "x" * 10_000)
    assert values(await read()) == [7, 8, 9]


async def test_history_shows_nothing_that_its_reader_would_not_have_received(logging_realm):
    publisher, read = await logging_realm(
        [permission(), permission("log.secret", allow=["publish"])]
    )
    await publisher.announce("log.secret", "not permitted")
    await publisher.announce("log.auth", "for admins", eligible_authrole=["admin"])
    await publisher.announce("log.auth", "for a session", exclude=[1])
    await publisher.announce("log.auth", "for this role", eligible_authrole=["anonymous"])
    assert values(await read()) == ["for this role"]
