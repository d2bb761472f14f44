"""One domain, through the command line and gRPC."""

import json
import os
import re
import shlex
import socket
import subprocess
from contextlib import ExitStack
from queue import Queue
from random import Random

import grpc
import pytest

from harness.endpoint import HOST
from harness.federation import PIECE, ROLES, channel, flip, login, messages, parts, services
from harness.router import CROSSTIE, ROOT
from harness.tenancy import rival
from harness.waiting import PATIENCE, eventually

EMPTY = "blake3:af1349b9f5f9a1a6a0404dea36dcc9499bcb25c9adc112b7cc9a93cae41f3262"
BYTES = Random(1).randbytes(3 * PIECE + 7)


@pytest.fixture
def stub(site):
    with channel(site.endpoint("grpc").port) as opened:
        yield services.ArtifactsStub(opened)


def test_the_manuals_commands_work(tmp_path):
    manual = (ROOT / "docs/federation.md").read_text()
    script = "".join(re.findall(r"```sh\n(.*?)```", manual, re.S))
    with ExitStack() as stack:
        ports = {}
        for port in ("8080", "8081", "8082", "8092", "9100", "9200"):
            holder = stack.enter_context(socket.socket())
            holder.bind((HOST, 0))
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            ports[port] = str(holder.getsockname()[1])

        def moved(text):
            return re.sub(rf"\b({'|'.join(ports)})\b", lambda found: ports[found[0]], text)

        (tmp_path / "examples").mkdir()
        for name in ("examples/all-services.yaml", "examples/partner.yaml"):
            (tmp_path / name).write_text(moved((ROOT / name).read_text()))
        path = f"{CROSSTIE.parent}:{os.environ['PATH']}"
        environment = os.environ | {"PATH": path, "CROSSTIE_GRPC_URL": f"http://{HOST}:8082"}
        environment["CROSSTIE_GRPC_URL"] = moved(environment["CROSSTIE_GRPC_URL"])
        place = {"cwd": tmp_path, "env": environment}

        def is_up(port):
            status = [CROSSTIE, "artifact", "status", f"--grpc-url=http://{HOST}:{ports[port]}"]
            done = subprocess.run(status, capture_output=True)
            peers = done.returncode == 0 and json.loads(done.stdout)["peers"]
            return peers is not False and all(peer["ready"] for peer in peers.values())

        printed, servers = "", iter(["8082", "8092"])
        for step in re.split(r"^(crosstie serve .*) &.*$", moved(script), flags=re.M):
            if step.startswith("crosstie serve"):
                admin = [] if "--admin-port" in step else ["--admin-port", ports["9100"]]
                server = stack.enter_context(subprocess.Popen(shlex.split(step) + admin, **place))
                stack.callback(server.terminate)
                eventually(lambda port=next(servers): is_up(port), "the router serves")  # noqa: B008
            else:
                # Each step has a shell of its own, so the one variable is carried over.
                shell = f"[ ! -f hello.txt ] || key=$(crosstie artifact put hello.txt)\n{step}"
                printed += subprocess.check_output(["sh", "-ec", shell], text=True, **place)
    assert printed.count("hello, world\n") == 2
    assert (tmp_path / "backup/ledger/published.log").exists()


@pytest.mark.parametrize("size", [0, 1, PIECE, PIECE + 1, len(BYTES)])
def test_what_is_put_is_what_is_got(site, tmp_path, size):
    (tmp_path / "in").write_bytes(BYTES[:size])
    key = site.run("put", tmp_path / "in").decode()
    assert key == site.put(BYTES[:size]) + "\n" and (key.strip() == EMPTY) == (size == 0)
    assert site.run("get", f"\ufeff{key.strip()}\r\n") == BYTES[:size]
    site.run("get", key, "-o", tmp_path / "out")
    assert (tmp_path / "out").read_bytes() == BYTES[:size]
    assert [(entry["size"], entry["state"]) for entry in site.entries()] == [(size, "internal")]


def test_a_large_transfer_shows_progress_on_standard_error_alone(site, tmp_path):
    (tmp_path / "in").write_bytes(bytes(40 << 20))
    put = site.attempt("put", tmp_path / "in")
    got = site.attempt("get", put.stdout.decode())
    assert got.stdout == bytes(40 << 20)
    assert b": 20 of 40 MiB" in put.stderr and b": 20 of 40 MiB" in got.stderr
    assert site.attempt("put", "-", stdin=b"small").stderr == b""


