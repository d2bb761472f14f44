"""Shared-memory services over WAMP, over gRPC, and from the command line."""

import asyncio
import json
import os
import re
import shlex
import signal
import subprocess
from contextlib import ExitStack, contextmanager

import grpc
import pytest
import yaml
from autobahn.wamp.types import CallOptions

from harness.gateway import channel
from harness.manifests import transports
from harness.peer import Kind
from harness.router import CROSSTIE, ROOT, Router
from harness.session import error_of
from harness.state import messages, services
from harness.tenancy import FORBIDDEN, as_principal, tenancy, with_ticket
from harness.waiting import PATIENCE, eventually

INVALID = "wamp.error.invalid_argument"
_, DEMO, _ = yaml.safe_load_all((ROOT / "examples/all-services.yaml").read_text())
NOBODY = 65534


@pytest.fixture
def start(serve):
    """Serves the example's state settings, with these fields changed."""

    def run(replicas=1, **state):
        listeners = transports("web-tls", "raw") | {"grpc": {"type": "GRPC"}}
        tenant = {"auth": DEMO["spec"]["auth"], "state": DEMO["spec"]["state"] | state}
        router = serve(
            transports=listeners, tenant=tenant, cluster={"replicas": replicas}, nodes=replicas
        )
        router.await_nodes(replicas)
        return router

    return run


@pytest.fixture
def router(start):
    return start()


