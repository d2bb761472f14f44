"""The command line of `tests/bench`."""

import argparse
import os
import sys
from contextlib import ExitStack
from fnmatch import fnmatch
from pathlib import Path

import benchmark
from benchmark import memory, trial
from benchmark.cases import CASES, Case, Trial
from benchmark.chart import chart
from benchmark.report import Result, table
from benchmark.servers import Servers
from harness.builds import release_build

NAMES = [*(case.name for case in CASES), "memory"]


def main() -> None:
    options = parse_options()
    cores = sorted(os.sched_getaffinity(0))
    if len(cores) < 2:
        raise SystemExit("The benchmark needs two cores: one for the server and one for the load.")
    generator = options.generator or release_build("crosstie-load")
    crosstie = options.crosstie or release_build("crosstie")
    os.sched_setaffinity(0, cores[:1])

    with ExitStack() as stack:
        servers = Servers(stack, crosstie.resolve(), generator, cores)
        if options.soak:
            return print(*memory.soak(servers, generator, options.soak))
        if cases := [case for case in CASES if case.name in options.cases]:
            results = compare(cases, servers, generator, options)
            print(table(results))
            runs = f"{options.repeats} runs of {options.duration:g} s"
            print(f"\nThe median of {runs}, ± the median deviation.")
            if options.chart:
                options.chart.write_text(chart(results))
        if "memory" in options.cases:
            print(*memory.idle(servers), *memory.fit(servers), sep="\n")


def compare(
    cases: list[Case], servers: Servers, generator: Path, options: argparse.Namespace
) -> list[Result]:
    samples: dict[Trial, list[trial.Sample]] = {
        side: [] for case in cases for side in (case.ours, case.theirs)
    }
    order = list(samples)
    for repeat in range(options.repeats):
        print(f"Round {repeat + 1} of {options.repeats}", file=sys.stderr)
        for each in order:
            samples[each].append(
                trial.run(generator, servers.get(each.server), each, options.duration)
            )
        # No trial always runs in the wake of the same other.
        order.reverse()
    return [
        Result(
            case,
            *(
                [sample.microseconds(case.measure) for sample in samples[side]]
                for side in (case.ours, case.theirs)
            ),
        )
        for case in cases
    ]


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "tests/bench", description=benchmark.__doc__, epilog="cases: " + " ".join(NAMES)
    )
    add = parser.add_argument
    add("-c", "--cases", type=matching_names, default="*", help="such as 'nats-*,latency-*'")
    add("-d", "--duration", type=float, default=1.0, help="seconds in each run (%(default)s)")
    add("-r", "--repeats", type=int, default=5, help="runs of each case (%(default)s)")
    add("--chart", type=Path, metavar="FILE", help="also draw the cases against NATS, as SVG")
    add("--soak", type=float, metavar="SECONDS", help="instead, watch memory under churn")
    add("--crosstie", type=Path, metavar="BINARY", help="measure this instead of a new build")
    add("--generator", type=Path, metavar="BINARY", help="the same, for crosstie-load")
    options = parser.parse_args()
    if options.repeats < 1 or options.duration <= 0:
        parser.error("--repeats and --duration must be positive")
    if options.chart and not any(name.startswith("nats-event") for name in options.cases):
        parser.error("--chart needs the cases against NATS")
    return options


def matching_names(text: str) -> list[str]:
    patterns = text.split(",")
    for pattern in patterns:
        if not any(fnmatch(name, pattern) for name in NAMES):
            raise argparse.ArgumentTypeError(f"no case matches {pattern!r}; --help lists them")
    return [name for name in NAMES if any(fnmatch(name, pattern) for pattern in patterns)]


if __name__ == "__main__":
    main()
