"""Starts each server on loopback, pinned to one core."""

import io
import json
import os
import socket
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from harness.manifests import Manifests, permission, resource, transports
from harness.memory import MIB
from harness.router import ROOT, Router
from harness.waiting import eventually
from misbehaviour import stage

START_SECONDS = 120
STOP_SECONDS = 20
FLOOD_QUOTA = 10_000
"""Messages a second, for the tenant of the realm `noisy`."""


@dataclass(frozen=True)
class Ports:
    plain: int
    websocket: int
    extra: int


@dataclass(frozen=True)
class Server:
    pids: list[int]
    ports: dict[str, int]
    """By transport. `far` is the second node's."""
    router: Router | None = None


class Servers:
    """Starts each when it is first asked for, and stops them all with `stack`."""

    def __init__(self, stack: ExitStack, crosstie: Path, generator: Path, cores: list[int]) -> None:
        self._stack, self._crosstie, self._generator, self._cores = (
            stack,
            crosstie,
            generator,
            cores,
        )
        self._running: dict[str, Server] = {}

    def get(self, name: str) -> Server:
        if name not in self._running:
            with pinned(self._cores if name == "Crosstie threads" else self._cores[-1:]):
                self._running[name] = self._start(name)
        return self._running[name]

    @contextmanager
    def fresh(self, manifests: Manifests, threads: int = 1, nodes: int = 1) -> Iterator[Router]:
        with ExitStack() as stack:
            with pinned(self._cores[-threads:]):
                router = Router(manifests, threads, nodes=nodes, program=self._crosstie).__enter__()

            @stack.callback
            def stop_quietly() -> None:
                with redirect_stdout(io.StringIO()):
                    router.__exit__()

            router.await_nodes(nodes)
            yield router

    def _start(self, name: str) -> Server:
        match name:
            case "Crosstie" | "Crosstie pair" | "Crosstie threads":
                nodes, threads = 1 + name.endswith("pair"), 1 + name.endswith("threads")
                router = self._stack.enter_context(self.fresh(manifests(nodes), threads, nodes))
                names = {"rawsocket": "raw", "websocket": "web", "tls": "raw-tls"}
                ports = {kind: router.endpoint(own).port or 0 for kind, own in names.items()}
                if nodes > 1:
                    ports["far"] = router.endpoint("raw", 1).port or 0
                return Server([router.process.pid], ports, router)
            case "Crosstie in 256 MiB":
                router = self._stack.enter_context(self.fresh(stage.manifests(256 * MIB)))
                return Server([router.process.pid], {"rawsocket": router.raw.port or 0}, router)
            case "NATS pair":
                near, far = free_ports(2)
                both = [self._nats(near, far.extra), self._nats(far, near.extra)]
                return Server(both, {"rawsocket": near.plain, "far": far.plain})
        (free,) = free_ports(1)
        if name == "NATS":
            pid = self._nats(free)
        elif name == "Relay":
            pid = self._run([self._generator, "relay", str(free.plain)], free.plain)
            # It pairs its connections, and the probe was one.
            listens(free.plain)
        else:
            arguments = configure_crossbar(self._folder(), free)
            pid = self._run([tool("crossbar"), *arguments], free.plain, free.websocket)
        return Server([pid], {"rawsocket": free.plain, "websocket": free.websocket})

    def _folder(self) -> Path:
        return Path(self._stack.enter_context(TemporaryDirectory()))

    def _nats(self, ports: Ports, route: int | None = None) -> int:
        config = self._folder() / "nats.conf"
        lines = [
            f'listen: "127.0.0.1:{ports.plain}"',
            f'websocket {{ listen: "127.0.0.1:{ports.websocket}", no_tls: true }}',
        ]
        if route:
            routes = f'routes: ["nats://127.0.0.1:{route}"]'
            lines.append(f'cluster {{ name: bench, listen: "127.0.0.1:{ports.extra}", {routes} }}')
        config.write_text("\n".join(lines))
        return self._run([tool("nats"), "--config", config], ports.plain, ports.websocket)

    def _run(self, command: list[str | Path], *ports: int) -> int:
        log = self._folder() / "log"
        with log.open("w") as file:
            environment = {**os.environ, "GOMAXPROCS": "1"}
            process = subprocess.Popen(
                command, env=environment, stdin=subprocess.DEVNULL, stdout=file, stderr=file
            )
        self._stack.callback(stop, process)

        def is_up() -> bool:
            assert process.poll() is None, f"{command[0]} did not start:\n{log.read_text()}"
            return all(map(listens, ports))

        eventually(is_up, f"{command[0]} listens", START_SECONDS)
        return process.pid


def manifests(replicas: int = 1) -> Manifests:
    roles = [{"name": "anonymous", "permissions": [permission("bench.")]}]
    noisy = {
        "clusterRef": {"name": "main"},
        "auth": {"anonymous": {"role": "anonymous"}},
        "quotas": {"messagesPerSecond": FLOOD_QUOTA},
    }
    return Manifests(
        transports=transports("web", "raw", "raw-tls"),
        cluster={"replicas": replicas},
        realm={"roles": roles},
        realms=[f"realm{number}" for number in range(1, 101 if replicas == 1 else 2)],
        others=[
            resource("Tenant", "noisy", noisy),
            resource("ApplicationRealm", "noisy", {"tenantRef": {"name": "noisy"}, "roles": roles}),
        ],
    )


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


@contextmanager
def pinned(cores: list[int]) -> Iterator[None]:
    """What is started within inherits these cores."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, cores)
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def tool(name: str) -> str:
    return subprocess.check_output([ROOT / "tests/tools", name], text=True).strip()


def stop(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    try:
        process.wait(STOP_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()


def free_ports(count: int) -> list[Ports]:
    with ExitStack() as stack:

        def hold() -> int:
            return int(stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1])

        return [Ports(hold(), hold(), hold()) for _ in range(count)]


def listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
