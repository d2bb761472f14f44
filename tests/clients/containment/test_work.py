"""No tenant's work keeps another waiting, and none of it is lost or reordered by being sliced."""

import time
import zlib
from concurrent.futures import ThreadPoolExecutor
from random import Random

from harness.peer import Kind, Peer
from harness.waiting import eventually
from harness.wire import WebSocket
from misbehaviour import inputs
from misbehaviour.inputs import offer, requests
from misbehaviour.misdeeds import hold
from misbehaviour.stage import NOISY


def publications(router):
    return router.metric("crosstie_publications_total", realm=NOISY)


def test_a_neighbour_is_answered_in_the_middle_of_costly_matching(contained, noise, connect):
    router = contained(memory=None)
    neighbour, noisy = connect(router.raw).join(), noise(router).join(router.raw)
    hold(noisy, Kind.SUBSCRIBE, [[{"match": "wildcard"}, each] for each in inputs.wildcards()])
    flood = requests(noisy, Kind.PUBLISH, [[{}, inputs.NEAR_MISS]] * 4000)
    with ThreadPoolExecutor() as pool:
        pool.submit(offer, noisy.wire.stream, flood * 10)
        eventually(lambda: publications(router) > 0, "the flood has begun")
        before = publications(router)
        neighbour.publish("hello")
        assert router.admin("/healthz")[0] == 200
        # Counted in the other's work rather than in time: a whole read would be 4,000.
        assert publications(router) - before < 2000


def test_patterns_past_the_bound_on_shapes_are_refused_with_the_cause(contained, noise):
    router = contained()
    peer = noise(router).join(router.raw)
    answers = []
    for pattern, _ in zip(inputs.wildcards(), range(300), strict=False):
        peer.request(Kind.SUBSCRIBE, {"match": "wildcard"}, pattern)
        answers.append(peer.receive())
    assert [answer[0] for answer in answers] == [Kind.SUBSCRIBED] * 256 + [Kind.ERROR] * 44
    assert answers[-1][4] == "crosstie.error.limit_exceeded"
    peer.subscribe("short..pattern", match="wildcard")


def test_the_rate_holds_within_one_compressed_batch(contained, noise):
    router = contained(memory=None, quotas={"messagesPerSecond": 1000})
    wire = inputs.batch_peer(noise(router).dial(router.web))
    wire.write(inputs.batch(wire, [Kind.HELLO, NOISY, {"roles": {"publisher": {}}}]))
    wire.read_frame()
    start = time.monotonic()
    wire.write(inputs.batch(wire, [Kind.PUBLISH, 1, {}, "t"], 1_000_000))
    eventually(lambda: publications(router) > 2000, "the batch is being worked off")
    # A second's worth may pass at once.
    assert publications(router) <= 1000 * (time.monotonic() - start + 1) + 1


def test_large_fan_outs_arrive_whole_and_in_order(contained, noise):
    router = contained(memory=None)
    episode, topic = noise(router), ".".join("abcdefghijklmnopqrst")
    subscribers = [episode.join(router.raw) for _ in range(120)]
    prefixes = [[{"match": "prefix"}, topic[:length]] for length in range(1, len(topic))]
    for subscriber in subscribers:
        hold(subscriber, Kind.SUBSCRIBE, prefixes)
    publisher = episode.join(router.raw)
    publisher.wire.write(requests(publisher, Kind.PUBLISH, [[{}, topic, [n]] for n in range(8)]))
    expected = [[number] for number in range(8) for _ in prefixes]
    for subscriber in subscribers:
        subscriber.wire.stream.settimeout(30)
        assert [subscriber.expect(Kind.EVENT)[4] for _ in expected] == expected


def test_what_was_sent_before_a_close_is_routed_however_many_turns_it_takes(contained, noise):
    router = contained(quotas={"messagesPerSecond": 500})
    peer = noise(router).join(router.web)
    peer.wire.write(requests(peer, Kind.PUBLISH, [[{}, "t"]] * 1200) + peer.wire.frame(b"", 8))
    peer.wire.stream.settimeout(30)
    assert peer.until_closed() == []
    assert publications(router) == 1200


class Inflating(WebSocket):
    compressed = 0

    def read_message(self):
        first, size = self.read(2)
        body = self.read(size if size < 126 else int.from_bytes(self.read(2 if size == 126 else 8)))
        if not first & self.COMPRESSED:
            return body
        self.compressed += 1
        return zlib.decompressobj(-15).decompress(body + b"\0\0\xff\xff")


def test_a_long_queue_is_compressed_piece_by_piece_and_arrives_whole(contained, noise, connect):
    router = contained(memory=None)
    (stream := noise(router).dial(router.web)).settimeout(30)
    wire, publisher = Inflating(stream), connect(router.raw, "msgpack").join(NOISY)
    wire.handshake("wamp.2.msgpack", {"Sec-WebSocket-Extensions": "permessage-deflate"})
    (subscriber := Peer(wire, "msgpack")).join(NOISY).subscribe("t")
    random = Random(1)
    sizes = [random.choice([10, 300, 5000, 70_000]) for _ in range(100)]
    payloads = [random.randbytes(size // 2).hex() for size in [*sizes, 5 << 20, *sizes[:20]]]
    for payload in payloads:
        publisher.publish("t", payload)
    for payload in payloads:
        assert subscriber.expect(Kind.EVENT)[4] == [payload]
    assert wire.compressed >= sum(size >= 5000 for size in sizes)
