"""Services that nobody uses cost no thread and no polling."""

import time
from contextlib import suppress
from pathlib import Path

from harness.gateway import channel
from harness.manifests import transports
from harness.state import messages, services
from harness.waiting import PATIENCE, eventually

COUNT = 200
ROLES = {"writers": ["anonymous"]}


def start(serve, replicas=1, **state):
    tenant = {
        "auth": {"anonymous": {"role": "anonymous"}},
        "state": ROLES | {"serviceBytes": 131072, "maxServices": 1024} | state,
        "artifacts": ROLES,
        "simulation": ROLES,
    }
    listeners = transports("raw") | {"grpc": {"type": "GRPC"}}
    router = serve(
        transports=listeners, tenant=tenant, cluster={"replicas": replicas}, nodes=replicas
    )
    router.await_nodes(replicas)
    return router


def threads(pid):
    return list(Path(f"/proc/{pid}/task").iterdir())


def wake_ups(pid):
    """How often each thread has gone to sleep. Unlike CPU time, load does not raise that."""
    counts = {}
    for thread in threads(pid):
        with suppress(OSError):
            status = (thread / "status").read_text()
            counts[thread] = int(status.split("\nvoluntary_ctxt_switches:")[1].split()[0])
    return counts


def wake_ups_in_a_second(pid):
    before = wake_ups(pid)
    time.sleep(1)
    return sum(count - before.get(thread, 0) for thread, count in wake_ups(pid).items())


def assert_comes_to_rest(pid, threads_at_start):
    assert len(threads(pid)) < threads_at_start + COUNT / 4
    eventually(lambda: wake_ups_in_a_second(pid) < COUNT / 2, "the worker is at rest")


def test_idle_services_cost_no_thread_and_no_polling_even_with_leases(serve, peers):
    router = start(serve, lingerSeconds=3600)
    (peer,) = peers(router.raw, 1)
    before = len(threads(router.process.pid))
    for index in range(COUNT):
        peer.ask("crosstie.state.lock", f"s{index}", "lock", 3_600_000)
    assert router.metric("crosstie_state_services") == COUNT
    assert_comes_to_rest(router.process.pid, before)


def test_idle_mirrors_and_watchers_cost_none_and_still_hear_of_a_write(serve, peers):
    router = start(serve, replicas=2)
    before = {pid: len(threads(pid)) for pid in (router.process.pid, router.node_pid(1))}
    with channel(router.endpoint("grpc", 1)) as connection:
        stub = services.StateStub(connection)
        watches = []
        for index in range(COUNT):
            request = messages.WatchRequest(service=f"s{index}")
            watches.append(stub.Watch(request, timeout=2 * PATIENCE))
            next(watches[-1])
        for pid, count in before.items():
            assert_comes_to_rest(pid, count)

        (peer,) = peers(router.raw, 1)
        peer.ask("crosstie.state.set", "s7", "colour", "red")
        assert [change.name for change in next(watches[7]).changes] == ["colour"]


def test_a_service_goes_once_its_last_lease_is_given_up_or_runs_out(serve, peers):
    router = start(serve, lingerSeconds=0)
    (peer,) = peers(router.raw, 1)
    token = peer.ask("crosstie.state.lock", "long", "lock", 3_600_000)
    peer.ask("crosstie.state.lock", "short", "lock", 1000)
    eventually(lambda: router.metric("crosstie_state_services") == 1, "the short lease is over")
    peer.ask("crosstie.state.unlock", "long", "lock", token)
    eventually(lambda: router.metric("crosstie_state_services") == 0, "the other service is gone")


def test_a_shorter_linger_time_applies_to_services_that_are_idle_already(serve, peers):
    router = start(serve, lingerSeconds=3600)
    (peer,) = peers(router.raw, 1)
    peer.ask("crosstie.state.set", "idle", "colour", "red")
    router.manifests.tenant["state"]["lingerSeconds"] = 0
    router.apply()
    eventually(lambda: router.metric("crosstie_state_services") == 0, "the service is gone")
