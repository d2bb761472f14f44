"""The command line of `tests/misbehave`."""

import argparse
import sys
from contextlib import redirect_stdout
from pathlib import Path

import misbehaviour
from harness.builds import release_build
from harness.memory import MIB
from misbehaviour.run import run


def main() -> None:
    parser = argparse.ArgumentParser("tests/misbehave", description=misbehaviour.__doc__)
    add = parser.add_argument
    add("--seconds", type=float, default=600, help="how long it lasts (%(default)s)")
    add("--seed", type=int, default=1, help="decides each client's choices (%(default)s)")
    add("--memory", type=int, default=256, metavar="MIB", help="each node's limit (%(default)s)")
    add("--crosstie", type=Path, metavar="BINARY", help="test this instead of a new release build")
    options = parser.parse_args()
    program = (options.crosstie or release_build("crosstie")).resolve()
    with redirect_stdout(sys.stderr):
        outcome = run(options.seconds, options.seed, options.memory * MIB, program)
    print(*outcome.lines(), sep="\n")
    if max(outcome.peaks.values()) > outcome.limit:
        raise SystemExit("A node passed its memory limit.")


if __name__ == "__main__":
    main()
