"""A peer that stops reading costs a bounded amount, and holds up nobody else."""

import pytest

from harness.manifests import transports
from harness.peer import Kind
from harness.waiting import eventually

QUEUE = {"maxQueueBytes": 256 << 10, "maxMessageBytes": 64 << 10}
CHUNK = bytes(32 << 10)
FLOOD = 400
"""This many chunks are more than the queue and the kernel's buffers hold."""


@pytest.fixture
def client(connect):
    """Joins with a small receive buffer, so that not reading is felt soon."""
    return lambda endpoint: connect(endpoint, "msgpack", receive_buffer=64 << 10).join()


@pytest.mark.parametrize("transport", ["raw", "web", "raw-tls"])
def test_a_subscriber_that_stops_reading_is_disconnected_with_a_reason(serve, client, transport):
    endpoint = serve(transports=transports(transport), limits=QUEUE).endpoint(transport)
    slow, attentive, publisher = (client(endpoint) for _ in range(3))
    slow.subscribe("app.news")
    attentive.subscribe("app.news")
    for number in range(FLOOD):
        publisher.publish("app.news", number, CHUNK)
        assert attentive.expect(Kind.EVENT)[4] == [number, CHUNK]
        if slow.session not in publisher.ask("wamp.session.list"):
            break
    else:
        pytest.fail("the subscriber was never disconnected")

    *events, goodbye = slow.until_closed()
    assert [event[4][0] for event in events] == list(range(len(events)))
    assert goodbye[::2] == [Kind.GOODBYE, "crosstie.close.slow_consumer"]


def test_a_subscriber_that_stalls_below_the_byte_bound_is_disconnected_in_time(serve, client):
    router = serve(limits={"stallTimeoutSeconds": 1})
    slow, publisher = client(router.raw), client(router.raw)
    slow.subscribe("app.news")
    for _ in range(FLOOD):
        publisher.publish("app.news", CHUNK)
    eventually(lambda: publisher.ask("wamp.session.count") == 1, "the subscriber is gone")
    assert publisher.ask("wamp.session.list") == [publisher.session]


def test_a_realm_can_drop_a_slow_subscribers_oldest_events_instead(serve, client):
    router = serve(limits=QUEUE, realm={"slowSubscriber": "DropOldest"})
    slow, publisher = client(router.raw), client(router.raw)
    slow.subscribe("app.news")
    for number in range(FLOOD):
        publisher.publish("app.news", number, CHUNK)
    numbers = [event[4][0] for event in slow.so_far()]
    assert numbers == sorted(set(numbers))
    assert len(numbers) < FLOOD
    assert numbers[-3:] == [FLOOD - 3, FLOOD - 2, FLOOD - 1]


def test_a_burst_that_fits_the_queue_loses_nothing(router, client):
    subscriber, publisher = client(router.raw), client(router.raw)
    subscriber.subscribe("app.news")
    burst = [[number, CHUNK if number % 50 == 0 else b""] for number in range(20_000)]
    for args in burst:
        publisher.request(Kind.PUBLISH, {}, "app.news", args)
    assert publisher.so_far() == []
    assert [event[4] for event in subscriber.so_far()] == burst


def test_a_caller_that_stops_reading_progress_loses_only_its_own_call(serve, client):
    router = serve(limits=QUEUE)
    callee, slow, other = (client(router.raw) for _ in range(3))
    callee.register("app.stream")
    slow.call("app.stream", receive_progress=True)
    stream = callee.expect(Kind.INVOCATION)[1]
    other.call("app.stream")
    ordinary = callee.expect(Kind.INVOCATION)[1]

    for _ in range(FLOOD):
        callee.send(Kind.YIELD, stream, {"progress": True}, [CHUNK])
    callee.send(Kind.YIELD, ordinary, {}, ["served"])
    assert other.expect(Kind.RESULT)[3] == ["served"]
    assert {tuple(message[:2]) for message in callee.so_far()} == {(Kind.INTERRUPT, stream)}

    *results, error = slow.so_far()
    assert all(result[0] == Kind.RESULT for result in results)
    assert error[::4] == [Kind.ERROR, "crosstie.error.caller_queue_full"]


def test_a_full_callee_queue_is_an_error_that_says_so_and_is_counted(serve, client):
    router = serve(limits=QUEUE)
    callee, caller = client(router.raw), client(router.raw)
    callee.register("app.echo")
    for _ in range(FLOOD):
        caller.call("app.echo", CHUNK)
    errors = caller.so_far()
    assert {error[4] for error in errors} == {"crosstie.error.callee_queue_full"}
    assert router.metric("crosstie_callee_queue_full_total", realm="realm1") == len(errors)

    for _ in range(FLOOD - len(errors)):
        callee.echo()
        assert caller.expect(Kind.RESULT)[3] == [CHUNK]
    caller.call("app.echo", "recovered")
    callee.echo()
    assert caller.expect(Kind.RESULT)[3] == ["recovered"]
