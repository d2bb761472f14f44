"""A `crosstie serve` process."""

import os
import re
import socket
import subprocess
from contextlib import ExitStack, closing, suppress
from http.client import HTTPConnection
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self

from harness.endpoint import HOST, Endpoint
from harness.manifests import Manifests
from harness.waiting import PATIENCE, eventually

ROOT = Path(__file__).resolve().parents[2]
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target"))
CROSSTIE = Path(os.environ.get("CROSSTIE_BIN", TARGET / "debug/crosstie")).resolve()
PORT_STEP = 100


class Router:
    """Serves `manifests` within a `with` block, and fails if it panics or exits uncleanly."""

    def __init__(
        self,
        manifests: Manifests,
        threads: int = 1,
        log: str | None = None,
        nodes: int = 1,
        program: Path = CROSSTIE,
    ) -> None:
        """`nodes` is the most workers and proxies that the manifests will ever have."""
        self.manifests = manifests
        self._program = program
        self._nodes = nodes
        self._threads = threads
        self._environment = {**os.environ, **({"RUST_LOG": log} if log else {})}
        self._resources = ExitStack()
        self._ports: dict[str, int] = {}
        # Not under pytest's own folder, whose name can be too long for a Unix socket.
        self.folder = Path(self._resources.enter_context(TemporaryDirectory()))
        self.file = self.folder / "manifests.yaml"
        self.admin_port = self._reserve_port()

    def __enter__(self) -> Self:
        if not self._program.exists():
            raise FileNotFoundError(f"{self._program} is missing: build it, or set CROSSTIE_BIN")
        self.apply()
        command = [
            str(self._program),
            "serve",
            "-f",
            str(self.file),
            "--threads",
            str(self._threads),
        ]
        command += ["--admin-port", str(self.admin_port), "--data-dir", str(self.folder / "data")]
        with (self.folder / "log").open("w") as log:
            self.process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=self._environment
            )
        self._resources.callback(self.process.wait)
        self._resources.callback(self.process.kill)
        try:
            eventually(self._is_ready, "the router is ready")
        except BaseException:
            print(self.log)
            self._resources.close()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        with self._resources:
            self.process.terminate()
            try:
                status = self.process.wait(PATIENCE)
            finally:
                print(self.log)
            assert "panicked" not in self.log
            assert status == 0

    def cli(self, *arguments: str) -> "subprocess.CompletedProcess[str]":
        """Runs a command that asks this router's admin port."""
        command = [str(self._program), *arguments, f"--admin-url=http://{HOST}:{self.admin_port}"]
        return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)

    def restart(self) -> None:
        """Kills a router of one worker with SIGKILL, and starts it on the same data and ports."""
        self.process.kill()
        self.process.wait()
        self.__enter__()

    def apply(self) -> None:
        """Writes `self.manifests`. The router notices in its own time."""
        for name, fields in self.manifests.transports.items():
            if "socketPath" not in fields and name not in self._ports:
                self._ports[name] = self._reserve_port()
        self.write(self.manifests.render(self._ports))

    def reload(self) -> None:
        """Applies `self.manifests` with one more realm, which shows when they are in force."""
        marker = f"reload{len(self.manifests.realms)}"
        self.manifests.realms.append(marker)
        self.apply()
        eventually(lambda: marker in self.admin("/metrics")[1], "the change is in force")

    def write(self, text: str) -> None:
        draft = self.folder / "draft"
        draft.write_text(text)
        draft.replace(self.file)

    def endpoint(self, transport: str, node: int = 0) -> Endpoint:
        fields = self.manifests.transports[transport]
        path = fields.get("socketPath")
        return Endpoint(
            websocket=fields["type"] != "RawSocket",
            tls="tls" in fields,
            port=None if path else self._ports[transport] + node * PORT_STEP,
            socket_path=path and str(self.folder / "data" / path),
        )

    @property
    def web(self) -> Endpoint:
        return self.endpoint("web")

    @property
    def raw(self) -> Endpoint:
        return self.endpoint("raw")

    @property
    def log(self) -> str:
        """Standard output and standard error so far."""
        return (self.folder / "log").read_text()

    def admin(self, path: str, node: int = 0) -> tuple[int, str]:
        port = self.admin_port + node * PORT_STEP
        with closing(HTTPConnection(HOST, port, timeout=PATIENCE)) as connection:
            connection.request("GET", path)
            response = connection.getresponse()
            return response.status, response.read().decode()

    def metric(self, name: str, node: int = 0, **labels: str) -> float:
        """The sum of the series that have these labels. There must be one."""
        text = self.admin("/metrics", node)[1]
        series = re.findall(rf"^{name}(\{{.*\}})? (\S+)$", text, re.MULTILINE)
        wanted = [f'{label}="{value}"' for label, value in labels.items()]
        values = [float(value) for found, value in series if all(w in found for w in wanted)]
        assert values, f"/metrics has no {name} with {labels}"
        return sum(values)

    def await_nodes(self, count: int) -> None:
        """Waits until the first `count` nodes are ready, with all their links up."""

        def is_linked(node: int) -> bool:
            with suppress(ConnectionError):
                ready = self.admin("/readyz", node)[0] == 200
                return ready and self.metric("crosstie_links_missing", node) == 0
            return False

        eventually(lambda: all(map(is_linked, range(count))), "every node is linked")

    def node_pid(self, node: int) -> int:
        """The process of a node after the first."""
        wanted = f"--port-offset={node * PORT_STEP}".encode()
        for process in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                is_child = f"PPid:\t{self.process.pid}\n" in (process / "status").read_text()
                if is_child and wanted in (process / "cmdline").read_bytes().split(b"\0"):
                    return int(process.name)
        raise ProcessLookupError(f"node {node} is not running")

    def _is_ready(self) -> bool:
        assert self.process.poll() is None, "the router exited"
        try:
            return self.admin("/readyz")[0] == 200
        except ConnectionError:
            return False

    def _reserve_port(self) -> int:
        """A port that is free for the first node, and at its offset for each of the others."""
        while True:
            with ExitStack() as holders, suppress(OSError, OverflowError):
                port = self._hold(holders, 0)
                for node in range(1, self._nodes):
                    self._hold(holders, port + node * PORT_STEP)
                self._resources.enter_context(holders.pop_all())
                return port

    @staticmethod
    def _hold(holders: ExitStack, port: int) -> int:
        # While a socket is bound and not listening, Linux hands its port to nobody who asks for
        # any free port. Once it allows reuse, the router can listen there.
        holder = holders.enter_context(socket.socket())
        holder.bind((HOST, port))
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        return int(holder.getsockname()[1])
