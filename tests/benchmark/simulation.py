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
LOOSER = 0.1, 10.0
"""The share of remote events, and the lookahead, of a model that needs fewer promises."""
ROUNDS = 7


def simpy_rate(with_processes: bool, until: float = 60) -> float:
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


def crosstie_rate(processes: int, remote: float = REMOTE, lookahead: float = LOOKAHEAD) -> float:
    """Events for each second of the clock, with setting up and the trace's checksums."""
    model = {"nodes": NODES, "population": POPULATION, "remote": remote, "lookahead": lookahead}
    options = {**model, "mean": MEAN, "until": 1500 * (lookahead + MEAN), "processes": processes}
    command = [str(PHOLD), *(f"--{name}={value}" for name, value in options.items())]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as run:
        time.sleep(0.01)
        copies = Path(f"/proc/{run.pid}/task/{run.pid}/children").read_text().split()
        # A core for each, since a busy kernel may leave both on one.
        for core, pid in zip(sorted(os.sched_getaffinity(0)), [run.pid, *copies], strict=False):
            for thread in os.listdir(f"/proc/{pid}/task"):
                os.sched_setaffinity(int(thread), {core})
        return float(re.findall(rb"(\d+) a second", run.communicate()[1])[-1])


def main() -> None:
    cargo = ["--locked", "--package", "crosstie-sim"]
    build = ["cargo", "build", "--release", *cargo, "--example=phold", "--bench=transports"]
    subprocess.run(build, cwd=ROOT, check=True)
    cases: dict[str, Callable[[], float]] = {
        "SimPy, processes": lambda: simpy_rate(with_processes=True),
        "SimPy, callbacks": lambda: simpy_rate(with_processes=False),
        "1 process": lambda: crosstie_rate(1),
        "2 processes": lambda: crosstie_rate(2),
        "1 process, looser": lambda: crosstie_rate(1, *LOOSER),
        "2 processes, looser": lambda: crosstie_rate(2, *LOOSER),
    }
    rounds = [{name: case() for name, case in cases.items()} for _ in range(ROUNDS)]
    rates = {name: median(each[name] for each in rounds) for name in cases}
    print(f"{f'PHOLD, median of {ROUNDS}':32}{'events/s':>12}")
    for name, rate in rates.items():
        print(f"{name:32}{rate:12.0f}")
    peer = max(rates["SimPy, processes"], rates["SimPy, callbacks"])
    print(f"1 process is {rates['1 process'] / peer:.1f}× the faster SimPy")
    for model in ("", ", looser"):
        ratios = sorted(each[f"2 processes{model}"] / each[f"1 process{model}"] for each in rounds)
        print(f"2 processes{model}: {median(ratios):.2f}× ({ratios[0]:.2f} to {ratios[-1]:.2f})")
    print(f"load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores\n", flush=True)
    subprocess.run(
        ["cargo", "bench", "--quiet", *cargo, "--bench=transports"], cwd=ROOT, check=True
    )


if __name__ == "__main__":
    main()
