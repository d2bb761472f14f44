"""The ways to misbehave. Each is one episode of a few seconds, on ways in chosen by lot."""

import json
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import islice

from harness import http2
from harness.gateway import messages
from harness.memory import MIB
from harness.peer import Kind, Peer
from misbehaviour import inputs
from misbehaviour.inputs import offer, requests
from misbehaviour.stage import NOISY, Episode

FILLER = memoryview(b"1" * 15 * MIB)


def repeat(peer: Peer, frames: bytes, seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        peer.wire.write(frames)


def hold(peer: Peer, kind: Kind, each: list[list[object]]) -> None:
    """Makes requests, and reads their answers, whatever those are."""
    for first in range(0, len(each), 500):
        part = each[first : first + 500]
        peer.wire.write(requests(peer, kind, part))
        for _ in part:
            peer.wire.read_frame()


def flood(episode: Episode) -> None:
    topic, publisher = episode.name(), episode.join()
    episode.join(reads=False).subscribe(topic)
    repeat(publisher, requests(publisher, Kind.PUBLISH, [[{}, topic, ["x" * 64]]] * 1000), 2)


def inflated_batches(episode: Episode) -> None:
    wire = inputs.batch_peer(episode.dial(episode.random.choice(episode.ways.web)))
    wire.write(inputs.batch(wire, [Kind.HELLO, NOISY, {"roles": {"publisher": {}}}]))
    wire.read_frame()
    wire.write(inputs.batch(wire, [Kind.PUBLISH, 1, {}, "noise"], 50_000) * 20)
    time.sleep(2)


def fan_out(episode: Episode) -> None:
    topic, way = episode.name() + ".a.b.c", episode.random.choice(episode.ways.wamp)
    for _ in range(300):
        prefixes: list[list[object]] = [[{"match": "prefix"}, topic[:-cut]] for cut in range(1, 7)]
        hold(episode.join(way, reads=False), Kind.SUBSCRIBE, prefixes)
    publisher, size = episode.join(), episode.random.choice([100, 1000, 100_000])
    repeat(publisher, requests(publisher, Kind.PUBLISH, [[{}, topic, ["x" * size]]] * 20), 2)


def patterns(episode: Episode) -> None:
    peer = episode.join()
    each = islice(inputs.wildcards(), episode.random.randrange(256, 16_384))
    hold(peer, Kind.SUBSCRIBE, [[{"match": "wildcard"}, pattern] for pattern in each])
    repeat(peer, requests(peer, Kind.PUBLISH, [[{}, inputs.NEAR_MISS]] * 1000), 2)


def stalled_readers(episode: Episode) -> None:
    topics = [episode.name() for _ in range(25)]
    for topic in topics:
        episode.join(reads=False).subscribe(topic)
    stream = episode.dial(episode.ways.grpc)
    http2.greet(stream)
    for index, topic in enumerate(topics):
        body = messages.SubscribeRequest(realm=NOISY, topic=topic).SerializeToString()
        http2.begin(stream, 2 * index + 1, "Subscribe", http2.message(body))
        http2.finish(stream, 2 * index + 1)
    publisher = episode.join()
    events = [[{}, topic, ["x" * 200_000]] for topic in topics]
    repeat(publisher, requests(publisher, Kind.PUBLISH, events), 3)


def unread_replies(episode: Episode) -> None:
    procedure, callee = episode.name(), episode.join()
    callee.register(procedure)
    body = json.dumps({"procedure": procedure})
    head = f"POST /call HTTP/1.1\r\nHost: router\r\nContent-Length: {len(body)}\r\n\r\n"
    for _ in range(30):
        episode.dial(episode.ways.bridge).sendall((head + body).encode())
        callee.send(Kind.YIELD, callee.expect(Kind.INVOCATION)[1], {}, ["x" * (MIB // 2)])
    time.sleep(2)


def unfinished_messages(episode: Episode) -> None:
    """Before a login and after one."""
    streams = []
    for _ in range(40):
        way = episode.random.choice(episode.ways.wamp)
        peer = episode.random.choice([episode.join, episode.connect])(way)
        length = episode.random.choice([100_000, 250_000, 4 * MIB, 16 * MIB - 1])
        peer.wire.write(inputs.frame_start(way, length, peer.decode is json.loads))
        streams.append((peer.wire.stream, FILLER[: length - 10_000]))
    for _ in range(6):
        streams = [(stream, rest[offer(stream, rest) :]) for stream, rest in streams]
        time.sleep(0.5)


def unfinished_requests(episode: Episode) -> None:
    head = f"POST /publish HTTP/1.1\r\nHost: router\r\nContent-Length: {16 * MIB}\r\n\r\n"
    for _ in range(20):
        offer(episode.dial(episode.ways.bridge), b"GET /ws HTTP/1.1\r\nCookie: " + b"c" * 60_000)
        stream = episode.dial(episode.ways.bridge)
        stream.sendall(head.encode())
        offer(stream, FILLER)
        stream = episode.dial(episode.ways.grpc)
        with suppress(OSError):
            stream.settimeout(0.05)
            http2.greet(stream)
            http2.begin(stream, 1, "Call", http2.message(bytes(900_000), 4 * MIB))
    time.sleep(2)


def silent_strangers(episode: Episode) -> None:
    for _ in range(800):
        episode.dial(episode.random.choice([*episode.ways.wamp, episode.ways.grpc]))
    time.sleep(3)


def hoard(episode: Episode) -> None:
    """Subscriptions, testaments, retained events or calls that are never answered."""
    name, peer, text = episode.name(), episode.join(), "x" * 60_000
    match episode.random.randrange(4):
        case 0:
            topics = (f"{name}.{number}.{'.b' * 40}" for number in range(30_000))
            hold(peer, Kind.SUBSCRIBE, [[{"match": "wildcard"}, topic] for topic in topics])
        case 1:
            will: list[object] = [{}, "wamp.session.add_testament", [name, [text], {}]]
            for _ in range(150):
                hold(episode.join(), Kind.CALL, [will] * 15)
        case 2:
            options = {"retain": True, "acknowledge": True}
            for number in range(2000):
                hold(peer, Kind.PUBLISH, [[options, f"{name}.{number}", [text]]])
        case _:
            episode.join(reads=False).register(name)
            repeat(peer, requests(peer, Kind.CALL, [[{}, name, ["x" * 200]]] * 1000), 1)
    time.sleep(1)


def listings(episode: Episode) -> None:
    peer = episode.join(reads=False)
    calls = [[{}, f"wamp.{kind}.list"] for kind in ("session", "subscription", "registration")]
    repeat(peer, requests(peer, Kind.CALL, calls * 100), 1)


MISDEEDS: list[Callable[[Episode], None]] = [
    flood,
    inflated_batches,
    fan_out,
    patterns,
    stalled_readers,
    unread_replies,
    unfinished_messages,
    unfinished_requests,
    silent_strangers,
    hoard,
    listings,
]
