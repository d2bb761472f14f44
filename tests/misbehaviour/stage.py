"""The cluster that is put to the test, and the ways into it."""

import socket
import struct
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from random import Random
from typing import Self

from harness.endpoint import Endpoint
from harness.manifests import Fields, Manifests, permission, resource, transports
from harness.peer import Peer
from harness.router import Router

NOISY = "noisy"
"""The tenant, and the realm, of the clients that misbehave. It has no quotas."""
QUIET = "realm1"
WAMP_TRANSPORTS = ["web", "web-tls", "raw", "raw-tls"]
GIVE_UP_SECONDS = 3.0
"""How long a misbehaving client waits on a socket before it moves on."""


def manifests(memory: int | None, cluster: Fields | None = None) -> Manifests:
    """Default settings, but for the memory limit."""
    listeners: Fields = transports(*WAMP_TRANSPORTS) | {"grpc": {"type": "GRPC"}}
    listeners["web"] |= {"httpBridge": True, "compression": True}
    tenant = {"clusterRef": {"name": "main"}, "auth": {"anonymous": {"role": "anonymous"}}}
    realm = {
        "tenantRef": {"name": NOISY},
        "roles": [{"name": "anonymous", "permissions": [permission()]}],
        "httpBridges": [
            {"path": f"/{kind.lower()}", "type": kind, "role": "anonymous"}
            for kind in ("Call", "Publish")
        ],
    }
    return Manifests(
        transports=listeners,
        limits={"maxMemoryBytes": memory} if memory else {},
        cluster=cluster or {},
        others=[resource("Tenant", NOISY, tenant), resource("ApplicationRealm", NOISY, realm)],
    )


@dataclass(frozen=True)
class Ways:
    """Every way in. It can be sent to another process."""

    wamp: list[Endpoint]
    web: list[Endpoint]
    """Those of them that take compression."""
    bridge: Endpoint
    grpc: Endpoint

    @classmethod
    def into(cls, router: Router, nodes: int = 1) -> Self:
        return cls(
            wamp=[router.endpoint(name, node) for name in WAMP_TRANSPORTS for node in range(nodes)],
            web=[router.endpoint("web", node) for node in range(nodes)],
            bridge=router.web,
            grpc=router.endpoint("grpc"),
        )


class Episode(ExitStack):
    """One misdeed. Its connections vanish at its end, with a reset and no goodbye."""

    def __init__(self, ways: Ways, random: Random) -> None:
        super().__init__()
        self.ways = ways
        self.random = random

    def dial(self, endpoint: Endpoint) -> socket.socket:
        return self._own(endpoint.dial(receive_buffer=4096))

    def connect(self, endpoint: Endpoint | None = None, reads: bool = True) -> Peer:
        peer = Peer.connect(
            endpoint or self.random.choice(self.ways.wamp),
            self.random.choice(["json", "msgpack", "cbor"]),
            receive_buffer=None if reads else 4096,
        )
        self._own(peer.wire.stream)
        return peer

    def join(self, endpoint: Endpoint | None = None, reads: bool = True) -> Peer:
        return self.connect(endpoint, reads).join(NOISY)

    def name(self) -> str:
        return f"noise.n{self.random.getrandbits(32)}"

    def _own(self, stream: socket.socket) -> socket.socket:
        stream.settimeout(GIVE_UP_SECONDS)
        self.callback(reset, stream)
        return stream


def reset(stream: socket.socket) -> None:
    with suppress(OSError):
        stream.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    stream.close()
