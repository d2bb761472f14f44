"""Autobahn through the firmware, and the device's own procedures and topics."""

import re
import shlex
import socket
import subprocess

import pytest

from harness.emulator import BUILDS, running, tool
from harness.endpoint import HOST, Endpoint
from harness.peer import Kind
from harness.router import CROSSTIE, ROOT
from harness.session import error_of
from harness.waiting import PATIENCE, eventually


@pytest.mark.parametrize(("build", "serializer"), [("release", "json"), ("cbor", "cbor")])
async def test_four_autobahn_sessions_call_and_publish_through_the_board(
    boot, join, build, serializer
):
    callee, caller, *listeners = [await join(uart, serializer) for uart in boot(build)]
    await callee.register(lambda a, b: a + b, "com.example.add")
    exact = await listeners[0].collect("com.example.news")
    prefix = await listeners[1].collect("com.example.", match="prefix")

    assert await caller.call("com.example.add", 2, b=3) == 5
    await caller.announce("com.example.news", {"é": [1.5, None, b"\x00\xff"]})
    for events in (exact, prefix):
        assert await events.values() == [{"é": [1.5, None, b"\x00\xff"]}]
    assert (await caller.call("device.usage"))["sessions"] == 5


async def test_the_device_answers_calls_takes_events_and_publishes(uarts, join):
    session = await join(uarts[0])
    changes = await session.collect("device.led.changed")
    values = [0.1, -2.5e-300, 1.7976931348623157e308, 2**53, "\n✓", {"a": []}]
    assert await session.call("device.echo", values) == values

    assert await session.call("device.led", True) is True
    assert (await changes.next()).args == [True]
    await session.announce("device.led.set", False)
    assert (await changes.next()).args == [False]
    assert await session.call("device.led") is False
    assert await error_of(session.call("device.led", "on")) == "wamp.error.invalid_argument"


def test_a_peer_may_leave_and_join_again_without_a_new_handshake(uarts, connect):
    peer = connect(uarts[0]).join()
    peer.register("com.example.add")
    peer.send(Kind.GOODBYE, {}, "wamp.close.normal")
    assert peer.expect(Kind.GOODBYE)[2] == "wamp.close.goodbye_and_out"
    peer.join().register("com.example.add")
    peer.wire.write(peer.wire.frame(b"there?", peer.wire.PING))
    assert peer.wire.read_frame() == (peer.wire.PONG, b"there?")


def test_the_manuals_commands_call_the_device(tmp_path):
    manual = (ROOT / "docs/firmware.md").read_text().replace("\\\n", "")
    build, emulate, call = re.search(r"```sh\n(.*?)```", manual, re.S)[1].splitlines()
    assert build == "dataplane/firmware/build"
    with socket.socket() as holder:
        holder.bind((HOST, 0))
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        port = holder.getsockname()[1]

        def arguments(line):
            line = line.replace("target/firmware", shlex.quote(str(BUILDS / "release")))
            return shlex.split(line.removesuffix("&").replace("8081", str(port)))[1:]

        def is_listening():
            try:
                Endpoint(False, False, port, None).dial().close()
            except ConnectionError:
                return False
            return True

        with running([tool("qemu"), *arguments(emulate)], tmp_path / "log"):
            eventually(is_listening, "QEMU listens")
            output = subprocess.check_output([CROSSTIE, *arguments(call)], timeout=PATIENCE)
    assert output == b"true\n"
