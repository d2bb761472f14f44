"""The session, registration and subscription meta API, and testaments."""

import pytest
from autobahn.wamp.types import RegisterOptions

from harness.manifests import permission
from harness.peer import Kind
from harness.session import error_of


@pytest.fixture
async def admin(router, join):
    return await join(router.web)


async def test_sessions_are_announced_counted_listed_and_described(router, join, admin):
    joins = await admin.collect("wamp.session.on_join")
    leaves = await admin.collect("wamp.session.on_leave")
    guest = await join(router.raw, "cbor")
    session, authid = guest.session_id, guest.authid

    described = await admin.call("wamp.session.get", session)
    identity = {"session": session, "authid": authid, "authrole": "anonymous"}
    assert described.items() >= {**identity, "authmethod": "anonymous"}.items()
    assert await joins.values() == [described]
    assert sorted(await admin.call("wamp.session.list")) == sorted([admin.session_id, session])
    assert await admin.call("wamp.session.count", ["anonymous"]) == 2
    assert await admin.call("wamp.session.list", ["admin"]) == []

    guest.leave()
    assert (await leaves.next()).args == [session, authid, "anonymous"]
    assert await error_of(admin.call("wamp.session.get", session)) == "wamp.error.no_such_session"


async def test_a_killed_session_is_told_the_reason(router, join, admin):
    first, second = await join(router.web), await join(router.raw)
    await admin.call("wamp.session.kill", first.session_id)
    assert (await first.left).reason == "wamp.close.killed"
    await admin.call("wamp.session.kill", second.session_id, reason="app.banned", message="Spam")
    assert ((await second.left).reason, (await second.left).message) == ("app.banned", "Spam")


async def test_a_kill_with_bad_arguments_kills_nobody(router, join, admin):
    guest = await join(router.web)
    kill = "wamp.session.kill"
    assert await error_of(admin.call(kill, admin.session_id)) == "wamp.error.no_such_session"
    assert await error_of(admin.call(kill, guest.session_id, reason="")) == "wamp.error.invalid_uri"
    assert await error_of(admin.call(kill, "everybody")) == "wamp.error.invalid_argument"
    assert await admin.call("wamp.session.count") == 2


async def test_killing_by_authid_returns_the_sessions_killed(router, join, admin):
    victim, _ = await join(router.web), await join(router.web)
    session = victim.session_id
    assert await admin.call("wamp.session.kill_by_authid", victim.authid) == [session]
    assert (await victim.left).reason == "wamp.close.killed"
    assert await admin.call("wamp.session.count") == 2


@pytest.mark.parametrize("call", [["kill_by_authrole", "anonymous"], ["kill_all"]], ids=str)
async def test_killing_many_spares_the_caller_and_other_realms(serve, join, call):
    router = serve(realms=["realm1", "realm2"])
    admin, *victims = [await join(router.web) for _ in range(3)]
    neighbour = await join(router.web, realm="realm2")
    assert await admin.call(f"wamp.session.{call[0]}", *call[1:]) == 2
    assert [(await victim.left).reason for victim in victims] == ["wamp.close.killed"] * 2
    assert await admin.call("wamp.session.list") == [admin.session_id]
    assert await neighbour.call("wamp.session.count") == 1


async def test_registrations_can_be_looked_up_and_described(router, join, admin):
    callees = [await join(router.web) for _ in range(2)]
    for callee in callees:
        shared = RegisterOptions(match="prefix", invoke="last")
        registration = (await callee.register(print, "app.", shared)).id

    def ask(procedure, *args):
        return admin.call(f"wamp.registration.{procedure}", *args)

    assert await ask("list") == {"exact": [], "prefix": [registration], "wildcard": []}
    assert await ask("lookup", "app.", {"match": "prefix"}) == registration
    assert await ask("lookup", "app.work") is None
    assert await ask("match", "app.work") == registration
    expected = {"id": registration, "uri": "app.", "match": "prefix", "invoke": "last"}
    assert (await ask("get", registration)).items() > expected.items()
    assert await ask("list_callees", registration) == [callee.session_id for callee in callees]
    assert await ask("count_callees", registration) == 2
    assert await error_of(ask("get", 1)) == "wamp.error.no_such_registration"


