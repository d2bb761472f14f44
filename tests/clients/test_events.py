"""Who gets an event, and what they learn about it."""

import pytest

from harness.manifests import permission
from harness.peer import Kind


async def test_each_matching_subscription_gets_the_event_with_its_topic(router, join):
    subscriber, publisher = await join(router.web), await join(router.web)
    exact = await subscriber.collect("app.door.open")
    prefix = await subscriber.collect("app.door", match="prefix")
    wildcard = await subscriber.collect("app..open", match="wildcard")
    for topic in ("app.door.open", "app.doorbell", "app.gate.open", "app.gate.open.wide", "app"):
        await publisher.announce(topic)

    async def topics(events):
        return [event.details.topic for event in await events.so_far()]

    assert await topics(exact) == ["app.door.open"]
    assert await topics(prefix) == ["app.door.open", "app.doorbell"]
    assert await topics(wildcard) == ["app.door.open", "app.gate.open"]


def test_subscribing_twice_gives_one_subscription_and_one_event(router, peers):
    subscriber, publisher = peers(router.raw, 2)
    assert subscriber.subscribe("app.news") == subscriber.subscribe("app.news")
    publisher.publish("app.news")
    assert len(subscriber.so_far()) == 1


async def test_a_publisher_hears_itself_only_when_it_asks_to(router, join):
    session = await join(router.web)
    events = await session.collect("app.news")
    await session.announce("app.news", "default")
    await session.announce("app.news", "asked", exclude_me=False)
    assert await events.values() == ["asked"]


async def test_eligible_and_exclude_choose_the_receivers(router, join):
    publisher, a, b, c = [await join(router.web) for _ in range(4)]
    inboxes = {"a": a, "b": b, "c": c}
    inboxes = {name: await session.collect("app.news") for name, session in inboxes.items()}

    async def receivers(**options):
        await publisher.announce("app.news", **options)
        return "".join([name for name, events in inboxes.items() if await events.so_far()])

    assert await receivers(eligible=[c.session_id, a.session_id]) == "ac"
    assert await receivers(exclude=[b.session_id]) == "ac"
    assert await receivers(eligible=[a.session_id, b.session_id], exclude=[a.session_id]) == "b"
    assert await receivers(eligible_authid=[b.authid]) == "b"
    assert await receivers(exclude_authid=[b.authid, c.authid]) == "a"
    assert await receivers(eligible_authrole=["anonymous"], exclude=[c.session_id]) == "ab"
    assert await receivers(eligible_authrole=["admin"]) == ""
    assert await receivers(exclude_authrole=["anonymous"]) == ""
    assert await receivers(exclude_authrole=["admin"]) == "abc"


def test_an_empty_eligible_list_reaches_nobody(router, peers):
    subscriber, publisher = peers(router.raw, 2)
    subscriber.subscribe("app.news")
    publisher.publish("app.news", eligible=[])
    assert subscriber.so_far() == []


def test_a_publisher_is_identified_only_on_request(router, peers):
    subscriber, publisher = peers(router.raw, 2)
    subscriber.subscribe("app.news")
    publisher.publish("app.news", publisher=1, publisher_authid="forged")
    publisher.publish("app.news", disclose_me=True)
    identity = {
        "publisher": publisher.session,
        "publisher_authid": publisher.welcome["authid"],
        "publisher_authrole": "anonymous",
    }
    assert [event[3] for event in subscriber.so_far()] == [{}, identity]


async def test_a_permission_can_always_identify_the_publisher(serve, join):
    router = serve(permissions=[permission(disclose="Always")])
    subscriber, publisher = await join(router.web), await join(router.web)
    events = await subscriber.collect("app.news")
    await publisher.announce("app.news")
    details = (await events.next()).details
    assert (details.publisher, details.publisher_authid) == (publisher.session_id, publisher.authid)


def test_a_permission_can_forbid_identifying_the_publisher(serve, peers):
    (publisher,) = peers(serve(permissions=[permission(disclose="Never")]).raw, 1)
    publisher.request(Kind.PUBLISH, {"acknowledge": True, "disclose_me": True}, "app.news")
    assert publisher.error() == "wamp.error.option_disallowed.disclose_me"


async def test_the_latest_retained_event_goes_to_later_subscribers_that_ask(router, join):
    publisher, asking = await join(router.web, "cbor"), await join(router.web, "json")
    await publisher.announce("app.state", b"older", retain=True)
    await publisher.announce("app.state", b"latest", retain=True)
    await publisher.announce("app.state", b"fleeting")
    publisher.leave()
    await publisher.left

    (event,) = await (await asking.collect("app.state", get_retained=True)).so_far()
    assert (event.args, event.details.retained) == ([b"latest"], True)
    assert await (await (await join(router.web)).collect("app.state")).so_far() == []


@pytest.mark.parametrize("restriction", ["eligible_authid", "eligible"])
async def test_a_retained_event_is_kept_from_those_it_was_not_for(router, join, restriction):
    publisher, outsider = await join(router.web), await join(router.web)
    insider = publisher.authid if restriction == "eligible_authid" else publisher.session_id
    await publisher.announce("app.state", "private", retain=True, **{restriction: [insider]})
    assert await (await outsider.collect("app.state", get_retained=True)).so_far() == []


def test_retained_events_stay_within_their_bound(serve, peers):
    subscriber, publisher = peers(serve(realm={"limits": {"maxRetainedBytes": 10_000}}).raw, 2)
    for number in range(30):
        options = {"retain": True}
        publisher.request(Kind.PUBLISH, options, f"app.state{number}", ["x" * 1000])
    assert publisher.so_far() == []
    subscriber.subscribe("app.", match="prefix", get_retained=True)
    assert 1 <= len(subscriber.so_far()) <= 10
