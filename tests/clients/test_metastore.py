"""The simulation's services in a worker: roles, scopes, quotas, tenants, and the command line."""

import resource
import subprocess
from functools import partial

import grpc
import pytest
from grpc import StatusCode as Code

from harness.endpoint import HOST
from harness.gateway import channel
from harness.router import CROSSTIE, Router
from harness.simulation import Program, messages, services
from harness.tenancy import as_principal, basic, rival, tenancy, ticket_of
from harness.waiting import PATIENCE, eventually


def login(authid, tenant="demo", ticket=None):
    credential = basic(authid, ticket_of(ticket or authid))
    return [("crosstie-tenant", tenant), ("authorization", credential)]


ROOT, JOE, RIVAL = login("root"), login("joe"), login("root", "rival", "rival")


@pytest.fixture
def router():
    served = tenancy({"replicas": 2}, tokens={})
    served.tenant["simulation"] = {"readers": ["user"], "writers": ["admin"]}
    served.others = rival()
    served.others[0]["spec"]["simulation"] = {"writers": ["admin"]}
    with Router(served, nodes=2) as started:
        started.await_nodes(2)
        yield started


@pytest.fixture(params=[0, 1], ids=["home", "other"])
def opened(request, router):
    with channel(router.endpoint("grpc", request.param)) as opened:
        yield opened


def call(opened, method, metadata, **fields):
    request = getattr(messages, f"{method}Request")(**fields)
    return getattr(services.MetastoreStub(opened), method)(request, PATIENCE, metadata)


def code(attempt):
    try:
        answer = attempt()
        if isinstance(answer, grpc.Call):
            list(answer)
    except grpc.RpcError as error:
        return error.code()
    return Code.OK


def exchange(opened, metadata, *requests, server="a/0/0"):
    join = {"replication": "r1", "server": server, "lane": messages.LANE_EVENTS}
    sent = [messages.ExchangeRequest(**each) for each in ({"join": join}, *requests)]
    return services.TransportStub(opened).Exchange(iter(sent), PATIENCE, metadata)


def test_writing_takes_the_role_and_the_scope(router, opened, connect):
    token = as_principal(connect(router.raw), "root").outcome("crosstie.token.issue", ["read"])
    narrow = [("crosstie-tenant", "demo"), ("authorization", f"Bearer {token['access_token']}")]
    for who, expected in [(ROOT, Code.OK), (JOE, Code.PERMISSION_DENIED)]:
        for attempt in [
            lambda who=who: call(opened, "Set", who, path="key", value=b"1"),
            lambda who=who: call(opened, "Delete", who, path="other"),
            lambda who=who: call(opened, "Enqueue", who, path="queue", value=b"1"),
            lambda who=who: call(opened, "Dequeue", who, path="queue"),
            lambda who=who: exchange(opened, who, {"leave": {}}),
        ]:
            assert code(attempt) == expected
    assert call(opened, "Get", JOE, path="key").value == b"1"
    with channel(router.endpoint("grpc")) as home:
        assert call(home, "List", narrow).names == ["key", "queue"]
        assert code(lambda: call(home, "Delete", narrow, path="key")) == Code.PERMISSION_DENIED


def test_the_store_goes_on_after_a_write_that_the_disk_refused(request, monkeypatch):
    # The router then ignores SIGXFSZ, as Python does.
    monkeypatch.setattr(subprocess, "Popen", partial(subprocess.Popen, restore_signals=False))
    router = request.getfixturevalue("router")
    pid, limit, value = router.process.pid, resource.RLIMIT_FSIZE, b"1" * 500_000
    with channel(router.endpoint("grpc")) as home:
        call(home, "Set", ROOT, path="key", value=b"1")
        before = resource.prlimit(pid, limit)
        resource.prlimit(pid, limit, (3 << 20, before[1]))
        with pytest.raises(grpc.RpcError, match="too large"):
            for number in range(20):
                call(home, "Set", ROOT, path=f"large/{number}", value=value)
        assert call(home, "Get", ROOT, path="key").value == b"1"
        resource.prlimit(pid, limit, before)
        call(home, "Set", ROOT, path="after", value=value)
        assert call(home, "Get", ROOT, path="after").value == value


