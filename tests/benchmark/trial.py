"""Runs the load generator once, with whatever else the trial has going on."""

import json
import struct
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from socket import SHUT_RDWR, SO_LINGER, SOL_SOCKET
from threading import Thread

from benchmark.cases import Trial
from benchmark.servers import FLOOD_QUOTA, Server
from harness.certificates import AUTHORITY
from harness.peer import Kind, Peer
from harness.router import Router
from harness.waiting import eventually
from misbehaviour.mob import mob
from misbehaviour.stage import Ways


@dataclass(frozen=True)
class Sample:
    messages: int
    seconds: float
    cpu_ns: int
    p50_ns: int
    p99_ns: int

    def microseconds(self, measure: str) -> float:
        return {"cpu": self.cpu_ns / self.messages, "p50": self.p50_ns, "p99": self.p99_ns}[
            measure
        ] / 1000


def command(generator: Path, server: Server, trial: Trial, seconds: float) -> list[str]:
    protocol = {"NATS": "nats", "NATS pair": "nats", "Relay": "bare"}.get(trial.server)
    settings = {
        "port": server.ports[trial.transport],
        "far-port": server.ports.get("far"),
        "pids": ",".join(map(str, server.pids)),
        "protocol": protocol if protocol and trial.serializer == "msgpack" else trial.serializer,
        "far-protocol": trial.far_serializer,
        "websocket": str(trial.transport == "websocket").lower(),
        "subscribers": trial.subscribers,
        "groups": trial.groups,
        "realms": trial.realms,
        "size": trial.size,
        "window": trial.window,
        "batch": trial.window // 4 if trial.subscribers else 1,
        "rate": trial.rate,
        "warm-up": min(seconds / 5, 1),
        "duration": seconds,
    }
    if server.router and trial.transport == "tls":
        settings["ca"] = str(ca := server.router.folder / "ca.pem")
        ca.write_text(AUTHORITY.pem)
    return [
        str(generator),
        *(f"{name}={value}" for name, value in settings.items() if value is not None),
    ]


def run(generator: Path, server: Server, trial: Trial, seconds: float) -> Sample:
    with ExitStack() as others:
        if server.router and trial.subscriptions:
            others.enter_context(subscribed(server.router, trial.subscriptions))
        if server.router and trial.flood:
            others.enter_context(flooding(server.router))
        if server.router and trial.mob:
            others.enter_context(misbehaving(server.router, seconds))
        return Sample(
            **json.loads(subprocess.check_output(command(generator, server, trial, seconds)))
        )


@contextmanager
def subscribed(router: Router, count: int) -> Iterator[None]:
    """A third each of exact, prefix and wildcard subscriptions, beside the workload's topic."""
    forms = [
        ("exact", "bench.other{}"),
        ("prefix", "bench.prefix{}."),
        ("wildcard", "bench..tail{}"),
    ]
    with closing(Peer.connect(router.raw).join()) as holder:
        for first in range(0, count, 1000):
            for number in range(first, first + 1000):
                match, form = forms[number % 3]
                holder.request(Kind.SUBSCRIBE, {"match": match}, form.format(number))
            for _ in range(1000):
                holder.expect(Kind.SUBSCRIBED)
        yield
        holder.send(Kind.GOODBYE, {}, "wamp.close.normal")
        holder.expect(Kind.GOODBYE)


@contextmanager
def misbehaving(router: Router, seconds: float) -> Iterator[None]:
    warm_up = 3
    with mob(Ways.into(router), seed=1, seconds=seconds + warm_up + 5):
        time.sleep(warm_up)
        yield
    eventually(lambda: router.metric("crosstie_connections") == 0, "the mob has gone")


@contextmanager
def flooding(router: Router) -> Iterator[None]:
    """It offers ten times the quota, and waits whenever the router will take no more."""
    publisher, subscriber = (Peer.connect(router.raw, "msgpack").join("noisy") for _ in range(2))
    subscriber.subscribe("bench.flood")
    event = publisher.wire.frame(publisher.encode([Kind.PUBLISH, 1, {}, "bench.flood", ["x" * 64]]))

    def publish() -> None:
        with suppress(OSError):
            while True:
                publisher.wire.write(event * FLOOD_QUOTA)
                time.sleep(0.1)

    def drain() -> None:
        with suppress(OSError):
            while subscriber.wire.stream.recv(1 << 20):
                time.sleep(0.05)

    threads = [Thread(target=work) for work in (publish, drain)]
    for thread in threads:
        thread.start()
    # Past the burst that a quota allows.
    time.sleep(0.3)
    try:
        yield
    finally:
        for peer, thread in zip((publisher, subscriber), threads, strict=True):
            peer.wire.stream.setsockopt(SOL_SOCKET, SO_LINGER, struct.pack("ii", 1, 0))
            peer.wire.stream.shutdown(SHUT_RDWR)
            thread.join()
            peer.close()
        eventually(lambda: router.metric("crosstie_sessions", realm="noisy") == 0, "the flood ends")
