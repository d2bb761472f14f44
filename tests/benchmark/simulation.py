"""PHOLD on Crosstie and on SimPy, then the transports' rates. `tests/bench simulation` runs it."""

import os
import re
import subprocess
import time
from collections.abc import Callable, Generator
from pathlib import Path
from random import Random
from statistics import median

import simpy

ROOT = Path(__file__).resolve().parents[2]
PHOLD = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")) / "release/examples/phold"
NODES, POPULATION, REMOTE, LOOKAHEAD, MEAN = 16, 256, 0.25, 1.0, 1.0
ROUNDS = 5


def simpy_rate(with_processes: bool, until: float = 100) -> float:
    """Events for each second of CPU. An event is a process's timeout, or a bare callback."""
    environment, events = simpy.Environment(), [0] * NODES
    randoms = [Random(node) for node in range(NODES)]

    def pass_on(node: int) -> simpy.Timeout:
        random = randoms[node].random
        target = int(random() * NODES) if random() < REMOTE else node
        return environment.timeout(LOOKAHEAD + randoms[node].expovariate(1 / MEAN), target)

    def process(node: int) -> Generator[simpy.Event, int, None]:
        while True:
            node = yield pass_on(node)
            events[node] += 1

    def callback(event: simpy.Event) -> None:
        node: int = event._value
        events[node] += 1
        pass_on(node).callbacks.append(callback)

    start = time.process_time()
    for node in [*range(NODES)] * POPULATION:
        if with_processes:
            environment.process(process(node))
        else:
            pass_on(node).callbacks.append(callback)
    environment.run(until)
    return sum(events) / (time.process_time() - start)


def crosstie_rate(*placement: str) -> float:
    """Events for each second of the clock, with setting up and the trace's checksums."""
    model = {"nodes": NODES, "population": POPULATION, "remote": REMOTE, "lookahead": LOOKAHEAD}
    options = [f"--{name}={value}" for name, value in {**model, "mean": MEAN}.items()]
    command = [str(PHOLD), "--until=4000", *options, *placement]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return float(re.findall(r"(\d+) a second", done.stderr)[-1])


def main() -> None:
    cargo = ["--locked", "--package", "crosstie-sim"]
    build = ["cargo", "build", "--release", *cargo, "--example=phold", "--bench=transports"]
    subprocess.run(build, cwd=ROOT, check=True)
    cases: dict[str, Callable[[], float]] = {
        "SimPy, processes": lambda: simpy_rate(with_processes=True),
        "SimPy, callbacks": lambda: simpy_rate(with_processes=False),
        "Crosstie, 1 thread": crosstie_rate,
        "Crosstie, 2 threads": lambda: crosstie_rate("--threads=2"),
        "Crosstie, 2 processes": lambda: crosstie_rate("--processes=2"),
    }
    rounds = [{name: case() for name, case in cases.items()} for _ in range(ROUNDS)]
    rates = {name: median(each[name] for each in rounds) for name in cases}
    peer = max(rates["SimPy, processes"], rates["SimPy, callbacks"])
    print(f"{f'PHOLD, median of {ROUNDS}':32}{'events/s':>12}{'× SimPy':>12}{'× 1 thread':>12}")
    for name, rate in rates.items():
        print(f"{name:32}{rate:12.0f}{rate / peer:12.2f}{rate / rates['Crosstie, 1 thread']:12.2f}")
    print(f"load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores\n", flush=True)
    subprocess.run(
        ["cargo", "bench", "--quiet", *cargo, "--bench=transports"], cwd=ROOT, check=True
    )


if __name__ == "__main__":
    main()
