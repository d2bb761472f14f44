"""A `crosstie serve` with every service switched on, whose processes can be of either version."""

import json
import os
import shutil
import subprocess
from pathlib import Path
from typing import Any

import yaml

from compatibility.release import Build
from harness.databases import Database
from harness.endpoint import HOST
from harness.manifests import Manifests
from harness.peer import Peer
from harness.router import PORT_STEP, Router
from harness.simulation import Program
from harness.tenancy import source, tenancy, ticket_of
from harness.waiting import PATIENCE, eventually

PROXY = 2
"""The number of the proxy, which comes after the two workers."""
MODEL = ("--seed=7", "--population=16", "--until=30")
QUOTAS = {
    "callsInFlight": 1000,
    "connections": 1000,
    "messagesPerSecond": 100_000,
    "queuedBytes": 1 << 28,
    "registrations": 1000,
    "storedBytes": 1 << 30,
    "subscriptions": 1000,
}


def every_service(store: Database | None = None) -> Manifests:
    """The principal `root` may do anything. Without `store`, the home worker keeps the tokens."""
    served = tenancy(tokens={}, runtimePrincipals=True)
    if store:
        served.tenant["auth"]["store"] = {
            "url": source("url", "database"),
            "encryptionKey": source("key", "database"),
        }
        served.secrets["database"] = {"url": store.url, "key": "thirty-two bytes of key, or more"}
    served.tenant |= {
        "quotas": dict(QUOTAS),
        "state": {"writers": ["admin"], "services": [{"name": "demo", "persistent": True}]},
        "simulation": {"writers": ["admin"]},
        "artifacts": {"administrators": ["admin"], "partners": ["admin"]},
    }
    served.secrets["publisher"] = {"ticket": ticket_of("root")}
    return served


class Deployment(Router):
    """Starts as one worker of `build`. Its clients are of that build too, and log in as `root`."""

    def __init__(self, build: Build, store: Database | None = None) -> None:
        super().__init__(every_service(store), nodes=PROXY + 1)
        self.build = build
        self.data = self.folder / "data"
        self._program = self.folder / "crosstie"
        shutil.copy(build.crosstie, self._program)

    def stop(self) -> None:
        self.process.terminate()
        assert self.process.wait(PATIENCE) == 0
        assert "panicked" not in self.log

    def start(self, build: Build) -> None:
        """Starts again as `build`, on the same data and ports."""
        self.build = build
        self._program.unlink()
        shutil.copy(build.crosstie, self._program)
        self.__enter__()

    def add_nodes(self, build: Build) -> None:
        """Adds a second worker and a proxy, both of `build`."""
        if build != self.build:
            # `serve` starts its further processes from the path of its own program, as Linux
            # reports it. Once that file is removed, the path ends in " (deleted)".
            self._program.unlink()
            Path(f"{self._program} (deleted)").symlink_to(build.crosstie)
        self.manifests.cluster |= {"replicas": 2, "proxy": {"replicas": 1}}
        self.apply()
        self.await_nodes(PROXY + 1)
        expected = self._program if build == self.build else build.crosstie
        for node in (1, PROXY):
            assert expected.samefile(f"/proc/{self.node_pid(node)}/exe")

    def grpc_url(self, node: int = 0) -> str:
        return f"http://{HOST}:{self.endpoint('grpc', node).port}"

    def connect(self, node: int = 0) -> Peer:
        """A WAMP connection that has yet to log in. It is closed with the deployment."""
        peer = Peer.connect(self.endpoint("raw", node))
        self._resources.callback(peer.close)
        return peer

    def spawn(self, *words: object, node: int = 0) -> subprocess.Popen[bytes]:
        """Starts a command of the command line. It is killed with the deployment."""
        environment = {
            "PATH": os.environ["PATH"],
            "CROSSTIE_URL": self.endpoint("web", node).url,
            "CROSSTIE_GRPC_URL": self.grpc_url(node),
            "CROSSTIE_ADMIN_URL": f"http://{HOST}:{self.admin_port_of(node)}",
            "CROSSTIE_AUTH": "ticket",
            "CROSSTIE_AUTHID": "root",
            "CROSSTIE_SECRET": ticket_of("root"),
        }
        pipe = subprocess.PIPE
        command = [str(word) for word in (self.build.crosstie, *words)]
        process = subprocess.Popen(command, env=environment, stdin=pipe, stdout=pipe, stderr=pipe)
        self._resources.enter_context(process)
        self._resources.callback(process.kill)
        return process

    def run(self, *words: object, node: int = 0, stdin: bytes = b"") -> bytes:
        """The output of a command, which must succeed."""
        process = self.spawn(*words, node=node)
        output, remarks = process.communicate(stdin, PATIENCE)
        assert process.returncode == 0, f"{words}: {remarks.decode()}"
        return output

    def json(self, *words: object, node: int = 0) -> Any:
        return json.loads(self.run(*words, node=node))

    def json_lines(self, *words: object, node: int = 0) -> list[Any]:
        return [json.loads(line) for line in self.run(*words, node=node).splitlines()]

    def put(self, data: bytes, *options: str, node: int = 0) -> str:
        """Stores an artifact, and returns its key."""
        return self.run("artifact", "put", "-", *options, node=node, stdin=data).decode().strip()

    def simulate(self, build: Build, *options: str, node: int = 0) -> Program:
        """Starts one host of a simulation, whose messages pass through `node`."""
        token = self.json("tenant", "token", "issue")["access_token"]
        url = f"--grpc-url={self.grpc_url(node)}"
        return Program(str(build.phold), *MODEL, url, *options, secret=token)

    def follow(self, publisher: "Deployment", node: int = 0) -> None:
        """Admits the domain of `publisher`, reached at its `node`, and waits for its records."""
        options = ["--name=publisher", "--principal=root", f"--url={publisher.grpc_url(node)}"]
        invitation = publisher.run("artifact", "invite", "demo", *options)
        self.manifests.others.append(yaml.safe_load(invitation))
        self.apply()
        self.await_records(publisher.json("artifact", "status")["publishedRecords"])

    def await_records(self, count: int) -> None:
        def has_them() -> bool:
            peer = self.json("artifact", "status")["peers"].get("publisher")
            return bool(peer and peer["ready"] and peer["view"]["records"] == count)

        eventually(has_them, f"the publisher's {count} records are in the view")

    def admin_port_of(self, node: int) -> int:
        return self.admin_port + node * PORT_STEP
