"""A `crosstie serve` process."""

import os
import re
import socket
import subprocess
from contextlib import ExitStack, closing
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


class Router:
    """Serves `manifests` within a `with` block, and fails if it panics or exits uncleanly."""

    def __init__(self, manifests: Manifests, threads: int = 1, log: str | None = None) -> None:
        self.manifests = manifests
        self._threads = threads
        self._environment = {**os.environ, **({"RUST_LOG": log} if log else {})}
        self._resources = ExitStack()
        self._ports: dict[str, int] = {}
        # Not under pytest's own folder, whose name can be too long for a Unix socket.
        self.folder = Path(self._resources.enter_context(TemporaryDirectory()))
        self.file = self.folder / "manifests.yaml"
        self.admin_port = self._reserve_port()

    def __enter__(self) -> Self:
        if not CROSSTIE.exists():
            raise FileNotFoundError(f"{CROSSTIE} is missing: run `cargo build` or set CROSSTIE_BIN")
        self.apply()
        command = [str(CROSSTIE), "serve", "-f", str(self.file), "--threads", str(self._threads)]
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

    def endpoint(self, transport: str) -> Endpoint:
        fields = self.manifests.transports[transport]
        path = fields.get("socketPath")
        return Endpoint(
            websocket=fields["type"] != "RawSocket",
            tls="tls" in fields,
            port=self._ports.get(transport),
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

    def admin(self, path: str) -> tuple[int, str]:
        with closing(HTTPConnection(HOST, self.admin_port, timeout=PATIENCE)) as connection:
            connection.request("GET", path)
            response = connection.getresponse()
            return response.status, response.read().decode()

    def metric(self, name: str, **labels: str) -> float:
        """The sum of the series that have these labels. There must be one."""
        series = re.findall(rf"^{name}(\{{.*\}})? (\S+)$", self.admin("/metrics")[1], re.MULTILINE)
        wanted = [f'{label}="{value}"' for label, value in labels.items()]
        values = [float(value) for found, value in series if all(w in found for w in wanted)]
        assert values, f"/metrics has no {name} with {labels}"
        return sum(values)

    def _is_ready(self) -> bool:
        assert self.process.poll() is None, "the router exited"
        try:
            return self.admin("/readyz")[0] == 200
        except ConnectionError:
            return False

    def _reserve_port(self) -> int:
        # While a socket is bound and not listening, Linux hands its port to nobody who asks for
        # any free port, yet lets the router listen on it.
        holder = self._resources.enter_context(socket.socket())
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind((HOST, 0))
        return int(holder.getsockname()[1])