async def test_subscriptions_can_be_looked_up_and_described(router, join, admin):
    subscriber = await join(router.web)
    exact = (await subscriber.collect("app.door.open")).subscription.id
    wildcard = (await subscriber.collect("app..open", match="wildcard")).subscription.id

    def ask(procedure, *args):
        return admin.call(f"wamp.subscription.{procedure}", *args)

    assert await ask("list") == {"exact": [exact], "prefix": [], "wildcard": [wildcard]}
    assert await ask("lookup", "app..open", {"match": "wildcard"}) == wildcard
    assert sorted(await ask("match", "app.door.open")) == sorted([exact, wildcard])
    assert await ask("match", "app.door.shut") is None
    expected = {"id": exact, "uri": "app.door.open", "match": "exact"}
    assert (await ask("get", exact)).items() > expected.items()
    assert await ask("list_subscribers", exact) == [subscriber.session_id]
    assert await ask("count_subscribers", exact) == 1
    assert await error_of(ask("get", 1)) == "wamp.error.no_such_subscription"


@pytest.mark.parametrize(
    ("noun", "verb"), [("registration", "register"), ("subscription", "subscribe")]
)
async def test_meta_events_follow_the_life_of_an_entry(router, join, admin, noun, verb):
    events = await admin.collect(f"wamp.{noun}.", match="prefix")
    await events.so_far()
    owner = await join(router.web)
    session, entry = owner.session_id, (await getattr(owner, verb)(print, "app.thing")).id
    owner.connection.abort()

    created, *rest = [await events.next() for _ in range(4)]
    assert (created.details.topic, created.args[0]) == (f"wamp.{noun}.on_create", session)
    assert created.args[1].items() > {"id": entry, "uri": "app.thing"}.items()
    assert [(event.details.topic, event.args) for event in rest] == [
        (f"wamp.{noun}.on_{what}", [session, entry]) for what in (verb, f"un{verb}", "delete")
    ]


async def test_a_callee_can_be_removed_from_its_registration(router, join, admin):
    callee = await join(router.web)
    registration = await callee.register(print, "app.work")
    await admin.call("wamp.registration.remove_callee", registration.id, callee.session_id)
    assert await error_of(callee.call("app.work")) == "wamp.error.no_such_procedure"


def test_subscribed_comes_before_the_meta_event_that_it_causes(router, peers):
    (peer,) = peers(router.raw, 1)
    subscription = peer.subscribe("wamp.subscription.on_subscribe")
    assert peer.expect(Kind.EVENT)[4] == [peer.session, subscription]


def test_registered_comes_before_the_invocation_that_its_meta_event_prompts(serve, peers):
    watcher, callee = peers(serve(threads=2).raw, 2)
    watcher.subscribe("wamp.registration.on_create")
    for number in range(50):
        callee.request(Kind.REGISTER, {}, f"app.work{number}")
        watcher.call(watcher.expect(Kind.EVENT)[4][1]["uri"])
        assert [callee.receive()[0], callee.receive()[0]] == [Kind.REGISTERED, Kind.INVOCATION]


@pytest.mark.parametrize("cleanly", [True, False])
async def test_testaments_are_published_when_their_session_ends(router, join, admin, cleanly):
    events = await admin.collect("app.will")
    testator = await join(router.raw, "msgpack")
    add = "wamp.session.add_testament"
    await testator.call(add, "app.will", [b"second"], {"to": "all"})
    await testator.call(add, "app.will", [b"first"], {}, scope="detached")
    hidden = {"exclude": [admin.session_id]}
    await testator.call(add, "app.will", [b"hidden"], {}, publish_options=hidden)
    assert await events.so_far() == []

    (testator.leave if cleanly else testator.connection.abort)()
    first, second = await events.next(), await events.next()
    assert (first.args, second.args, second.kwargs) == ([b"first"], [b"second"], {"to": "all"})
    assert await events.so_far() == []


async def test_flushing_removes_the_testaments_of_one_scope(router, join, admin):
    events = await admin.collect("app.will")
    testator = await join(router.web)
    for scope in ("detached", "destroyed"):
        await testator.call("wamp.session.add_testament", "app.will", [scope], {}, scope=scope)
    await testator.call("wamp.session.flush_testaments")
    testator.leave()
    await testator.left
    assert await events.values() == ["detached"]


async def test_a_testament_needs_the_permission_to_publish(serve, join):
    router = serve(permissions=[permission(), permission("app.will", allow=["subscribe"])])
    add = (await join(router.web)).call("wamp.session.add_testament", "app.will", [], {})
    assert await error_of(add) == "wamp.error.not_authorized"
