"""The firmware under QEMU, and the WebAssembly module under Node."""

import re
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from harness.endpoint import HOST, Endpoint
from harness.router import ROOT, TARGET
from harness.waiting import eventually

BUILDS = (TARGET / "firmware-tests").resolve()
"""What tests/firmware/prepare made."""
SESSION_PORTS = 4


@cache
def tool(name: str) -> str:
    return subprocess.check_output([ROOT / "tests/tools", name], text=True).strip()


@contextmanager
def running(command: list[str], log: Path) -> Iterator[None]:
    """Fails if the process has ended by itself."""
    with log.open("w") as output:
        process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, cwd=ROOT
        )
    try:
        yield
        assert process.poll() is None, f"{command[0]} exited"
    finally:
        process.kill()
        process.wait()
        print(log.read_text())


@contextmanager
def board(
    build: str, uplink: Endpoint | None = None, semihosting: bool = True
) -> Iterator[list[Endpoint]]:
    """Boots a build, and gives its UARTs. A panic or a fault resets the board, which ends QEMU."""
    with TemporaryDirectory() as folder:
        paths = [Path(folder, f"uart{port}") for port in range(SESSION_PORTS)]
        command = [tool("qemu"), "-machine", "mps2-an386", "-display", "none", "-no-reboot"]
        command += ["-kernel", str(BUILDS / build / "mps2-an386.elf")]
        command += ["-semihosting"] if semihosting else []
        for path in paths:
            command += ["-serial", f"unix:{path},server=on,wait=off"]
        if uplink:
            command += ["-serial", f"tcp:{HOST}:{uplink.port},nodelay=on,{_reconnect()}"]
        with running(command, Path(folder, "log")):
            eventually(lambda: _is_listening(paths[-1]), "QEMU listens")
            yield [Endpoint(False, False, None, str(path)) for path in paths]


@contextmanager
def node_host(build: str) -> Iterator[Endpoint]:
    """Serves a build's module over WebSocket."""
    with TemporaryDirectory() as folder:
        log, module = Path(folder, "log"), BUILDS / build / "crosstie.wasm"
        with running([tool("node"), "dataplane/firmware/js/serve.mjs", str(module), "0"], log):
            url = eventually(lambda: re.search(r":(\d+)/ws\n", log.read_text()), "Node listens")
            yield Endpoint(True, False, int(url[1]), None)


def _is_listening(path: Path) -> bool:
    """The file is there a moment earlier, and a trial connection would occupy the UART."""
    sockets = Path("/proc/net/unix").read_text(errors="replace").splitlines()
    return any(line.endswith(f" {path}") and " 00010000 " in line for line in sockets)


def _reconnect() -> str:
    text = subprocess.check_output([tool("qemu"), "--version"], text=True)
    version = [int(part) for part in re.findall(r"\d+", text)[:2]]
    return "reconnect-ms=1000" if version >= [9, 2] else "reconnect=1"
