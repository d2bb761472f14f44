"""Starts each server on loopback, pinned to one core."""

import json
import os
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

START_SECONDS = 120
STOP_SECONDS = 20


@dataclass(frozen=True)
class Ports:
    plain: int
    websocket: int
    admin: int


@dataclass(frozen=True)
class Server:
    pid: int
    ports: Ports


def configure_crosstie(folder: Path, ports: Ports) -> list[str]:
    config = folder / "crosstie.yaml"
    config.write_text(f"""\
apiVersion: crosstie.dev/v1alpha1
kind: RouterCluster
metadata: {{name: main}}
spec:
  transports:
    - {{name: raw, type: RawSocket, port: {ports.plain}}}
    - {{name: web, type: WebSocket, port: {ports.websocket}, path: /ws}}
---
apiVersion: crosstie.dev/v1alpha1
kind: Tenant
metadata: {{name: bench}}
spec:
  clusterRef: {{name: main}}
  auth: {{anonymous: {{role: anonymous}}}}
---
apiVersion: crosstie.dev/v1alpha1
kind: ApplicationRealm
metadata: {{name: realm1}}
spec:
  tenantRef: {{name: bench}}
  roles:
    - name: anonymous
      permissions:
        - {{uri: bench., match: prefix, allow: [call, register, publish, subscribe]}}
""")
    return [
        *("serve", "-f", str(config), "--threads", "1"),
        *("--admin-port", str(ports.admin), "--data-dir", str(folder / "data")),
    ]


def configure_nats(folder: Path, ports: Ports) -> list[str]:
    config = folder / "nats.conf"
    config.write_text(f"""\
listen: "127.0.0.1:{ports.plain}"
websocket {{ listen: "127.0.0.1:{ports.websocket}", no_tls: true }}
""")
    return ["--config", str(config)]


def configure_crossbar(folder: Path, ports: Ports) -> list[str]:
    def endpoint(port: int) -> dict[str, object]:
        return {"type": "tcp", "interface": "127.0.0.1", "port": port}

    permission = {
        "uri": "bench.",
        "match": "prefix",
        "allow": dict.fromkeys(["call", "register", "publish", "subscribe"], True),
        "cache": True,
    }
    common = {
        "serializers": ["json", "msgpack", "cbor"],
        "auth": {"anonymous": {"type": "static", "role": "anonymous"}},
    }
    router = {
        "type": "router",
        "realms": [
            {"name": "realm1", "roles": [{"name": "anonymous", "permissions": [permission]}]}
        ],
        "transports": [
            {"type": "rawsocket", "endpoint": endpoint(ports.plain), **common},
            {
                "type": "websocket",
                "endpoint": endpoint(ports.websocket),
                "options": {"auto_fragment_size": 0},
                **common,
            },
        ],
    }
    (folder / "config.json").write_text(json.dumps({"version": 2, "workers": [router]}))
    return ["standalone", "start", "--cbdir", str(folder), "--loglevel", "warn"]


CONFIGURE: dict[str, Callable[[Path, Ports], list[str]]] = {
    "Crosstie": configure_crosstie,
    "NATS": configure_nats,
    "Crossbar": configure_crossbar,
}


@contextmanager
def running(name: str, program: Path, core: int) -> Iterator[Server]:
    with TemporaryDirectory() as folder, Path(folder, "log").open("w+") as log:
        ports = free_ports()
        process = subprocess.Popen(
            ["taskset", "-c", str(core), program, *CONFIGURE[name](Path(folder), ports)],
            env={**os.environ, "GOMAXPROCS": "1"},
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
        )
        try:
            deadline = time.monotonic() + START_SECONDS
            while not (listens(ports.plain) and listens(ports.websocket)):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise SystemExit(f"{name} did not start:\n{Path(log.name).read_text()}")
                time.sleep(0.05)
            yield Server(process.pid, ports)
        finally:
            process.terminate()
            try:
                process.wait(STOP_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()


def free_ports() -> Ports:
    with ExitStack() as stack:
        held = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(3)]
        return Ports(*(listener.getsockname()[1] for listener in held))


def listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