def test_publish_retract_and_rm_show_in_the_list(site):
    key = site.put(b"a", "--kind=per")
    for command, states in [("publish", ["published"]), ("retract", ["internal"]), ("rm", [])]:
        site.run(command, key)
        assert [(e["kind"], e["state"]) for e in site.entries()] == [("per", s) for s in states]
    assert site.refusal("get", key).startswith("NOT_FOUND")
    assert site.refusal("publish", key).startswith("NOT_FOUND")


def test_a_mistake_is_named(site, tmp_path):
    assert "cannot read absent: No such file" in site.refusal("put", "absent")
    assert "Is a directory" in site.refusal("put", tmp_path)
    assert "cannot write" in site.refusal("get", site.put(b""), "-o", tmp_path / "no/folder")
    assert b"expected `blake3:` and 64 hex digits" in site.attempt("get", "abc").stderr
    del site.manifests.tenant["artifacts"]
    site.reload()
    assert "has no `spec.artifacts`" in site.refusal("ls")
    site.manifests.tenant["artifacts"] = site.artifacts
    site.reload()
    assert [entry["key"] for entry in site.entries()] == [EMPTY]


def test_a_damaged_artifact_gives_no_wrong_byte_and_no_file(site, tmp_path):
    key = site.put(BYTES)
    flip(site.file_of(key), 2 * PIECE)
    got = site.attempt("get", key)
    assert got.returncode == 1 and got.stderr.startswith(b"INTEGRITY_ERROR")
    assert len(got.stdout) <= 2 * PIECE and BYTES.startswith(got.stdout)
    site.refusal("get", key, "-o", tmp_path / "out")
    assert not list(tmp_path.iterdir())
    assert site.metric("crosstie_artifact_integrity_errors_total") == 2
    for place in ([], ["--dir", site.store]):
        found = site.attempt("verify", *place)
        assert (found.returncode, found.stdout.decode()) == (1, f"{key}\n")
    site.put(BYTES)
    assert site.run("verify") == b"" and site.run("get", key) == BYTES


def test_an_upload_that_is_cut_short_or_is_not_what_it_says_stores_nothing(site, stub):
    for requests, code in [
        (list(parts(BYTES))[:-1], grpc.StatusCode.INVALID_ARGUMENT),
        ([], grpc.StatusCode.INVALID_ARGUMENT),
        (list(parts(b"a", kind=9)), grpc.StatusCode.INVALID_ARGUMENT),
        (list(parts(BYTES, key=EMPTY)), grpc.StatusCode.DATA_LOSS),
        (list(parts(b"a", size=2**64 - 1)), grpc.StatusCode.RESOURCE_EXHAUSTED),
    ]:
        assert stub.Put.future(iter(requests), PATIENCE).code() == code
    with subprocess.Popen(site.command("put", "-"), stdin=subprocess.PIPE) as put:
        put.stdin.write(BYTES * 4)
        eventually(lambda: list(site.store.glob("drafts/*")), "the upload has begun")
        put.kill()
    eventually(lambda: not list((site.store / "drafts").iterdir()), "the upload is cleared away")
    assert site.entries() == []


def test_pages_of_the_list_miss_and_repeat_nothing(stub):
    puts = [stub.Put.future(parts(bytes([n]), publish=n % 2 == 0), PATIENCE) for n in range(100)]
    keys, listed, after = sorted(put.result().key for put in puts), [], None
    while after != "":
        page = stub.List(messages.ListRequest(after=after, limit=7), PATIENCE)
        listed, after = listed + [entry.key for entry in page.entries], page.next
    assert listed == keys


def test_the_quota_and_the_policy_refuse_with_their_cause(sites):
    site = sites(policy={"maxArtifactBytes": 4 << 20, "scope": ["Artifact"]}, cacheBytes=0)
    assert "larger than the limit of 4194304" in site.refusal("put", "-", stdin=bytes(20 << 20))
    assert "POLICY_DENIED" in site.refusal("put", "-", "--publish", "--kind=per")
    site.manifests.tenant["quotas"] = {"storedBytes": 1 << 20}
    site.reload()
    key = site.put(BYTES)
    assert "quota of stored bytes" in site.refusal("put", "-", stdin=BYTES[1:])
    site.kill()
    site.start()
    assert "quota of stored bytes" in site.refusal("put", "-", stdin=BYTES[1:])
    site.run("rm", key)
    site.put(BYTES[1:])


