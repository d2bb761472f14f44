"""`crosstie call`, `publish`, `subscribe` and `register`, against Crosstie and Crossbar."""

import json
import os
import signal
import subprocess
import sys
from contextlib import ExitStack

import pytest
from nacl.signing import SigningKey

from harness.certificates import AUTHORITY
from harness.crossbar import running_crossbar
from harness.manifests import ACTIONS, EVERY_TRANSPORT, transports
from harness.peer import Kind
from harness.router import CROSSTIE
from harness.waiting import PATIENCE

VALUE = '{"bytes":"\\u0000AP8=","float":1.0,"large":18446744073709551615,"text":"é"}'


@pytest.fixture
def start():
    """Starts a command, with keywords as its environment."""
    with ExitStack() as stack:

        def run(url, *arguments, **environment):
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
            environment = {**os.environ, "CROSSTIE_URL": url, **environment}
            process = subprocess.Popen([CROSSTIE, *arguments], env=environment, **pipes)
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
    assert process.returncode > 0
    assert out == ""
    return err


def ready(process):
    remark = process.stderr.readline()
    assert remark.startswith(("registered", "subscribed")), remark
    return process


@pytest.mark.parametrize("transport", ["web", "web-tls", "raw", "raw-tls", "raw-unix"])
def test_values_survive_every_transport_and_serializer(serve, start, transport, tmp_path):
    endpoint = serve(transports=transports(transport)).endpoint(transport)
    scheme = {"WebSocket": "ws", "RawSocket": "rs"}[EVERY_TRANSPORT[transport]["type"]]
    url = f"{scheme}{'s' * endpoint.tls}://127.0.0.1:{endpoint.port}/ws"
    url = f"unix://{endpoint.socket_path}" if endpoint.socket_path else url
    (tmp_path / "ca.pem").write_text(AUTHORITY.pem)
    trust = ["--ca-file", tmp_path / "ca.pem"] * endpoint.tls
    ready(start(url, "register", "com.example.echo", "--serializer", "cbor", *trust))
    for serializer in ["json", "msgpack", "cbor"]:
        call = start(url, "call", "com.example.echo", VALUE, "--serializer", serializer, *trust)
        assert output(call) == VALUE
    if endpoint.tls:
        assert "certificate" in error(start(url, "call", "com.example.echo"))


def test_call_prints_one_value_alone_and_several_with_their_names(router, start):
    url = router.web.url
    ready(start(url, "register", "com.example.echo"))
    for arguments, printed in [
        ([], "null"),
        (["hello"], '"hello"'),
        (["-1", "--full"], '{"args":[-1],"kwargs":{}}'),
        (["1", "[2]", "-k", "unit=cm"], '{"args":[1,[2]],"kwargs":{"unit":"cm"}}'),
    ]:
        assert output(start(url, "call", "com.example.echo", *arguments)) == printed


def test_failures_exit_with_their_cause(router, start):
    url = router.web.url
    assert "wamp.error.no_such_procedure" in error(start(url, "call", "nobody"))
    assert "wamp.error.no_such_realm" in error(start(url, "call", "a", "--realm", "nowhere"))
    assert "wamp.error.invalid_uri" in error(start(url, "publish", "not a uri"))
    assert "begins like JSON" in error(start(url, "call", "a", "{oops}"))
    assert "404" in error(start(url + "/wrong", "call", "a"))
    assert "needs a secret" in error(start(url, "call", "a", "--auth", "ticket"))


def test_call_prints_progress_and_cancels_on_a_signal_or_timeout(router, start, connect):
    callee = connect(router.raw).join()
    callee.register("slow")
    call = start(router.web.url, "call", "slow", "--progress", "-o", "disclose_me=true")
    _, request, _, details = callee.expect(Kind.INVOCATION)
    assert "caller" in details
    callee.send(Kind.YIELD, request, {"progress": True}, [1])
    assert call.stdout.readline() == "1\n"
    call.send_signal(signal.SIGINT)
    assert callee.expect(Kind.INTERRUPT)[1] == request
    assert "interrupted" in error(call)
    assert "wamp.error.timeout" in error(start(router.web.url, "call", "slow", "--timeout", "0.1"))


def test_subscribe_prints_retained_and_new_events_as_lines(router, start):
    url = router.web.url
    assert int(output(start(url, "publish", "com.example.old", "1", "--retain"))) > 0
    pattern = ["com.example.", "--match", "prefix", "--retained", "--count", "2"]
    subscriber = ready(start(url, "subscribe", *pattern))
    output(start(url, "publish", "com.example.news", "hello", "-k", "level=2"))
    assert [json.loads(line) for line in output(subscriber).splitlines()] == [
        {"topic": "com.example.old", "args": [1], "kwargs": {}, "retained": True},
        {"topic": "com.example.news", "args": ["hello"], "kwargs": {"level": 2}},
    ]


def test_register_runs_a_command_with_the_call_on_its_input_and_no_secret(router, start):
    url = router.web.url
    script = (
        "import json, os, sys; assert 'CROSSTIE_SECRET' not in os.environ;"
        "print(sum(json.load(sys.stdin)['args']))"
    )
    command = ["register", "com.example.add", "--", sys.executable, "-c", script]
    callee = ready(start(url, *command, CROSSTIE_SECRET="hunter2"))
    assert output(start(url, "call", "com.example.add", "2", "3")) == "5"
    assert "exit status: 1" in error(start(url, "call", "com.example.add", "$(words)"))
    callee.terminate()
    assert output(callee) == ""
    assert "no_such_procedure" in error(start(url, "call", "com.example.add"))


