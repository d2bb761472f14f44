"""The WebAssembly module, under Node and under wasmi."""

import asyncio
import json
import subprocess

import pytest

from harness.emulator import BUILDS, tool
from harness.peer import Kind
from harness.router import TARGET
from harness.waiting import PATIENCE

MODULE = BUILDS / "release/crosstie.wasm"


@pytest.mark.parametrize("serializer", ["json", "msgpack", "cbor"])
async def test_autobahn_calls_and_publishes_through_the_module(module, join, serializer):
    first, second = await asyncio.gather(join(module), join(module, serializer))
    await first.register(lambda a, b: a + b, "com.example.add")
    events = await second.collect("com.example.news")
    assert await second.call("com.example.add", 2, b=3) == 5
    value = {"é": [1.5, b"\x00\xff", "x" * 100_000]}
    await first.announce("com.example.news", value)
    assert await events.values() == [value]


def test_a_call_times_out_and_another_ends_with_its_callees_socket(module, connect):
    caller, callee = (connect(module).join() for _ in range(2))
    callee.register("p")
    caller.call("p", timeout=50)
    assert caller.error() == "wamp.error.timeout"
    caller.call("p")
    assert [callee.receive()[0] for _ in range(3)] == [68, 69, 68]
    callee.close()
    assert caller.error() == "wamp.error.canceled"


def test_a_bad_message_closes_its_own_connection_only(module, connect):
    victim, bystander = (connect(module).join() for _ in range(2))
    victim.send_bytes(b"[48,")
    assert victim.aborted() == "wamp.error.protocol_violation"
    assert bystander.so_far() == []


def test_the_connection_past_the_limit_is_closed(module, connect):
    peers = [connect(module).join(advanced=False) for _ in range(256)]
    assert connect(module).wire.close_code() == 1008
    peers[0].send(Kind.ABORT, {}, "wamp.close.normal")
    assert peers[0].until_closed() == []
    connect(module).join()


def test_the_module_imports_four_functions_and_no_wasi():
    script = """const module = new WebAssembly.Module(fs.readFileSync(process.argv[1]));
        WebAssembly.Module.imports(module).map((i) => `${i.module}.${i.name}`).sort().join(" ")"""
    imports = subprocess.check_output([tool("node"), "--print", script, MODULE], text=True)
    assert imports == "crosstie.closed crosstie.now crosstie.random crosstie.send\n"


def test_the_module_routes_under_wasmi():
    script = """\
a [1, "realm1", {"roles": {"callee": {}, "subscriber": {}}}]
b [1, "realm1", {"roles": {"caller": {}, "publisher": {}}}]
a [64, 1, {}, "p"]
a [32, 2, {}, "t"]
b [48, 1, {}, "p", ["question"]]
a [70, 1, {}, ["answer"]]
b [16, 2, {}, "t", ["news"]]
"""
    script += "b " + "x" * 300_000 + "\n"
    command = [TARGET / "debug/crosstie-wasmi", MODULE]
    output = subprocess.check_output(command, input=script, text=True, timeout=2 * PATIENCE)
    *lines, last = output.splitlines()
    messages = [(line[0], json.loads(line[2:])) for line in lines]
    assert [(name, message[0], message[-1]) for name, message in messages[4:]] == [
        ("a", Kind.INVOCATION, ["question"]),
        ("b", Kind.RESULT, ["answer"]),
        ("a", Kind.EVENT, ["news"]),
        ("b", Kind.ABORT, "wamp.error.payload_size_exceeded"),
    ]
    assert last == "b closed"
