"""A router with an artifact store, and the ways of using it."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import grpc
import yaml

from harness.certificates import AUTHORITY
from harness.endpoint import HOST
from harness.manifests import TLS, Fields, Manifests, transports
from harness.router import CROSSTIE, ROOT, Router
from harness.tenancy import basic, principal, ticket_of
from harness.waiting import PATIENCE, eventually

sys.path.append(str(ROOT / "proto"))
messages, services = grpc.protos_and_services("crosstie/artifacts/v1/artifacts.proto")

PIECE = 256 << 10
ROLES = ["reader", "writer", "publisher", "administrator", "partner"]
"""Each is also the name of a principal that has it."""


def channel(port: int | None) -> Any:
    """One that shares no memory of failed connections with any other."""
    options = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]
    return grpc.insecure_channel(f"{HOST}:{port}", options)


def login(role: str) -> list[tuple[str, str]]:
    return [("authorization", basic(role, ticket_of(role)))]


def parts(data: bytes, **first: Any) -> Any:
    """The requests that put `data`."""
    for start in range(0, max(len(data), 1), PIECE):
        last = start + PIECE >= len(data)
        yield messages.PutRequest(data=data[start : start + PIECE], last=last, **first)


class Site(Router):
    """Anonymous clients are its administrators. Keywords are fields of the Tenant's `artifacts`."""

    def __init__(self, replicas: int = 1, **fields: Any) -> None:
        self.artifacts: Fields = {f"{role}s": [role] for role in ROLES} | fields
        self.artifacts["administrators"].append("anonymous")
        principals = [principal(role, role) for role in ROLES]
        listeners: Fields = {"grpc": {"type": "GRPC"}, "secure": {"type": "GRPC", "tls": TLS}}
        served = Manifests(
            transports=transports("web", "raw") | listeners,
            cluster={"replicas": replicas, "tenantEndpoints": [f"{HOST}:*"]},
            tenant={
                "auth": {"anonymous": {"role": "anonymous"}, "principals": principals},
                "artifacts": self.artifacts,
            },
            realm={
                "roles": [
                    {"name": role, "permissions": Manifests().permissions}
                    for role in ["anonymous", *ROLES]
                ]
            },
        )
        served.secrets["logins"] = {role: ticket_of(role) for role in ROLES}
        served.secrets["publisher"] = {"ticket": ticket_of("partner")}
        super().__init__(served, nodes=replicas)
        self.store = self.folder / "data/artifacts/default/demo"
        self.earlier_logs = ""
        (self.folder / "ca.pem").write_text(AUTHORITY.pem)

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()
        assert "panicked" not in self.log
        self.earlier_logs += self.log

    def start(self) -> None:
        self.__enter__()

    def url(self, transport: str = "grpc", node: int = 0) -> str:
        scheme = "https" if transport == "secure" else "http"
        return f"{scheme}://{HOST}:{self.endpoint(transport, node).port}"

    def command(self, *arguments: object, node: int = 0) -> list[str]:
        words = [CROSSTIE, "artifact", "--grpc-url", self.url(node=node), *arguments]
        return [str(word) for word in words]

    def attempt(
        self, *arguments: object, stdin: bytes = b"", node: int = 0
    ) -> subprocess.CompletedProcess[bytes]:
        command = self.command(*arguments, node=node)
        return subprocess.run(command, input=stdin, capture_output=True, timeout=2 * PATIENCE)

    def run(self, *arguments: object, stdin: bytes = b"", node: int = 0) -> bytes:
        done = self.attempt(*arguments, stdin=stdin, node=node)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def refusal(self, *arguments: object, stdin: bytes = b"", node: int = 0) -> str:
        done = self.attempt(*arguments, stdin=stdin, node=node)
        assert done.returncode == 1, done.stderr
        return done.stderr.decode()

    def put(self, data: bytes, *options: str, node: int = 0) -> str:
        return self.run("put", "-", *options, stdin=data, node=node).decode().strip()

    def status(self) -> Any:
        return json.loads(self.run("status"))

    def entries(self) -> list[Fields]:
        return [json.loads(line) for line in self.run("ls", "--json").splitlines()]

    def file_of(self, key: str, folder: str = "blobs") -> Path:
        return self.store / folder / key.replace(":", "-")

    def invitation(self, name: str = "publisher", *options: str, node: int = 0) -> Any:
        """Over TLS, as the principal `partner`."""
        way = ["--url", self.url("secure", node), "--ca-bundle", self.folder / "ca.pem"]
        text = self.run("invite", "demo", "--name=publisher", "--principal=partner", *way, *options)
        domain = yaml.safe_load(text)
        domain["metadata"]["name"] = name
        return domain

    def follow(self, domain: Fields, **spec: Any) -> Fields:
        """Applies a FederationDomain, and returns its spec, which can be edited and applied."""
        fields: Fields = domain["spec"]
        fields.update(spec)
        self.manifests.others.append(domain)
        self.apply()
        return fields

    def await_peer(self, reason: str = "Synced", name: str = "publisher", **view: Any) -> Any:
        def reached() -> Any:
            peer = self.status()["peers"].get(name)
            fits = peer and peer["reason"] == reason and view.items() <= peer["view"].items()
            return fits and peer

        return eventually(reached, f"`{name}` is {reason} with {view}")


def flip(path: Path, offset: int) -> None:
    with path.open("r+b") as file:
        file.seek(offset)
        byte = file.read(1)[0]
        file.seek(offset)
        file.write(bytes([byte ^ 1]))
