"""Runs the Autobahn WebSocket test suite against an echo server on the router's own framing."""

import argparse
import asyncio
import subprocess
import sys
from collections import Counter

from kosoku import FailureError, run_fuzzingclient
from kosoku._kosoku import CaseResult

from harness.router import TARGET

RUNNER_FAULT = "Strings must be encoded before hashing"
"""What kosoku 0.1.0 raises in a compression case when an echo of valid UTF-8 comes uncompressed.
RFC 7692 allows that, and the router does it where compressing gains nothing."""
SLOW = ["9.*", "12.*", "13.*"]
"""Thousands of large or compressed messages."""
SAMPLE_OF_SLOW = ["9.1.1", "9.2.1", "9.3.4", "12.1.4", "12.2.4", "12.3.11", "13.1.4", "13.4.4"]


async def run(url: str, cases: list[str] | None, without: list[str]) -> list[CaseResult]:
    try:
        return await run_fuzzingclient(url, cases, without, concurrency=4)
    except FailureError as failure:
        return failure.results


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all", action="store_true", help="also run every slow case")
    runs: list[tuple[list[str] | None, list[str]]] = [(None, SLOW), (SAMPLE_OF_SLOW, [])]
    if parser.parse_args().all:
        runs = [(None, [])]
    echo = TARGET / "debug/examples/websocket_echo"
    with subprocess.Popen([echo], stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout
            url = f"ws://{server.stdout.readline().strip()}"
            results = [result for each in runs for result in asyncio.run(run(url, *each))]
        finally:
            server.kill()
    skipped = [result.case_id for result in results if result.result == RUNNER_FAULT]
    judged = [result for result in results if result.case_id not in skipped]
    for result in judged:
        if not result.passed or result.behavior.value == "NON-STRICT":
            print(result.case_id, result.behavior.value, result.behavior_close.value, result.result)
    print(len(judged), "cases:", dict(Counter(result.behavior.value for result in judged)))
    if skipped:
        print(len(skipped), "skipped, because the runner fails on an uncompressed echo:", *skipped)
    return 0 if judged and all(result.passed for result in judged) else 1


if __name__ == "__main__":
    sys.exit(main())
