"""The worker as its operator sees it: health, metrics and stopping."""

from harness.manifests import permission
from harness.peer import Kind
from harness.waiting import eventually

SHUTDOWN = "wamp.close.system_shutdown"


def test_a_serving_worker_is_healthy_and_ready(router):
    statuses = [router.admin(path)[0] for path in ("/healthz", "/readyz", "/other")]
    assert statuses == [200, 200, 404]


def test_metrics_count_each_realms_own_traffic(serve, peers):
    router = serve(realms=["realm1", "idle"], permissions=[permission("app.")])
    sender, *receivers = peers(router.raw, 3)
    for receiver in receivers:
        receiver.subscribe("app.news")
    receivers[0].register("app.work")
    sender.call("app.work")
    sender.publish("app.news")
    sender.call("forbidden")
    sender.error()

    expected = {
        "sessions": 3,
        "subscriptions": 2,
        "registrations": 1,
        "pending_calls": 1,
        "calls_total": 1,
        "publications_total": 1,
        "events_total": 2,
        "not_authorized_total": 1,
    }
    for realm, values in [("realm1", expected), ("idle", dict.fromkeys(expected, 0))]:
        assert {name: router.metric(f"crosstie_{name}", realm=realm) for name in values} == values


def test_sessions_that_vanish_in_the_middle_of_their_work_leave_nothing_behind(serve, connect):
    router = serve(threads=2)
    sessions = [connect(router.raw, name).join() for name in ("json", "msgpack", "cbor")]
    for session in sessions:
        session.register("app.work", invoke="roundrobin")
        session.subscribe("app.", match="prefix")
    for session in sessions:
        session.call("app.work", "x" * 1000, timeout=60_000)
        session.call("app.work", "first piece", progress=True)
        for _ in range(50):
            session.request(Kind.PUBLISH, {}, "app.news", ["x" * 100_000])
    eventually(lambda: router.metric("crosstie_publications_total") == 150, "all is routed")
    assert router.metric("crosstie_pending_calls") == 6

    for session in sessions:
        session.close()
    pools = ["connections", "sessions", "subscriptions", "registrations", "pending_calls"]
    for pool in [*pools, "operation_bytes", "observations"]:
        eventually(lambda pool=pool: router.metric(f"crosstie_{pool}") == 0, f"{pool} is zero")


async def test_sessions_are_told_when_the_worker_stops(router, join):
    session = await join(router.web)
    router.process.terminate()
    assert (await session.left).reason == SHUTDOWN
    session.connection.abort()
    assert router.process.wait() == 0


def test_a_stopping_worker_lets_a_call_in_progress_finish(router, peers):
    callee, caller, idle = peers(router.raw, 3)
    callee.register("app.work")
    caller.call("app.work")
    invocation = callee.expect(Kind.INVOCATION)[1]

    router.process.terminate()
    assert idle.expect(Kind.GOODBYE)[2] == SHUTDOWN
    callee.send(Kind.YIELD, invocation, {}, ["finished"])
    assert caller.expect(Kind.RESULT)[3] == ["finished"]
    assert [peer.expect(Kind.GOODBYE)[2] for peer in (caller, callee)] == [SHUTDOWN] * 2
    assert router.process.wait() == 0


def test_a_shutdown_waits_for_a_subscriber_that_is_still_reading(router, connect):
    publisher = connect(router.raw).join()
    subscriber = connect(router.raw, receive_buffer=65536).join()
    subscriber.subscribe("app.news")
    for number in range(12):
        publisher.publish("app.news", number, "x" * 1_000_000)
    router.process.terminate()
    # Its connection closes two seconds after a GOODBYE that it does not answer.
    assert publisher.until_closed()[-1][0] == Kind.GOODBYE
    assert [subscriber.expect(Kind.EVENT)[4][0] for _ in range(12)] == list(range(12))
    assert subscriber.expect(Kind.GOODBYE)[2] == "wamp.close.system_shutdown"
