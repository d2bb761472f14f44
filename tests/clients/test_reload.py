"""Changes to a served file apply while sessions go on."""

from harness.certificates import AUTHORITY
from harness.manifests import EVERY_TRANSPORT, permission, transports
from harness.peer import Kind
from harness.waiting import eventually


def listens(endpoint):
    try:
        endpoint.dial().close()
    except ConnectionError:
        return False
    return True


def test_a_reload_drops_no_connection_and_no_call_in_progress(serve, connect):
    router = serve(transports=dict(EVERY_TRANSPORT))
    callees = {name: connect(router.endpoint(name)).join() for name in EVERY_TRANSPORT}
    caller = connect(router.raw).join()
    for name, callee in callees.items():
        callee.register(f"app.{name}")
        caller.call(f"app.{name}", name)

    router.manifests.transports["added"] = {"type": "RawSocket"}
    router.manifests.transports["web"] = {**EVERY_TRANSPORT["web"], "compression": True}
    router.manifests.realms.append("realm2")
    router.manifests.permissions.append(permission("private.", allow=[]))
    router.manifests.limits["maxNesting"] = 32
    router.apply()
    added = router.endpoint("added")
    eventually(lambda: listens(added), "the new transport listens")
    eventually(lambda: connect(added).hello("realm2")[0] == Kind.WELCOME, "the new realm is served")

    for name, callee in callees.items():
        callee.echo()
        assert caller.expect(Kind.RESULT)[3] == [name]


def test_a_new_permission_applies_to_sessions_that_have_joined(serve, peers):
    router = serve(permissions=[])
    (peer,) = peers(router.raw, 1)

    def subscribe():
        peer.request(Kind.SUBSCRIBE, {}, "app.news")
        return peer.receive()[0]

    assert subscribe() == Kind.ERROR
    router.manifests.permissions = [permission()]
    router.apply()
    eventually(lambda: subscribe() == Kind.SUBSCRIBED, "the permission applies")


def test_taking_a_permission_away_revokes_what_rested_on_it(router, connect):
    holder, user = connect(router.raw).join(), connect(router.raw).join()
    basic = connect(router.raw).join(advanced=False)
    subscription, registration = holder.subscribe("app.old.news"), holder.register("app.old.call")
    holder.subscribe("app.kept")
    basic.subscribe("app.old.news")
    basic.register("app.old.basic")

    router.manifests.permissions.append(permission("app.old.", allow=["call", "publish"]))
    router.apply()
    unsubscribed, unregistered = sorted([holder.receive(), holder.receive()])
    assert unsubscribed[:2] == [Kind.UNSUBSCRIBED, 0]
    assert unsubscribed[2]["subscription"] == subscription
    assert unregistered[:2] == [Kind.UNREGISTERED, 0]
    assert unregistered[2]["registration"] == registration

    for procedure in ("app.old.call", "app.old.basic"):
        user.call(procedure)
        assert user.error() == "wamp.error.no_such_procedure"
    user.publish("app.old.news", "revoked")
    user.publish("app.kept", "kept")
    assert [event[4] for event in holder.so_far()] == [["kept"]]
    assert basic.so_far() == [], "it did not announce revocation, so it must not be told"


async def test_autobahn_goes_on_after_its_registration_is_revoked(router, join, peers):
    # It also announces subscription revocation, but ends its session when that happens.
    session, (watcher,) = await join(router.web), peers(router.raw, 1)
    registration = await session.register(print, "app.old")
    watcher.subscribe("wamp.registration.on_unregister")
    router.manifests.permissions.append(permission("app.old", allow=[]))
    router.apply()
    assert watcher.expect(Kind.EVENT)[4] == [session.session_id, registration.id]
    assert await session.call("wamp.session.count") == 2


async def test_removing_a_realm_ends_only_its_own_sessions(serve, join):
    router = serve(realms=["realm1", "realm2"])
    staying, leaving = await join(router.web), await join(router.web, realm="realm2")
    router.manifests.realms.remove("realm2")
    router.apply()
    assert (await leaving.left).reason == "wamp.close.close_realm"
    assert await staying.call("wamp.session.count") == 1


def test_a_removed_transport_stops_listening(router, peers):
    (staying,), removed = peers(router.raw, 1), router.web
    del router.manifests.transports["web"]
    router.apply()
    eventually(lambda: not listens(removed), "the port is closed")
    assert staying.so_far() == []


def test_a_bad_edit_leaves_the_last_good_configuration_running(router, connect):
    peer = connect(router.raw).join()
    router.write(router.file.read_text().replace("permissions:", "permisions:"))
    eventually(lambda: "permisions" in router.log, "the mistake is reported")
    peer.subscribe("app.news")
    connect(router.web).join().publish("app.news", "still here")
    assert peer.expect(Kind.EVENT)[4] == ["still here"]

    router.manifests.realms.append("realm2")
    router.apply()
    eventually(lambda: connect(router.raw).hello("realm2")[0] == Kind.WELCOME, "the mend applies")


def test_a_renewed_certificate_serves_new_connections_and_drops_none(serve, connect):
    router = serve(transports=transports("web-tls"))
    endpoint = router.endpoint("web-tls")
    earlier = connect(endpoint).join()
    earlier.subscribe("app.news")

    def certificate():
        with endpoint.secure(endpoint.dial()) as stream:
            return stream.getpeercert(binary_form=True)

    renewed = AUTHORITY.issue()
    router.manifests.secrets["certificate"] = renewed.secret
    router.apply()
    eventually(lambda: certificate() == renewed.der, "the new certificate is served")
    connect(endpoint).join().publish("app.news", "renewed")
    assert earlier.expect(Kind.EVENT)[4] == ["renewed"]
