"""One run, from starting the cluster to its verdict."""

from dataclasses import dataclass
from pathlib import Path

from harness.memory import MIB, cap, peak_bytes, raise_open_files
from harness.router import CROSSTIE, Router
from misbehaviour.bystanders import Bystanders
from misbehaviour.mob import mob
from misbehaviour.stage import Ways, manifests

NODES = ["worker 0", "worker 1", "proxy"]
CAUSES = ["unread_output", "unfinished_input", "no_login", "memory_limit"]


@dataclass(frozen=True)
class Outcome:
    limit: int
    peaks: dict[str, int]
    """The most bytes that each node has held."""
    episodes: dict[str, int]
    steps: dict[str, int]
    slowest: dict[str, float]
    evictions: dict[str, float]

    def lines(self) -> list[str]:
        return [
            *(
                f"{node}: {peak / MIB:.0f} of {self.limit // MIB} MiB"
                for node, peak in self.peaks.items()
            ),
            *(f"{name}: {count} episodes" for name, count in self.episodes.items()),
            *(f"ended for {cause}: {count:.0f}" for cause, count in self.evictions.items()),
            *(
                f"{name}: {count} without a failure, the slowest in {self.slowest[name]:.3f} s"
                for name, count in self.steps.items()
            ),
        ]


def run(seconds: float, seed: int, memory: int, program: Path = CROSSTIE) -> Outcome:
    """Raises if a well-behaved client comes to harm."""
    raise_open_files()
    served = manifests(memory, {"replicas": 2, "proxy": {"replicas": 1}})
    with Router(served, threads=2, nodes=len(NODES), program=program) as router:
        router.await_nodes(len(NODES))
        pids = [router.process.pid, *map(router.node_pid, range(1, len(NODES)))]
        for pid in pids:
            cap(pid, 8 * memory)
        ways = Ways.into(router, len(NODES))
        with Bystanders(router, ways, seed) as bystanders:
            bystanders.start()
            with mob(ways, seed, seconds) as episodes:
                bystanders.await_failure(seconds)

        def evictions(cause: str) -> float:
            nodes = range(len(NODES))
            return sum(router.metric("crosstie_evictions_total", at, cause=cause) for at in nodes)

        return Outcome(
            limit=memory,
            peaks=dict(zip(NODES, map(peak_bytes, pids), strict=True)),
            episodes=episodes(),
            steps=bystanders.steps,
            slowest=bystanders.slowest,
            evictions={cause: evictions(cause) for cause in CAUSES},
        )
