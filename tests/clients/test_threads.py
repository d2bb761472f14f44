"""Ordering holds when a realm's connections are spread over several threads."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.peer import Kind

COUNT = 1000
SERIALIZERS = ["json", "msgpack", "cbor"]


@pytest.fixture
def clients(serve, connect):
    router = serve(threads=2)
    return lambda count: [
        connect([router.raw, router.web][index % 2], SERIALIZERS[index % 3]).join()
        for index in range(count)
    ]


def together(*jobs):
    with ThreadPoolExecutor(len(jobs)) as pool:
        return [future.result() for future in [pool.submit(*job) for job in jobs]]


def test_each_publishers_events_arrive_in_order_across_topics(clients):
    publishers, subscribers = clients(3), clients(4)
    for subscriber in subscribers:
        subscriber.subscribe("app.topic0")
        subscriber.subscribe("app.topic1")

    def publish(publisher):
        for number in range(COUNT):
            padding = "x" * (20_000 if number % 100 == 0 else 0)
            args = [publisher.session, number, padding]
            publisher.request(Kind.PUBLISH, {}, f"app.topic{number % 2}", args)

    def listen(subscriber):
        heard = {publisher.session: [] for publisher in publishers}
        for _ in range(COUNT * len(publishers)):
            session, number, _ = subscriber.expect(Kind.EVENT)[4]
            heard[session].append(number)
        return list(heard.values())

    outcomes = together(*((listen, s) for s in subscribers), *((publish, p) for p in publishers))
    assert outcomes[: len(subscribers)] == [[list(range(COUNT))] * 3] * 4


def test_each_callers_calls_are_invoked_and_answered_in_order(clients):
    callee, *callers = clients(4)
    callee.register("app.echo")

    def answer():
        for _ in range(COUNT * len(callers)):
            callee.echo()

    def call(caller):
        expected = [(caller.call("app.echo", caller.session, n), n) for n in range(COUNT)]
        for request, number in expected:
            assert caller.receive() == [Kind.RESULT, request, {}, [caller.session, number]]

    together((answer,), *((call, caller) for caller in callers))


def test_no_event_comes_before_subscribed_or_after_unsubscribed(clients):
    publisher, *subscribers = clients(3)

    def publish():
        for _ in range(COUNT * 5):
            publisher.request(Kind.PUBLISH, {}, "app.news")

    def come_and_go(subscriber):
        for _ in range(100):
            subscriber.request(Kind.UNSUBSCRIBE, subscriber.subscribe("app.news"))
            while (kind := subscriber.receive()[0]) != Kind.UNSUBSCRIBED:
                assert kind == Kind.EVENT
        assert subscriber.so_far() == []

    together((publish,), *((come_and_go, subscriber) for subscriber in subscribers))