def test_tenants_see_nothing_of_each_other(opened):
    call(opened, "Set", ROOT, path="key", value=b"1")
    assert call(opened, "List", RIVAL).names == []
    assert code(lambda: call(opened, "Get", RIVAL, path="../demo/key")) == Code.INVALID_ARGUMENT
    # Without a leave, it is remembered as away.
    assert code(lambda: exchange(opened, ROOT)) == Code.CANCELLED

    def heard(who):
        responses = exchange(opened, who, {"leave": {}}, server="b/0/0")
        return [response.presence.server for response in responses]

    assert (heard(RIVAL), heard(ROOT)) == (["b/0/0"], ["a/0/0", "b/0/0"])


def test_a_watch_ends_when_its_role_is_taken_away_and_all_ends_when_it_is_switched_off(
    router, opened
):
    watches = [call(opened, "Watch", who, path="key") for who in (JOE, ROOT)]
    assert [next(watch).value for watch in watches] == [b"", b""]
    router.manifests.tenant["simulation"]["readers"] = []
    router.apply()
    assert code(lambda: watches[0]) == Code.PERMISSION_DENIED
    call(opened, "Set", ROOT, path="key", value=b"1")
    assert next(watches[1]).value == b"1"

    settings = router.manifests.tenant.pop("simulation")
    router.apply()
    assert code(lambda: watches[1]) == Code.FAILED_PRECONDITION
    router.manifests.tenant["simulation"] = settings
    router.apply()
    eventually(lambda: code(lambda: call(opened, "List", ROOT)) == Code.OK, "it is on again")
    assert call(opened, "Get", ROOT, path="key").value == b"1"


def test_what_is_too_large_is_refused_for_good(opened):
    batch = {"peer": "b/0/0", "number": 1, "envelopes": bytes(9 << 20)}
    assert code(lambda: exchange(opened, ROOT, {"batch": batch})) == Code.OUT_OF_RANGE
    value = bytes((512 << 10) + 1)
    assert code(lambda: call(opened, "Set", ROOT, path="a", value=value)) == Code.INVALID_ARGUMENT


def open_router(serve, **quotas):
    tenant = {"auth": {"anonymous": {"role": "anonymous"}}, "quotas": quotas}
    tenant["simulation"] = {"writers": ["anonymous"]}
    router = serve(transports={"grpc": {"type": "GRPC"}}, tenant=tenant)
    return router, f"--grpc-url=http://{HOST}:{router.endpoint('grpc').port}"


def metastore(*arguments):
    done = subprocess.run([CROSSTIE, "metastore", *arguments], capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


def test_stored_bytes_count_against_the_quota_after_a_crash_too(serve):
    router, url = open_router(serve, storedBytes=1500)
    value = f'"{"x" * 1000}"'
    assert metastore(url, "set", "a", value) == (0, "")
    router.restart()
    eventually(lambda: router.metric("crosstie_tenant_usage", quota="storedBytes") > 1000, "known")
    status, said = metastore(url, "set", "b", value)
    assert status == 1 and "quota of stored bytes" in said
    assert metastore(url, "rm", "a") == metastore(url, "set", "b", value) == (0, "")


def test_a_run_above_the_rate_of_messages_is_slowed_and_loses_nothing(serve):
    router, url = open_router(serve, messagesPerSecond=15)
    model = "phold", "--population=8", "--until=30", url
    with (
        Program(*model) as alone,
        Program(*model, "--host=a", "--servers=a/0/0,b/0/0", "--gather") as first,
        Program(*model, "--host=b") as second,
    ):
        assert second.output() and first.output() == alone.output()
    assert router.metric("crosstie_simulation_batches_total") > 2 * 15


def test_the_command_line_sets_gets_lists_watches_and_removes(serve):
    _, url = open_router(serve)
    command = [CROSSTIE, "metastore", url, "watch", "a/b"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as watch:
        try:
            assert watch.stdout.readline() == "\n"
            assert metastore(url, "set", "a/b", "-1") == (0, "")
            assert watch.stdout.readline() == "-1\n"
        finally:
            watch.kill()
    assert (metastore(url, "get", "a/b"), metastore(url, "ls")) == ((0, "-1\n"), (0, "a\n"))
    assert metastore(url, "set", "a/b", "{")[1].startswith("the value is not JSON")
    assert metastore(url, "rm", "a") == (0, "")
    assert metastore(url, "get", "a/b") == (1, "`a/b` has no value\n")