def test_each_role_may_do_just_what_its_list_says(site):
    key = site.put(b"a", "--publish")
    with channel(site.endpoint("grpc").port) as opened:
        own, foreign = services.ArtifactsStub(opened), services.FederationStub(opened)
        keys, forged = messages.Keys(keys=[key]), [("crosstie-admitted-publisher", "1")]
        expected = [
            (own.List, messages.ListRequest, ROLES[:4]),
            (own.Describe, messages.DescribeRequest, ROLES[:4]),
            (own.Get, lambda: messages.GetRequest(key=key), ROLES[:4]),
            (own.Put, lambda: parts(b"b"), ROLES[1:4]),
            (own.Put, lambda: parts(b"b", publish=True), ROLES[2:4]),
            (own.Seal, messages.SealRequest, ROLES[2:4]),
            (own.Verify, messages.VerifyRequest, ROLES[3:4]),
            (own.Export, messages.ExportRequest, ROLES[3:4]),
            (own.Import, lambda: iter([]), ROLES[3:4]),
            (foreign.Pull, messages.PullRequest, ROLES[4:]),
            (foreign.Fetch, lambda: messages.FetchRequest(key=key), ROLES[4:]),
            (own.Retract, lambda: messages.Keys(keys=[EMPTY]), ROLES[2:4]),
            (own.Publish, lambda: keys, ROLES[2:4]),
            (own.Remove, lambda: keys, ROLES[2:4]),
        ]

        def is_let_in(method, request, role):
            try:
                reply = method(request(), PATIENCE, login(role) + forged)
                return not isinstance(reply, grpc.Call) or bool(list(reply))
            except grpc.RpcError as error:
                return error.code() != grpc.StatusCode.PERMISSION_DENIED

        for index, (method, request, roles) in enumerate(expected):
            assert [role for role in ROLES if is_let_in(method, request, role)] == roles, index


def test_another_tenant_has_another_store(site):
    site.manifests.others += rival(anonymous={"role": "user"})
    site.manifests.others[0]["spec"]["artifacts"] = {"readers": ["user"]}
    site.manifests.secrets["logins"]["rival"] = "theirs"
    site.reload()
    key = site.put(b"a", "--tenant=demo", "--publish")
    assert site.refusal("get", key, "--tenant=rival").startswith("NOT_FOUND")
    forged = [("crosstie-tenant", "rival"), ("crosstie-admitted-tenant", "default/demo")]
    with channel(site.endpoint("grpc").port) as opened:
        assert not services.ArtifactsStub(opened).List(messages.ListRequest(), 30, forged).entries


def test_a_download_ends_when_its_role_is_taken_off_the_list(site, stub):
    key = site.put(bytes(64 << 20))
    pieces = stub.Get(messages.GetRequest(key=key), PATIENCE, login("reader"))
    next(pieces)
    site.artifacts["readers"] = []
    site.reload()
    with pytest.raises(grpc.RpcError, match="readers"):
        list(pieces)


@pytest.mark.parametrize("node", [0, 1], ids=["home", "other"])
@pytest.mark.parametrize("left", [[], ["publisher"]], ids=["nothing", "writing"])
def test_an_upload_stores_nothing_once_its_role_may_not_publish(sites, node, left):
    site, requests = sites(replicas=node + 1), Queue()
    site.await_nodes(node + 1)
    with channel(site.endpoint("grpc", node).port) as opened:
        stub = services.ArtifactsStub(opened)
        put = stub.Put.future(iter(requests.get, None), PATIENCE, login("publisher"))
        requests.put(messages.PutRequest(data=b"a", publish=True))
        eventually(lambda: list(site.store.glob("drafts/*")), "the upload has begun")
        site.artifacts |= {"publishers": [], "writers": left}
        site.apply()

        def is_refused():
            seal = stub.Seal.future(messages.SealRequest(), PATIENCE, login("publisher"))
            return seal.code() == grpc.StatusCode.PERMISSION_DENIED

        eventually(is_refused, "the role is off the list")
        requests.put(messages.PutRequest(data=b"b", last=True))
        requests.put(None)
        assert put.code() == grpc.StatusCode.PERMISSION_DENIED
    assert site.entries() == []


def test_every_worker_answers_for_the_store_and_announces_its_changes(sites, connect):
    site = sites(replicas=2)
    site.await_nodes(2)
    subscriber = connect(site.endpoint("raw", 1)).join()
    subscriber.subscribe("crosstie.artifacts.view_changed")
    subscriber.outcome("wamp.session.count")
    key = site.put(BYTES, node=1)
    assert [site.run("get", key, node=node) for node in (0, 1)] == [BYTES, BYTES]
    assert subscriber.receive()[4] == [{"digest": site.status()["digest"]}]
    assert site.refusal("get", EMPTY, node=1).startswith("NOT_FOUND")
    site.artifacts["policy"] = {"maxArtifactBytes": 1 << 20}
    site.apply()
    eventually(lambda: site.status()["manifestVersion"] == 2, "the policy is in force")
    assert "larger than the limit" in site.refusal("put", "-", stdin=bytes(20 << 20), node=1)
