"""The command line of `tests/bench`."""

import argparse
import json
import os
import subprocess
import sys
from contextlib import ExitStack
from fnmatch import fnmatch
from pathlib import Path

import benchmark
from benchmark.cases import CASES, Case
from benchmark.report import Sample, table
from benchmark.servers import CONFIGURE, Server, running

ROOT = Path(__file__).resolve().parents[2]


def main() -> None:
    options = parse_options()
    cores = sorted(os.sched_getaffinity(0))
    if len(cores) < 2:
        raise SystemExit("The benchmark needs two cores: one for the server and one for the load.")
    load_core, server_core = cores[0], cores[-1]

    generator = release_build("crosstie-load")
    programs = {name: program(name, options) for name in options.servers}
    os.sched_setaffinity(0, {load_core})

    results: dict[Case, dict[str, list[Sample]]] = {
        case: {name: [] for name in programs} for case in options.cases
    }
    with ExitStack() as stack:
        servers = [
            (name, stack.enter_context(running(name, path, server_core)))
            for name, path in programs.items()
        ]
        for repeat in range(options.repeats):
            print(f"Round {repeat + 1} of {options.repeats}", file=sys.stderr)
            for case in options.cases:
                for name, server in servers:
                    results[case][name].append(measure(generator, name, server, case, options))
            # No server always runs in the wake of the same other.
            servers.reverse()

    print(table(results, list(programs)))
    print(
        f"\nServer CPU time and rate for {options.serializer} over {options.transport}: the median"
        f" of {options.repeats} runs of {options.duration:g} s, ± the median deviation."
    )


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "tests/bench",
        description=benchmark.__doc__,
        epilog="cases: " + " ".join(case.name for case in CASES),
    )
    add = parser.add_argument
    add("-s", "--servers", type=server_names, default="crosstie,nats,crossbar", help="%(default)s")
    add("-c", "--cases", type=matching_cases, default="*", help="such as 'call-*,event-50-64b'")
    add("-t", "--transport", choices=["rawsocket", "websocket"], default="rawsocket")
    add("--serializer", choices=["msgpack", "json", "cbor"], default="msgpack")
    add("-d", "--duration", type=float, default=1.0, help="seconds in each run (%(default)s)")
    add("-r", "--repeats", type=int, default=5, help="runs of each case (%(default)s)")
    add("--crosstie", type=Path, metavar="BINARY", help="measure this instead of a new build")
    add(
        "--nats-fixed-inbox",
        action="store_true",
        help="give all NATS requests one reply subject, rather than one each as its clients do",
    )
    options = parser.parse_args()
    if options.repeats < 1 or options.duration <= 0:
        parser.error("--repeats and --duration must be positive")
    return options


def server_names(text: str) -> list[str]:
    known = {name.lower(): name for name in CONFIGURE}
    try:
        return [known[name] for name in text.lower().split(",")]
    except KeyError as unknown:
        raise argparse.ArgumentTypeError(f"{unknown} is not one of {', '.join(known)}") from None


def matching_cases(text: str) -> list[Case]:
    patterns = text.split(",")
    for pattern in patterns:
        if not any(fnmatch(case.name, pattern) for case in CASES):
            raise argparse.ArgumentTypeError(f"no case matches {pattern!r}; --help lists them")
    return [case for case in CASES if any(fnmatch(case.name, pattern) for pattern in patterns)]


def program(server: str, options: argparse.Namespace) -> Path:
    if server != "Crosstie":
        return Path(output_of([ROOT / "tests/tools", server.lower()]).strip())
    given: Path | None = options.crosstie
    return given.resolve() if given else release_build("crosstie")


def release_build(package: str) -> Path:
    output = output_of(
        [
            *("cargo", "build", "--release", "--manifest-path", ROOT / "Cargo.toml"),
            *("--package", package, "--message-format", "json-render-diagnostics"),
        ]
    )
    artifacts = (json.loads(line).get("executable") for line in output.splitlines())
    return Path(next(filter(None, artifacts)))


def measure(
    generator: Path, name: str, server: Server, case: Case, options: argparse.Namespace
) -> Sample:
    websocket = options.transport == "websocket"
    nats = "nats-fixed-inbox" if options.nats_fixed_inbox else "nats"
    settings = {
        "port": server.ports.websocket if websocket else server.ports.plain,
        "pid": server.pid,
        "protocol": nats if name == "NATS" else options.serializer,
        "websocket": str(websocket).lower(),
        "subscribers": case.subscribers,
        "size": case.size,
        "window": case.window,
        "batch": case.batch,
        "warm-up": options.duration / 5,
        "duration": options.duration,
    }
    arguments = (f"{key}={value}" for key, value in settings.items())
    return Sample(**json.loads(output_of([generator, *arguments], f"{case.name} on {name}")))


def output_of(command: list[str | Path], what: str | None = None) -> str:
    finished = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False)
    if finished.returncode != 0:
        raise SystemExit(f"Failed: {what or ' '.join(map(str, command))}")
    return finished.stdout


if __name__ == "__main__":
    main()
