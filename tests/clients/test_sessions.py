"""Joining, leaving, and what breaks the protocol."""

import pytest
from autobahn.wamp.exception import ApplicationError

from harness.peer import Kind

VIOLATION = "wamp.error.protocol_violation"


def test_welcome_names_the_session_and_announces_the_features(router, peers):
    first, second = peers(router.raw, 2)
    assert first.session != second.session
    assert 1 <= first.session <= 2**53
    assert (first.welcome["authrole"], first.welcome["authmethod"]) == ("anonymous", "anonymous")
    roles = first.welcome["roles"]
    assert {name for name, on in roles["dealer"]["features"].items() if on} >= {
        *("call_canceling", "call_reroute", "call_timeout", "caller_identification"),
        *("pattern_based_registration", "shared_registration", "registration_revocation"),
        *("progressive_call_invocations", "progressive_call_results"),
        *("payload_passthru_mode", "payload_transparency"),
        *("registration_meta_api", "session_meta_api", "testament_meta_api"),
    }
    assert {name for name, on in roles["broker"]["features"].items() if on} >= {
        *("event_history", "event_retention", "pattern_based_subscription"),
        *("publisher_exclusion", "publisher_identification", "subscriber_blackwhite_listing"),
        *("payload_passthru_mode", "payload_transparency"),
        *("session_meta_api", "subscription_meta_api", "subscription_revocation"),
    }


async def test_joining_an_unknown_realm_is_refused(router, join):
    with pytest.raises(ApplicationError) as raised:
        await join(router.web, realm="elsewhere")
    assert raised.value.error == "wamp.error.no_such_realm"


def test_a_client_that_offers_only_other_methods_is_refused(router, connect):
    answer = connect(router.raw).hello(authmethods=["ticket"], authid="joe")
    assert answer[::2] == [Kind.ABORT, "wamp.error.no_matching_auth_method"]


async def test_realms_share_neither_procedures_nor_topics(serve, join):
    router = serve(realms=["realm1", "realm2"])
    one, two = await join(router.web), await join(router.web, realm="realm2")
    await one.register(lambda: 1, "app.which")
    await two.register(lambda: 2, "app.which")
    assert (await one.call("app.which"), await two.call("app.which")) == (1, 2)
    events = await two.collect("app.news")
    await one.announce("app.news", "private")
    assert await events.so_far() == []


def test_a_connection_can_join_again_after_goodbye(router, peers):
    (peer,) = peers(router.raw, 1)
    earlier = peer.session
    peer.register("app.mine")
    peer.send(Kind.GOODBYE, {}, "wamp.close.close_realm")
    assert peer.expect(Kind.GOODBYE)[2] == "wamp.close.goodbye_and_out"
    assert peer.join().session != earlier
    peer.register("app.mine")


@pytest.mark.parametrize("kind", [Kind.CALL, Kind.REGISTER, Kind.PUBLISH, Kind.SUBSCRIBE])
def test_an_invalid_uri_is_an_error_and_the_session_lives_on(router, peers, kind):
    (peer,) = peers(router.raw, 1)
    for uri in ["", "a..b", ".a", "a.", "a b", "a#b", "a\nb", "a" * 2000]:
        request = peer.request(kind, {"acknowledge": True}, uri)
        error = peer.expect(Kind.ERROR)
        assert [*error[1:3], error[4]] == [kind, request, "wamp.error.invalid_uri"]
    assert peer.so_far() == []


def test_skipped_request_ids_are_accepted(router, peers):
    (peer,) = peers(router.raw, 1)
    for request in (0, 5, 2, 2**53):
        peer.send(Kind.SUBSCRIBE, request, {}, "app.news")
        assert peer.expect(Kind.SUBSCRIBED)[1] == request


def test_a_strict_realm_ends_a_session_that_skips_a_request_id(serve, peers):
    (peer,) = peers(serve(realm={"strictRequestIDs": True}).raw, 1)
    peer.subscribe("app.first")
    peer.register("app.second")
    peer.send(Kind.SUBSCRIBE, 4, {}, "app.fourth")
    assert peer.aborted() == VIOLATION


def test_invocation_ids_count_from_one_for_each_callee(router, peers):
    caller, *callees = peers(router.raw, 3)
    for index, callee in enumerate(callees):
        callee.register(f"app.callee{index}")
    for request in range(900, 906):
        caller.send(Kind.CALL, request, {}, f"app.callee{request % 2}")
    for callee in callees:
        assert [callee.expect(Kind.INVOCATION)[1] for _ in range(3)] == [1, 2, 3]


VIOLATIONS = {
    "a second HELLO": b'[1,"realm1",{"roles":{"caller":{}}}]',
    "a router's message": b"[2,1,{}]",
    "an EVENT": b"[36,1,1,{}]",
    "an unknown type": b"[999,1]",
    "an empty list": b"[]",
    "no list": b"{}",
    "too few elements": b"[48,1,{}]",
    "too many elements": b'[48,1,{},"app.x",[],{},0]',
    "a negative ID": b'[48,-1,{},"app.x"]',
    "an ID above 2^53": b'[48,9007199254740994,{},"app.x"]',
    "a fractional ID": b'[48,1.5,{},"app.x"]',
    "arguments that are no list": b'[48,1,{},"app.x",{}]',
    "an ERROR for a CALL": b'[8,48,1,{},"app.error"]',
    "a YIELD for no invocation": b"[70,1,{}]",
    "a cut message": b'[16,1,{},"app.news",[1,',
    "a malformed payload": b'[16,1,{},"app.news",[{"a":01}]]',
    "bytes after the message": b'[16,1,{},"app.news"] 1',
}


@pytest.mark.parametrize("transport", ["web", "raw"])
@pytest.mark.parametrize("violation", VIOLATIONS)
def test_a_protocol_violation_aborts_only_its_sender(router, peers, transport, violation):
    offender, bystander = peers(router.endpoint(transport), 2)
    bystander.subscribe("app.news")
    offender.send_bytes(VIOLATIONS[violation])
    assert offender.aborted() == VIOLATION
    assert bystander.so_far() == []


@pytest.mark.parametrize(
    ("serializer", "text"),
    [("json", b'"\xff\xfe"'), ("msgpack", b"\xa2\xff\xfe"), ("cbor", b"\x62\xff\xfe")],
)
def test_text_that_is_not_utf8_never_reaches_a_subscriber(router, connect, serializer, text):
    offender, subscriber = (connect(router.raw, serializer).join() for _ in range(2))
    subscriber.subscribe("app.news")
    message = offender.encode([Kind.PUBLISH, 1, {}, "app.news", ["??"]])
    offender.send_bytes(message.replace(offender.encode("??"), text))
    assert offender.aborted() == VIOLATION
    assert subscriber.so_far() == []


def test_a_request_before_hello_is_a_protocol_violation(router, connect):
    peer = connect(router.raw)
    peer.call("app.early")
    assert peer.aborted() == VIOLATION


def test_nobody_can_end_another_sessions_subscription_or_registration(router, peers):
    owner, other = peers(router.raw, 2)
    other.request(Kind.UNSUBSCRIBE, owner.subscribe("app.news"))
    assert other.error() == "wamp.error.no_such_subscription"
    other.request(Kind.UNREGISTER, owner.register("app.mine"))
    assert other.error() == "wamp.error.no_such_registration"
    other.publish("app.news")
    other.call("app.mine")
    assert [owner.receive()[0], owner.receive()[0]] == [Kind.EVENT, Kind.INVOCATION]