@pytest.fixture
def command():
    """Starts `crosstie state`. Keywords go to `Popen`, except `node` and `secret`."""
    with ExitStack() as stack:

        def run(router, *arguments, node=0, secret="", **options):
            url = f"http://127.0.0.1:{router.endpoint('grpc', node).port}"
            environment = {**os.environ, "CROSSTIE_GRPC_URL": url, "CROSSTIE_SECRET": secret}
            options |= {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
            process = subprocess.Popen([CROSSTIE, "state", *arguments], env=environment, **options)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield run


def output(process):
    out, err = process.communicate(timeout=PATIENCE)
    assert process.returncode == 0, err
    return out.strip()


def error(process):
    out, err = process.communicate(timeout=PATIENCE)
    assert (process.returncode != 0, out) == (True, "")
    return err


@contextmanager
def stopped(pid):
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


def test_the_manuals_commands_print_what_it_says(router, command):
    session = re.search(r"```console\n(.*?)```", (ROOT / "docs/state.md").read_text(), re.DOTALL)
    steps = session[1].split("$ crosstie state ")[1:]
    assert len(steps) >= 4
    for line, _, expected in (step.partition("\n") for step in steps):
        printed = output(command(router, *shlex.split(line)))
        assert re.sub(r"\d{16}", "V", printed) == re.sub(r"\d{16}", "V", expected.strip())


def test_the_command_line_keeps_json_exact_and_names_what_is_wrong(router, command):
    exact = '{"z": 123456789012345678901234567890, "a": [1.0, "é"]}'
    version = output(command(router, "set", "demo", "a", "\ufeff" + exact + "\r\n"))
    assert output(command(router, "get", "demo", "a")) == exact
    output(command(router, "set", "demo", "a", "-1", "--if-version", version))
    for arguments, cause in [
        (["set", "demo", "a", "2", "--if-version", version], "does not have the version"),
        (["set", "demo", "a", "word"], "text needs quotes"),
        (["get", "demo", "absent"], "has no variable `absent`"),
        (["get", "absent", "a"], "no service `absent`"),
        (["get", "../demo", "a"], "a service's name"),
        (["delete", "absent"], "no service `absent`"),
    ]:
        assert cause in error(command(router, *arguments))
    assert json.loads(output(command(router, "get", "demo", "a", "--with-version")))["value"] == -1

    output(command(router, "create", "made"))
    assert [json.loads(line)["name"] for line in output(command(router, "ls")).split()] == [
        "demo",
        "made",
    ]
    output(command(router, "delete", "made"))


def test_watch_prints_what_there_is_and_then_each_change(router, command):
    output(command(router, "set", "demo", "door/front", '"shut"'))
    watch = command(router, "watch", "demo", "door/", "--count", "3")
    assert json.loads(watch.stdout.readline())["value"] == "shut"
    for arguments in (["add", "demo", "n"], ["add", "--map", "demo", "door/n", "-2"]):
        output(command(router, *arguments))
    output(command(router, "unset", "demo", "door/front"))
    added, deleted = map(json.loads, output(watch).split())
    assert (added["name"], added["value"]) == ("door/n", -2)
    assert deleted == {"name": "door/front", "deleted": True, "version": added["version"] + 1}


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can be another user")
def test_a_client_of_another_user_maps_all_the_same(router, command):
    # By its descriptor, since that user may not be let into the folder.
    with CROSSTIE.open("rb") as program:
        fd = program.fileno()
        options = {"user": NOBODY, "executable": f"/proc/self/fd/{fd}", "pass_fds": [fd]}
        output(command(router, "set", "--map", "demo", "a", "7", **options))
    assert output(command(router, "get", "demo", "a")) == "7"


@pytest.mark.parametrize("serializer", ["json", "cbor"])
async def test_wamp_over_tls_has_every_operation(router, join, serializer):
    session = await join(router.endpoint("web-tls"), serializer)

    def call(procedure, *args, **kwargs):
        return session.call(f"crosstie.state.{procedure}", *args, **kwargs)

    value = {"bytes": b"\x00\xff", "float": 1.0, "large": 2**64 - 1, "none": None, "text": "é"}
    version = await call("set", "demo", "a", value, version=0)
    assert await call("get", "demo", "a") == {"value": value, "version": version}
    assert await call("get", "demo", "absent") is None
    assert await error_of(call("set", "demo", "a", 1, version=0)) == "crosstie.error.conflict"
    assert [await call("increment", "demo", "n", *by) for by in ([], [4])] == [1, 5]

    token = await call("lock", "demo", "leader", 60_000)
    assert await call("lock", "demo", "leader", 60_000) is None
    assert await call("lock", "demo", "leader", 60_000, token) == token
    batch = [
        {"op": "fence", "name": "leader", "token": token},
        {"op": "expect", "name": "a", "version": version},
        {"op": "delete", "name": "a"},
        {"op": "set", "name": "b", "value": None},
        {"op": "add", "name": "n", "amount": -5},
    ]
    applied = await call("apply", "demo", batch)
    assert applied == {"revision": version + 3, "sums": [0]}
    await call("unlock", "demo", "leader", token)
    assert await error_of(call("apply", "demo", batch)) == "crosstie.error.fenced"
    await call("delete", "demo", "n")
    changes = (await call("list", "demo"))["changes"]
    assert changes == {"b": {"value": None, "version": version + 3}}

    assert (await call("service.create", "made", persistent=True))["persistent"]
    assert [each["name"] for each in await call("service.list")] == ["demo", "made"]
    await call("service.delete", "made")
    assert await error_of(call("get", "made", "a")) == "crosstie.error.no_such_service"
    for procedure, args in [
        ("get", ["demo"]),
        ("set", ["demo", "a"]),
        ("set", ["demo", "", 1]),
        ("watch", ["demo"]),
        ("lock", ["demo", "leader", -1]),
        ("apply", ["demo", [{"op": "double", "name": "n"}]]),
    ]:
        assert await error_of(call(procedure, *args)) == INVALID


async def test_a_wamp_watcher_hears_of_mapped_and_grpc_writes_until_it_cancels(
    router, join, command
):
    session, updates = await join(router.endpoint("web-tls")), asyncio.Queue()
    options = CallOptions(on_progress=updates.put_nowait)
    watch = session.call("crosstie.state.watch", "demo", options=options)

    async def changes():
        update = await asyncio.wait_for(updates.get(), PATIENCE)
        return {name: variable["value"] for name, variable in update["changes"].items()}

    assert await changes() == {}
    output(command(router, "set", "--map", "demo", "mapped", "[1]"))
    assert await changes() == {"mapped": [1]}

    deep = b"[" * 125 + b"]" * 125
    operations = [{"name": "raw", "set": b"\xff"}, {"name": "deep", "set": deep}]
    with channel(router.endpoint("grpc")) as opened:
        stub = services.StateStub(opened)
        stub.Apply(messages.ApplyRequest(service="demo", operations=operations), PATIENCE)
        empty = messages.ApplyRequest(service="demo", operations=[{"name": "raw"}])
        assert stub.Apply.future(empty, PATIENCE).code() == grpc.StatusCode.INVALID_ARGUMENT
    assert await changes() == {"raw": b"\xff", "deep": deep}

    await session.call("crosstie.state.set", "demo", "remote", True)
    assert output(command(router, "get", "--map", "demo", "remote")) == "true"
    watch.cancel()
    await asyncio.to_thread(
        eventually, lambda: router.metric("crosstie_state_clients") == 0, "the watch has ended"
    )


def test_a_tenant_without_the_setting_has_no_services(serve, connect):
    assert connect(serve().raw).join().outcome("crosstie.state.get", "demo", "a") == FORBIDDEN


def test_a_tokens_scopes_hold_and_its_end_moves_the_service(connect, command):
    manifests = tenancy(tokens={})
    manifests.tenant["state"] = {"writers": ["admin"], "lingerSeconds": 600}
    with Router(manifests) as router:
        root = as_principal(connect(router.raw), "root")
        root.outcome("crosstie.state.set", "board", "a", 1)
        token = root.outcome("crosstie.token.issue", ["read"])
        secret = token["access_token"]
        reader = with_ticket(connect(router.raw), secret)
        assert reader.outcome("crosstie.state.get", "board", "a")["value"] == 1
        assert reader.outcome("crosstie.state.set", "board", "a", 2) == FORBIDDEN
        assert reader.outcome("crosstie.state.service.delete", "board") == FORBIDDEN

        def moves():
            return router.metric("crosstie_state_moves_total")

        # It may have kept the mapping, and nobody would hear of the token's revocation.
        assert FORBIDDEN in error(command(router, "set", "--map", "board", "a", "2", secret=secret))
        eventually(lambda: moves() == 1, "the service has moved")
        watch = command(router, "watch", "--map", "board", secret=secret)
        assert json.loads(watch.stdout.readline())["value"] == 1
        root.outcome("crosstie.token.revoke", token["id"])
        assert "revoked" in error(watch)
        eventually(lambda: moves() == 2, "the service has moved again")
        reader.close()
        root.close()


def test_a_watcher_that_does_not_read_is_dropped_and_delays_nobody(serve, connect):
    tenant = {"auth": DEMO["spec"]["auth"], "state": {"writers": ["anonymous"]}}
    router = serve(tenant=tenant, limits={"maxMessageBytes": 1 << 17, "maxQueueBytes": 1 << 17})
    writer, sleeper = connect(router.raw).join(), connect(router.raw, receive_buffer=4096).join()
    sleeper.request(Kind.CALL, {"receive_progress": True}, "crosstie.state.watch", ["board"])
    sleeper.expect(Kind.RESULT)

    def is_dropped():
        assert writer.outcome("crosstie.state.set", "board", "a", "x" * 100_000) > 0
        return router.metric("crosstie_state_clients") == 0

    eventually(is_dropped, "the watch has ended")
    sleeper.close()


def test_a_mapped_client_that_stays_stopped_is_dropped_and_attaches_again(serve, command):
    tenant = {"auth": DEMO["spec"]["auth"], "state": DEMO["spec"]["state"]}
    listeners = {"grpc": {"type": "GRPC"}}
    router = serve(transports=listeners, tenant=tenant, limits={"idleTimeoutSeconds": 2})
    watch = command(router, "watch", "--map", "demo")
    assert watch.stderr.readline() == "watching\n"
    with stopped(watch.pid):
        eventually(lambda: router.metric("crosstie_state_clients") == 0, "it is dropped")
    eventually(lambda: router.metric("crosstie_state_clients") == 2, "it is back")


def test_without_its_home_a_worker_reads_its_mirror_and_refuses_writes(start, connect, command):
    router = start(replicas=2)
    second, third = [connect(router.endpoint("raw", 1)).join() for _ in range(2)]
    eventually(lambda: router.metric("crosstie_state_services", 1) == 1, "it is mirrored")
    version = second.outcome("crosstie.state.set", "demo", "a", 1)
    with stopped(router.process.pid):
        assert output(command(router, "get", "--map", "demo", "a", node=1)) == "1"
        third.call("crosstie.state.lock", "demo", "leader", 1000)
        found = second.outcome("crosstie.state.get", "demo", "a")
        assert found == {"value": 1, "version": version, "stale": True}
        assert third.error() == "wamp.error.unavailable"
    eventually(
        lambda: isinstance(second.outcome("crosstie.state.set", "demo", "a", 2), int),
        "it can write",
    )
    assert output(command(router, "get", "demo", "a")) == "2"


def test_a_home_that_lacks_a_service_gets_it_from_a_mirror(start, command):
    router = start(replicas=2, lingerSeconds=0, services=[])
    watch = command(router, "watch", "board", node=1)
    assert watch.stderr.readline() == "watching\n"
    output(command(router, "set", "board", "a", "1"))
    assert json.loads(watch.stdout.readline())["value"] == 1
    with stopped(router.node_pid(1)):
        eventually(lambda: router.metric("crosstie_state_services") == 0, "the home drops it")
    eventually(lambda: router.metric("crosstie_state_services") == 1, "the mirror is back")
    assert output(command(router, "get", "board", "a")) == "1"


def test_a_service_that_was_made_persistent_is_so_when_it_comes_from_a_mirror(start, command):
    router = start(replicas=2, lingerSeconds=0, services=[])
    watch = command(router, "watch", "board", node=1)
    assert watch.stderr.readline() == "watching\n"
    output(command(router, "create", "board"))
    output(command(router, "set", "board", "a", "1"))
    assert json.loads(watch.stdout.readline())["value"] == 1
    snapshot = router.folder / "data/state/default/demo/board.snapshot"
    with stopped(router.node_pid(1)):
        eventually(lambda: router.metric("crosstie_state_clients") == 0, "the mirror is cut off")
        # A namesake that comes and goes leaves the home knowing nothing of the service.
        output(command(router, "delete", "board"))
        output(command(router, "set", "board", "a", "2"))
        eventually(lambda: router.metric("crosstie_state_services") == 0, "the home drops it")
        assert not snapshot.exists()
    eventually(snapshot.exists, "it is saved again")
    assert json.loads(output(command(router, "ls")))["persistent"]


@pytest.mark.parametrize("node", [0, 1], ids=["home", "other"])
def test_a_reader_makes_no_service_but_a_declared_one(start, command, node):
    declared = [{"name": "board"}]
    router = start(replicas=node + 1, readers=["anonymous"], writers=[], services=declared)
    for way in ([], ["--map"]):
        assert "no service `typo`" in error(command(router, "watch", *way, "typo", node=node))
    assert command(router, "watch", "board", node=node).stderr.readline() == "watching\n"
    assert router.metric("crosstie_state_services") == 1


def test_a_name_that_wamp_would_take_for_bytes_is_refused(router):
    with channel(router.endpoint("grpc")) as opened:
        batch = messages.ApplyRequest(service="demo", operations=[{"name": "\0!", "set": b"1"}])
        assert "U+0000" in services.StateStub(opened).Apply.future(batch, PATIENCE).details()


def test_reads_of_an_absent_service_hold_up_no_other_while_a_worker_is_stopped(start):
    router = start(replicas=2)
    with channel(router.endpoint("grpc")) as opened, stopped(router.node_pid(1)):
        stub = services.StateStub(opened)
        # One after another, these would take longer than any of them waits.
        absent = [messages.GetRequest(service=f"absent{n % 25}", name="a") for n in range(50)]
        reads = [stub.Get.future(request, PATIENCE) for request in absent]
        stub.CreateService(messages.CreateServiceRequest(service="fresh"), 10)
        assert {read.code() for read in reads} == {grpc.StatusCode.NOT_FOUND}


def test_unread_resets_are_held_to_a_budget_that_comes_back_when_their_readers_go(router):
    def opening(*options):
        own = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1), *options]
        return grpc.insecure_channel(f"127.0.0.1:{router.endpoint('grpc').port}", own)

    whole = messages.ListRequest(service="large")
    with opening(("grpc.max_receive_message_length", -1)) as opened:
        stub = services.StateStub(opened)
        for number in range(12):
            operations = [{"name": f"v{number}", "set": bytes(1_000_000)}]
            stub.Apply(messages.ApplyRequest(service="large", operations=operations), PATIENCE)
        with opening(("grpc.http2.bdp_probe", 0)) as idle:
            watch = services.StateStub(idle).Watch
            watches = [watch(messages.WatchRequest(service="large")) for _ in range(8)]
            eventually(lambda: router.metric("crosstie_state_clients") == len(watches), "all watch")

            def is_refused():
                code = stub.List.future(whole, PATIENCE).code()
                return code == grpc.StatusCode.RESOURCE_EXHAUSTED

            eventually(is_refused, "the budget is spent")
            assert not stub.List(messages.ListRequest(service="large", prefix="x")).changes
        assert len(stub.List(whole, PATIENCE).changes) == 12
