"""The simulation's examples, as real processes: alone, over shared memory and through workers."""

import json
import os
import re
import signal
import statistics
import subprocess
import sys
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from harness.certificates import AUTHORITY
from harness.endpoint import HOST
from harness.manifests import TLS
from harness.router import CROSSTIE, ROOT, Router
from harness.simulation import EXAMPLES, Cutter, Program
from harness.tenancy import as_principal, tenancy
from harness.waiting import eventually

PHOLD = ("phold", "--seed=7", "--population=16", "--until=100")
ENDLESS = ("phold", "--population=16", "--until=1e9")
QUEUES = ("queues", "--seed=7", "--until=5000")
OPEN = {"auth": {"anonymous": {"role": "anonymous"}}, "simulation": {"writers": ["anonymous"]}}
GRPC = {"grpc": {"type": "GRPC"}}


@pytest.fixture
def start():
    with ExitStack() as programs:
        yield lambda *command, **options: programs.enter_context(Program(*command, **options))


@pytest.fixture
def router(serve):
    return serve(transports=GRPC, tenant=OPEN)


@pytest.fixture
def cluster(serve):
    router = serve(transports=GRPC, tenant=OPEN, cluster={"replicas": 2}, nodes=2)
    router.await_nodes(2)
    return router


def url(router, node=0):
    return f"--grpc-url=http://{HOST}:{router.endpoint('grpc', node).port}"


def merged(*files):
    """Each simproc's lines are in one file, in their order."""
    lines = [line for file in files for line in file.read_text().splitlines(keepends=True)]
    return "".join(sorted(lines, key=lambda line: line.split()[0]))


