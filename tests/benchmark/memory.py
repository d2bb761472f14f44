"""A worker's memory: at its start, for each idle session, and through a soak."""

import re
import subprocess
import time
from collections import deque
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from statistics import median

from benchmark import trial
from benchmark.cases import Trial
from benchmark.servers import Server, Servers
from harness.manifests import Manifests
from harness.memory import raise_open_files
from harness.peer import Kind, Peer
from harness.router import Router

SESSIONS = 15_000
SUBSCRIPTIONS = 100_000
MIB = 1024


def resident_kib(router: Router, kind: str = "VmRSS") -> int:
    status = Path(f"/proc/{router.process.pid}/status").read_text()
    return int(re.findall(rf"{kind}:\s+(\d+)", status)[0])


def idle(servers: Servers) -> list[str]:
    raise_open_files()
    with servers.fresh(Manifests()) as router, ExitStack() as peers:
        start, own = resident_kib(router), resident_kib(router, "RssAnon")
        for number in range(SESSIONS):
            peer = peers.enter_context(closing(Peer.connect(router.web)))
            peer.join().subscribe(f"bench.idle.{number}")
        each = (resident_kib(router) - start) / SESSIONS
    return [
        f"A worker starts with {start / MIB:.1f} MiB resident (target: under 15), of which"
        f" {own / MIB:.1f} is its own and the rest its program's file.",
        f"Each of {SESSIONS:,} idle WebSocket sessions, with a subscription,"
        f" adds {each:.2f} KiB (target: 4 or less).",
    ]


def fit(servers: Servers) -> list[str]:
    """It fails if any session or subscription is refused."""
    raise_open_files()
    with (
        servers.fresh(Manifests(limits={"maxMemoryBytes": 256 << 20})) as router,
        ExitStack() as peers,
        trial.subscribed(router, SUBSCRIPTIONS),
    ):
        for _ in range(SESSIONS):
            peers.enter_context(closing(Peer.connect(router.web))).join()
        charged = router.metric("crosstie_tenant_memory_bytes", pool="held") / (1 << 20)
        resident = resident_kib(router) / MIB
    return [
        f"Under a limit of 256 MiB, {SUBSCRIPTIONS:,} subscriptions and {SESSIONS:,} sessions are"
        f" charged {charged:.0f} MiB, and the worker has {resident:.0f} MiB resident."
    ]


def soak(servers: Servers, generator: Path, seconds: float) -> list[str]:
    """Steady calls, while sessions come and go and five subscribers at a time never read."""
    limits = {"maxMessageBytes": 1 << 20, "maxQueueBytes": 1 << 20}
    samples, sessions = [], 0
    with servers.fresh(Manifests(limits=limits)) as router:
        server = Server([router.process.pid], {"rawsocket": router.raw.port or 0})
        command = trial.command(generator, server, Trial(window=16), seconds)
        publisher, stalled = Peer.connect(router.raw).join(), deque[Peer]()
        with subprocess.Popen(["nice", *command], stdout=subprocess.DEVNULL) as load:
            while load.poll() is None:
                stalled.append(Peer.connect(router.web, receive_buffer=4096).join())
                stalled[-1].subscribe("bench.soak")
                for _ in range(20):
                    sessions += 1
                    with closing(Peer.connect(router.web).join()) as peer, suppress(OSError):
                        peer.subscribe(f"bench.churn.{sessions}.", match="prefix")
                        peer.register(f"bench.churn.{sessions}")
                        peer.request(Kind.CALL, {}, f"bench.churn.{sessions}", ["never answered"])
                    publisher.publish("bench.soak", "x" * (64 << 10))
                if len(stalled) > 5:
                    stalled.popleft().close()
                samples.append(resident_kib(router) / MIB)
                time.sleep(0.2)
        assert load.returncode == 0, "a call was lost or damaged"
        dismissed = router.metric("crosstie_slow_consumers_total")
        for peer in (publisher, *stalled):
            peer.close()
    fifth = len(samples) // 5
    medians = ", ".join(f"{median(samples[n * fifth : (n + 1) * fifth]):.1f}" for n in range(5))
    return [
        f"Through {seconds:.0f} s with {sessions:,} passing sessions and {dismissed:,.0f} dismissed"
        f" slow readers, the median resident memory of each fifth was {medians} MiB,"
        f" and the peak {max(samples):.1f}."
    ]
