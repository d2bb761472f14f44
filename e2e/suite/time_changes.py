"""Times a change from the API request to its being in force on three workers. See `e2e/run`."""

import asyncio
import math
import sys
import time
from pathlib import Path

from autobahn.wamp.exception import ApplicationError

import api
from client import join
from faults import operator_pods
from harness.session import Session
from kubectl import PATIENCE, Namespace, allowing, eventually, quickstart, resource

CHANGES = 200
REALMS = 1000
POLL = 0.005
PAUSE = 0.1
"""Seconds between changes, in which the status of the one before is written."""


async def sees(session: Session, allowed: bool) -> None:
    while True:
        try:
            await session.announce("com.example.news")
            if allowed:
                return
        except ApplicationError:
            if not allowed:
                return
        await asyncio.sleep(POLL)


async def measure(server: api.Api, sessions: list[Session]) -> list[float]:
    seconds = []
    for change in range(CHANGES):
        allowed = change % 2 == 1
        roles = [allowing("publish" if allowed else "call")]
        start = time.perf_counter()
        request = asyncio.to_thread(server.patch, "applicationrealms/realm1", roles=roles)
        async with asyncio.timeout(PATIENCE):
            await asyncio.gather(request, *(sees(session, allowed) for session in sessions))
        seconds.append(time.perf_counter() - start)
        await asyncio.sleep(PAUSE)
    return sorted(seconds)


def peak_memory(pod_uid: str) -> float:
    """The highest resident size that an operator pod's process has had, in MiB."""
    for process in Path("/proc").glob("[0-9]*"):
        try:
            is_operator = (process / "cmdline").read_bytes().startswith(b"/crosstie-operator\0")
            if is_operator and pod_uid in (process / "cgroup").read_text():
                return int((process / "status").read_text().split("VmHWM:")[1].split()[0]) / 1024
        except OSError:
            continue
    raise LookupError(f"pod {pod_uid} has no process")


def add_realms(server: api.Api) -> None:
    def all_ready() -> bool:
        realms = server.get("applicationrealms")["items"]
        conditions = (realm["status"].get("conditions", [{}])[0] for realm in realms)
        return all(ready.get("status") == "True" for ready in conditions)

    roles = [allowing("call", "subscribe"), allowing("register", "publish", role="backend")]
    for n in range(1, REALMS):
        server.create(
            resource("ApplicationRealm", f"r{n}", tenantRef={"name": "demo"}, roles=roles)
        )
    eventually(all_ready, "every realm is Ready", every=5)


async def main() -> None:
    app, system = Namespace("default", True), Namespace("crosstie-system", True)
    app.apply(quickstart(replicas=3))
    app.ready()
    sessions = [await join(app, 8081, at=f"pod/main-{n}") for n in range(3)]
    print("| Realms | p50 | p99 | Slowest | Operator's peak memory |\n|---|---|---|---|---|")
    with api.connect(app) as server:
        for realms in (1, REALMS):
            if realms > 1:
                print(f"Creating {realms} realms", file=sys.stderr)
                await asyncio.to_thread(add_realms, server)
            seconds = await measure(server, sessions)
            times = [seconds[math.ceil(share * CHANGES) - 1] for share in (0.5, 0.99, 1)]
            memory = max(peak_memory(pod["metadata"]["uid"]) for pod in operator_pods(system))
            cells = [realms, *(f"{each * 1000:.0f} ms" for each in times), f"{memory:.0f} MiB"]
            print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    asyncio.run(main())