def test_register_runs_calls_in_turn_and_kills_the_command_of_a_cancelled_one(
    router, start, connect
):
    script = "import sys, time; print('began', file=sys.stderr, flush=True); time.sleep(60)"
    command = ["slow", "--concurrency", "1", "--", sys.executable, "-c", script]
    callee = ready(start(router.web.url, "register", *command))
    caller = connect(router.raw).join()
    for request in [caller.call("slow"), caller.call("slow")]:
        assert callee.stderr.readline() == "began\n"
        caller.send(Kind.CANCEL, request, {"mode": "kill"})
        assert caller.error() == "wamp.error.canceled"
        assert "canceled" in callee.stderr.readline()
    callee.terminate()
    # The pipe stays open for as long as any of the commands lives.
    assert output(callee) == ""


def test_register_and_subscribe_come_back_after_losing_their_sessions(router, start, connect):
    url = router.web.url
    callee = ready(start(url, "register", "echo", "--invoke", "roundrobin"))
    subscriber = ready(start(url, "subscribe", "news", "--count", "1"))
    peer = connect(router.raw).join()
    peer.ask("wamp.session.kill_all")
    for process in [callee, subscriber]:
        assert "reconnected\n" in process.stderr
    assert peer.ask("echo", 7) == 7
    peer.publish("news", 8)
    assert json.loads(output(subscriber))["args"] == [8]


KEY = SigningKey(bytes(range(32)))
SALTING = {"salt": "pepper", "iterations": 100, "keylen": 32}
AUTH = {
    "ticket": {"type": "static", "principals": {"tina": {"ticket": "hunter2", "role": "user"}}},
    "wampcra": {
        "type": "static",
        "users": {
            "carl": {"secret": "hunter2", "role": "user"},
            "sally": {"secret": "hunter2", "role": "user", **SALTING},
        },
    },
    "cryptosign": {
        "type": "static",
        "principals": {
            "kim": {
                "realm": "realm1",
                "role": "user",
                "authorized_keys": [KEY.verify_key.encode().hex()],
            }
        },
    },
}


@pytest.fixture(scope="module")
def crossbar(tmp_path_factory):
    """The address of a Crossbar.io that speaks both transports and requires authentication."""
    rule = {"uri": "", "match": "prefix", "allow": dict.fromkeys(ACTIONS, True)}
    transport = {
        "type": "universal",
        "rawsocket": {"serializers": ["json", "msgpack", "cbor"], "auth": AUTH},
        "websocket": {"ws": {"type": "websocket", "auth": AUTH}},
    }
    realm = {"name": "realm1", "roles": [{"name": "user", "permissions": [rule]}]}
    with running_crossbar(tmp_path_factory.mktemp("crossbar"), [realm], transport) as port:
        yield f"127.0.0.1:{port}"


@pytest.mark.timeout(240)
@pytest.mark.parametrize(
    ("method", "authid", "secret", "serializer"),
    [
        ("ticket", "tina", "hunter2", "json"),
        ("wampcra", "carl", "hunter2", "msgpack"),
        ("wampcra", "sally", "hunter2", "cbor"),
        ("cryptosign", "kim", KEY.encode().hex(), "json"),
    ],
)
def test_crossbar_accepts_each_method_with_the_right_secret_only(
    crossbar, start, tmp_path, method, authid, secret, serializer
):
    web, raw = f"ws://{crossbar}/ws", f"rs://{crossbar}"
    who = ["--auth", method, "--authid", authid, "--serializer", serializer]
    (tmp_path / "secret").write_text(secret + "\n")
    from_file = [*who, "--secret-file", tmp_path / "secret"]
    ready(start(raw, "register", authid, *from_file))
    assert output(start(web, "call", authid, VALUE, *who, CROSSTIE_SECRET=secret)) == VALUE
    subscriber = ready(start(web, "subscribe", authid, "--count", "1", *from_file))
    output(start(raw, "publish", authid, "7", *from_file))
    assert json.loads(output(subscriber))["args"] == [7]

    wrong = "ab" * 32
    refusal = error(start(web, "call", authid, *who, CROSSTIE_SECRET=wrong))
    assert refusal.startswith("wamp.error.")


@pytest.mark.timeout(240)
@pytest.mark.parametrize("work", [[], ["--subscribers", "3"]])
@pytest.mark.parametrize("whose", ["ours", "crossbar"])
def test_bench_measures_any_router(crossbar, router, start, whose, work):
    login = {"CROSSTIE_AUTH": "ticket", "CROSSTIE_AUTHID": "tina", "CROSSTIE_SECRET": "hunter2"}
    url, login = (router.web.url, {}) if whose == "ours" else (f"rs://{crossbar}", login)
    figures = json.loads(
        output(start(url, "bench", "--duration=0.3", "--in-flight=8", *work, **login))
    )
    assert figures["messages"] >= 8 and figures["per_second"] > 0
    assert 0 < figures["p50_us"] <= figures["p99_us"] <= figures["max_us"]
    if whose == "ours":
        counted = router.metric("crosstie_events_total" if work else "crosstie_calls_total")
        assert counted == figures["messages"] + (3 if work else 0)
