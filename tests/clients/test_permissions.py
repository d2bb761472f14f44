"""What a role may do."""

import pytest

from harness.manifests import ACTIONS, permission
from harness.peer import Kind
from harness.session import error_of

DENIED = "wamp.error.not_authorized"


def allowed(peer, uri):
    """The actions that the router lets the peer take on a URI."""
    actions = set()
    for action in ACTIONS:
        peer.request(Kind[action.upper()], {"acknowledge": True}, uri)
        answer = peer.receive()
        if answer[::4] != [Kind.ERROR, DENIED]:
            actions.add(action)
    return actions


async def test_a_role_without_permissions_may_do_nothing(serve, join):
    session = await join(serve(permissions=[]).web)
    assert await error_of(session.call("app.x")) == DENIED
    assert await error_of(session.register(print, "app.x")) == DENIED
    assert await error_of(session.announce("app.x")) == DENIED
    assert await error_of(session.collect("app.x")) == DENIED


def test_nobody_joins_a_tenant_without_anonymous_access(serve, connect):
    assert connect(serve(tenant={}).raw).hello()[0] == Kind.ABORT


@pytest.mark.parametrize("action", ACTIONS)
def test_each_action_is_allowed_on_its_own(serve, peers, action):
    (peer,) = peers(serve(permissions=[permission(allow=[action])]).raw, 1)
    assert allowed(peer, "app.x") == {action}


def test_the_most_specific_permission_decides(serve, peers):
    rules = [
        permission("app.", "prefix", ["call"]),
        permission("app.admin.", "prefix", []),
        permission("app..status", "wildcard", ["subscribe"]),
        permission("app.admin.status", "exact", ["publish"]),
    ]
    (peer,) = peers(serve(permissions=rules).raw, 1)
    expected = {
        "app.orders": {"call"},
        "app.admin.reset": set(),
        "app.orders.status": {"subscribe"},
        "app.orders.status.old": {"call"},
        "app.admin.status": {"publish"},
        "app.admin.status2": set(),
        "application": set(),
    }
    assert {uri: allowed(peer, uri) for uri in expected} == expected


def test_a_denied_publication_without_acknowledgement_is_dropped_silently(serve, peers):
    subscriber, publisher = peers(serve(permissions=[permission(allow=["subscribe"])]).raw, 2)
    subscriber.subscribe("app.news")
    publisher.request(Kind.PUBLISH, {}, "app.news")
    assert publisher.so_far() == []
    assert subscriber.so_far() == []


@pytest.mark.parametrize(("pattern", "match"), [("app.", "prefix"), ("app..news", "wildcard")])
async def test_a_pattern_subscriber_only_gets_topics_it_may_subscribe_to(
    serve, join, pattern, match
):
    router = serve(permissions=[permission(), permission("app.secret.", allow=["publish"])])
    subscriber, publisher = await join(router.web), await join(router.web)
    for area in ("secret", "public"):
        await publisher.announce(f"app.{area}.news", f"old {area}", retain=True)
    events = await subscriber.collect(pattern, match=match, get_retained=True)
    for area in ("secret", "public"):
        await publisher.announce(f"app.{area}.news", area)
    assert await events.values() == ["old public", "public"]


def test_a_pattern_callee_only_gets_procedures_it_may_register(serve, peers):
    router = serve(permissions=[permission(), permission("app.secret.", allow=["call"])])
    callee, caller = peers(router.raw, 2)
    callee.register("app.", match="prefix")
    caller.call("app.secret.login", "password")
    assert caller.error() == "wamp.error.no_such_procedure"
    assert callee.so_far() == []


async def test_the_meta_api_is_under_the_realms_permissions(serve, join):
    rules = [permission("app."), permission("wamp.session.count", "exact", ["call"])]
    session = await join(serve(permissions=rules).web)
    assert await session.call("wamp.session.count") == 1
    assert await error_of(session.call("wamp.session.kill_all")) == DENIED
    assert await error_of(session.collect("wamp.session.on_join")) == DENIED


def test_no_client_can_pose_as_the_meta_api(router, peers):
    impostor, subscriber = peers(router.raw, 2)
    subscriber.subscribe("wamp.session.on_leave")
    impostor.request(Kind.PUBLISH, {"acknowledge": True}, "wamp.session.on_leave", [1])
    impostor.request(Kind.REGISTER, {}, "wamp.session.count")
    assert {impostor.error(), impostor.error()} <= {DENIED, "wamp.error.invalid_uri"}
    assert subscriber.so_far() == []
