"""The resources that a test serves. Dictionaries hold fields as the resources spell them."""

from dataclasses import dataclass, field
from typing import Any

import yaml

from harness.certificates import AUTHORITY

Fields = dict[str, Any]

ACTIONS = ["call", "register", "publish", "subscribe"]
TLS = {"secretName": "certificate"}
"""The `tls` field of a transport that uses the default certificate."""

EVERY_TRANSPORT: dict[str, Fields] = {
    "web": {"type": "WebSocket", "path": "/ws"},
    "web-tls": {"type": "WebSocket", "path": "/ws", "tls": TLS},
    "web-unix": {"type": "WebSocket", "path": "/ws", "socketPath": "web.sock"},
    "raw": {"type": "RawSocket"},
    "raw-tls": {"type": "RawSocket", "tls": TLS},
    "raw-unix": {"type": "RawSocket", "socketPath": "raw.sock"},
}


def transports(*names: str) -> dict[str, Fields]:
    return {name: dict(EVERY_TRANSPORT[name]) for name in names}


def permission(
    uri: str = "", match: str = "prefix", allow: list[str] = ACTIONS, **fields: str
) -> Fields:
    return {"uri": uri, "match": match, "allow": list(allow), **fields}


@dataclass
class Manifests:
    transports: dict[str, Fields] = field(default_factory=lambda: transports("web", "raw"))
    """By name. Those without a `socketPath` are given a free port."""
    limits: Fields = field(default_factory=dict)
    """The cluster's limits on connections."""
    cluster: Fields = field(default_factory=dict)
    """More of the cluster's spec."""
    tenant: Fields = field(default_factory=lambda: {"auth": {"anonymous": {"role": "anonymous"}}})
    permissions: list[Fields] = field(default_factory=lambda: [permission()])
    """Those of the role `anonymous`."""
    realm: Fields = field(default_factory=dict)
    """More of each realm's spec. `roles` here replaces the role `anonymous`."""
    realms: list[str] = field(default_factory=lambda: ["realm1"])
    placements: dict[str, str] = field(default_factory=dict)
    """The worker group of each realm that has one."""
    others: list[Fields] = field(default_factory=list)
    """Further resources."""
    secrets: dict[str, dict[str, str]] = field(
        default_factory=lambda: {"certificate": AUTHORITY.issue().secret}
    )

    def render(self, ports: dict[str, int]) -> str:
        listeners = [
            {"name": name, **({"port": ports[name]} if name in ports else {}), **fields}
            for name, fields in self.transports.items()
        ]
        realm = {
            "tenantRef": {"name": "demo"},
            "roles": [{"name": "anonymous", "permissions": self.permissions}],
            **self.realm,
        }
        documents = [
            resource(
                "RouterCluster",
                "main",
                {"transports": listeners, "limits": self.limits, **self.cluster},
            ),
            resource("Tenant", "demo", {"clusterRef": {"name": "main"}, **self.tenant}),
            *(
                resource("ApplicationRealm", name, realm | self._placement(name))
                for name in self.realms
            ),
            *self.others,
            *(secret(name, data) for name, data in self.secrets.items()),
        ]
        return yaml.dump_all(documents, Dumper=PlainDumper, sort_keys=False)

    def _placement(self, realm: str) -> Fields:
        group = self.placements.get(realm)
        return {"placement": {"workerGroup": group}} if group else {}


class PlainDumper(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        return True


def resource(kind: str, name: str, spec: Fields) -> Fields:
    api = "crosstie.dev/v1alpha1"
    return {"apiVersion": api, "kind": kind, "metadata": {"name": name}, "spec": spec}


def secret(name: str, data: dict[str, str]) -> Fields:
    return {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": name}, "stringData": data}