def copies(program):
    pid = program.process.pid
    return [int(child) for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


def is_running(pid):
    try:
        return "\nState:\tZ" not in Path(f"/proc/{pid}/status").read_text()
    except OSError:
        return False


def start_team(start):
    """An endless run on two processes, once they have exchanged their segments."""
    leader = start(*ENDLESS, "--processes=2")
    (copy,) = eventually(lambda: copies(leader), "the copy has started")
    for pid in (leader.process.pid, copy):
        maps = Path(f"/proc/{pid}/maps")
        eventually(lambda maps=maps: maps.read_text().count("memfd:crosstie") >= 2, "it has both")
    return leader, copy


@pytest.mark.parametrize("model", [PHOLD, QUEUES], ids=["phold", "queues"])
def test_the_trace_is_the_same_on_any_threads_and_processes(start, tmp_path, model):
    seen = set()
    for processes, threads in [(1, 1), (1, 3), (2, 1), (3, 2), (20, 1)]:
        trace = tmp_path / f"{processes}-{threads}"
        run = start(*model, f"--processes={processes}", f"--threads={threads}", f"--trace={trace}")
        seen.add((tuple(run.output()), trace.read_bytes()))
    ((output, trace),) = seen
    assert re.fullmatch("[0-9a-f]{64}", output[-1]) and trace.count(b"\n") > 10_000


def test_a_seed_keeps_its_digest_from_release_to_release(start):
    assert (
        start(*PHOLD).output()[-1]
        == "24cab4de31117d87a116f50c928f025fd634f07db35782fecdd1ef7901bd1a19"
    )


def test_a_line_of_mm1_queues_agrees_with_its_formula(start):
    def time_in_line(replication):
        run = start("queues", "--until=20000", "--processes=2", f"--replication={replication}")
        return float(dict(line.split() for line in run.output()[:-1])["time"])

    times = [time_in_line(f"r{number}") for number in range(10)]
    error = statistics.stdev(times) / len(times) ** 0.5
    theory = 1 / (2 - 1) + 1 / (1.5 - 1) + 1 / (3 - 1)
    assert abs(statistics.mean(times) - theory) < 3 * error < 0.03 * theory


def test_a_killed_process_fails_the_run_with_its_name(start):
    leader, copy = start_team(start)
    os.kill(copy, signal.SIGKILL)
    assert "server local/1/0 is gone: its process has ended" in leader.failure()


def test_a_killed_leader_leaves_no_process_and_nothing_that_has_a_name(start):
    leader, copy = start_team(start)
    mapped = Path(f"/proc/{copy}/maps").read_text().splitlines()
    assert all("/memfd:" in line for line in mapped if line.split()[1] == "rw-s")
    leader.process.kill()
    eventually(lambda: not is_running(copy), "the copy has ended")


def test_a_stopped_process_is_named_in_the_stall_and_waited_for(start):
    leader, copy = start_team(start)
    os.kill(copy, signal.SIGSTOP)
    try:
        remark = leader.process.stderr.readline()
    finally:
        os.kill(copy, signal.SIGKILL)
    assert re.search(r"waited .* for the link n\d+/hold -> n\d/hold from server local/1/0", remark)


def test_progress_is_drawn_on_a_terminal():
    near, far = os.openpty()
    command = [EXAMPLES / ENDLESS[0], *ENDLESS[1:]]
    with open(near, "rb", 0) as terminal, subprocess.Popen(command, stderr=far) as process:
        os.close(far)
        drawn = terminal.read(200)
        process.kill()
    assert re.match(rb"\r\x1b\[Kserver local/0/0: 0%, epoch [\d.]+, \d+ events", drawn)


def test_the_trace_is_the_same_through_two_workers_with_connections_cut(start, cluster, tmp_path):
    alone = start(*PHOLD, f"--trace={tmp_path / 'alone'}").output()
    with ExitStack() as stack:
        ports = [cluster.endpoint("grpc", node).port for node in (0, 1, 1)]
        cutters = [stack.enter_context(closing(Cutter(port, 25_000))) for port in ports]
        options = [
            ["--host=a", "--servers=a/0/0,b/0/0,b/0/1,b/1/0", "--gather"],
            ["--host=b", "--compress"],
            ["--host=b", "--process=1"],
        ]
        traces = [tmp_path / str(index) for index in range(3)]
        runs = [
            start(*PHOLD, *own, f"--grpc-url=http://{HOST}:{cutter.port}", f"--trace={trace}")
            for own, cutter, trace in zip(options, cutters, traces, strict=True)
        ]
        outputs = [run.output() for run in runs]
    assert outputs[0] == alone
    assert merged(*traces) == (tmp_path / "alone").read_text()
    assert all(cutter.cuts > 1 for cutter in cutters)
    assert cluster.metric("crosstie_simulation_batches_total", 1) > 0


def test_a_run_outlives_its_worker(start, router):
    model = (*PHOLD[:-1], "--until=1500", url(router))
    first = start(*model, "--host=a", "--servers=a/0/0,b/0/0", "--gather")
    second = start(*model, "--host=b")
    eventually(lambda: router.metric("crosstie_simulation_batches_total") > 20, "it runs")
    router.restart()
    assert second.output() and first.output() == start(*model).output()
    assert router.metric("crosstie_simulation_batches_total") > 0


def test_a_host_that_is_gone_for_good_fails_the_run_with_its_name(start, cluster):
    survivor = start(*ENDLESS, url(cluster), "--host=a", "--servers=a/0/0,b/0/0", "--patience=5")
    victim = start(*ENDLESS, url(cluster, 1), "--host=b")
    eventually(lambda: cluster.metric("crosstie_simulation_batches_total", 1) > 20, "it runs")
    victim.process.kill()
    assert "server b/0/0 is gone: it has been absent for 5s" in survivor.failure()
    for node in (0, 1):
        eventually(lambda n=node: cluster.metric("crosstie_simulation_streams", n) == 0, "all end")


def test_the_address_book_changes_between_runs_with_no_restart(start, router):
    alone = start(*QUEUES).output()
    for hosts in ["aab", "cba"]:
        book = json.dumps({f"s{index}": f"{host}/0/0" for index, host in enumerate(hosts)})
        for command in (["rm", "replications/r1"], ["set", "replications/r1/assignments", book]):
            subprocess.run([CROSSTIE, "metastore", *command, url(router)], check=True)
        runs = [start(*QUEUES, url(router), f"--host={host}", "--gather") for host in "abc"]
        assert [run.output() for run in runs] == [alone] * 3


def assign(router, hosts):
    book = json.dumps({f"s{index}": f"{host}/0/0" for index, host in enumerate(hosts)})
    command = ["metastore", "set", "replications/r1/assignments", book, url(router)]
    subprocess.run([CROSSTIE, *command], check=True)


def test_gathering_passes_over_the_part_of_a_run_with_another_seed(start, router):
    assign(router, "bbb")
    model = ("queues", "--until=500", url(router))
    start(*model, "--seed=1", "--host=b").output()
    gatherer = start(*model, "--seed=2", "--host=a", "--gather")
    assert gatherer.process.stderr.readline() == "waiting for the outcome of server b/0/0\n"
    start(*model, "--seed=2", "--host=b").output()
    assert gatherer.output() == start(*model, "--seed=2").output()


def test_gathering_ends_when_a_process_has_failed_or_never_comes(start, router):
    assign(router, "bcc")
    model = (*QUEUES, url(router), "--patience=1")
    absent = start(*model, "--host=a", "--gather").failure()
    assert "server b/0/0 is gone: it has shown no sign of this run for 1s" in absent
    gatherer = start(*QUEUES, url(router), "--host=a", "--gather")
    assert "waiting" in gatherer.process.stderr.readline()
    cause = start(*model, "--host=b").failure().splitlines()[-1].removeprefix("error: ")
    assert f"server b/0/0 is gone: {cause}" in gatherer.failure()


def test_gathering_waits_for_as_long_as_a_process_is_at_work(start, router):
    assign(router, "bbb")
    model = ("queues", "--until=1e9", url(router))
    worker = start(*model, "--host=b", "--patience=2")
    pulse = [CROSSTIE, "metastore", "ls", "replications/r1/outcomes/0@b", url(router)]
    eventually(lambda: b"pulse" in subprocess.check_output(pulse), "it is at work")
    gatherer = start(*model, "--host=a", "--gather", "--patience=4")
    with pytest.raises(subprocess.TimeoutExpired):
        gatherer.process.wait(6)
    worker.process.kill()
    assert "server b/0/0 is gone" in gatherer.failure()


def test_a_python_station_joins_with_a_generated_client_through_cuts(start, router, tmp_path):
    traces = [tmp_path / name for name in ("alone", "a", "c")]
    start(*QUEUES, f"--trace={traces[0]}").output()
    with closing(Cutter(router.endpoint("grpc").port, 400_000)) as cutter:
        servers = "--servers=a/0/0,python/0/0,c/0/0"
        runs = [
            start(*QUEUES, url(router), "--host=a", servers, f"--trace={traces[1]}"),
            start(*QUEUES, url(router), "--host=c", f"--trace={traces[2]}"),
            start("station.py", f"--worker={HOST}:{cutter.port}"),
        ]
        *_, python = (run.output() for run in runs)
    lines = traces[0].read_text().splitlines(keepends=True)
    others = [line for line in lines if not line.startswith("s1/")]
    assert merged(*traces[1:]) == "".join(others)
    assert python == [f"served {len(lines) - len(others)}"]
    assert cutter.cuts > 0


def test_hosts_need_a_trusted_worker_and_a_token_which_ends_the_run_when_revoked(
    start, connect, tmp_path
):
    served = tenancy(tokens={})
    served.transports["grpc"]["tls"] = TLS
    served.tenant["simulation"] = {"writers": ["admin"]}
    (tmp_path / "ca").write_text("\ufeff" + AUTHORITY.pem, newline="\r\n")
    with Router(served) as router:
        root = as_principal(connect(router.raw), "root")
        token = root.outcome("crosstie.token.issue", ["simulation:read", "simulation:write"])
        secure = url(router).replace("http:", "https:"), "--tenant=demo"
        trusting = *secure, f"--ca-file={tmp_path / 'ca'}"
        (tmp_path / "other").write_text(type(AUTHORITY)().pem)
        doubting = start(*PHOLD, *secure, f"--ca-file={tmp_path / 'other'}", "--host=a")
        assert "the worker is not trusted: invalid peer certificate" in doubting.failure()
        assert "the worker refused" in start(*PHOLD, *trusting, "--host=a").failure()

        def run(model):
            own = [["--host=a", "--servers=a/0/0,b/0/0", "--gather"], ["--host=b"]]
            return [start(*model, *trusting, *it, secret=token["access_token"]) for it in own]

        first, second = run(PHOLD)
        assert second.output() and first.output() == start(*PHOLD).output()
        before = router.metric("crosstie_simulation_batches_total")
        runs = run((*ENDLESS, "--replication=r2"))
        eventually(lambda: router.metric("crosstie_simulation_batches_total") > before + 20, "runs")
        root.outcome("crosstie.token.revoke", token["id"])
        assert all("credential_revoked" in run.failure() for run in runs)


def test_the_manuals_commands_run(router, tmp_path):
    manual = (ROOT / "docs/simulation.md").read_text()
    script = "\n".join(re.findall(r"```sh\n(.*?)```", manual, re.DOTALL))
    script = re.sub(r"cargo run --release --example (\w+) --", rf"{EXAMPLES}/\1 --until=50", script)
    script = re.sub(r"^crosstie serve.*", "", script, flags=re.MULTILINE)
    script = script.replace("crosstie metastore", f"{CROSSTIE} metastore {url(router)}")
    script = script.replace("--host ", f"{url(router)} --host ")
    worker = f"--worker={HOST}:{router.endpoint('grpc').port}"
    script = re.sub(r"python3 (\S+)", rf"{sys.executable} {ROOT}/\1 {worker}", script)
    done = subprocess.run(
        ["bash", "-ec", script + "\nwait"], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert "error" not in done.stderr
    assert "served" in done.stdout and len(re.findall("[0-9a-f]{64}", done.stdout)) >= 6
