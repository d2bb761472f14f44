"""A tenant with an administrator, and what its tests share."""

from base64 import b64encode
from typing import Any

from harness.manifests import Fields, Manifests, permission, resource, transports
from harness.peer import Kind, Peer

DENIED = "wamp.error.authentication_denied"
FAILED = "wamp.error.authentication_failed"
FORBIDDEN = "wamp.error.not_authorized"
EXPIRED = "crosstie.close.credential_expired"
REVOKED = "crosstie.close.credential_revoked"
LIMIT = "crosstie.error.limit_exceeded"
NOBODY = "wamp.error.no_such_procedure"
ROLES = [{"name": name, "permissions": [permission()]} for name in ("admin", "user")]


def source(key: str, name: str = "logins") -> Fields:
    return {"secretKeyRef": {"name": name, "key": key}}


def ticket_of(authid: str) -> str:
    return f"the ticket of {authid}"


def basic(authid: str, ticket: str) -> str:
    return "Basic " + b64encode(f"{authid}:{ticket}".encode()).decode()


def principal(name: str, role: str = "user", **fields: Any) -> Fields:
    return {"name": name, "role": role, "ticket": source(name), **fields}


def tenancy(cluster: Fields | None = None, **auth: Any) -> Manifests:
    """`root` is an administrator and `joe` a user. Keywords are fields of the Tenant's `auth`."""
    principals = [principal("root", "admin"), principal("joe")]
    listeners: Fields = transports("web", "raw", "raw-tls") | {"grpc": {"type": "GRPC"}}
    listeners["web"]["httpBridge"] = True
    served = Manifests(
        transports=listeners,
        cluster={"tenantEndpoints": ["127.0.0.1:*"], **(cluster or {})},
        tenant={"auth": {"principals": principals, "adminRoles": ["admin"], **auth}},
        realm={"roles": list(ROLES)},
    )
    served.secrets["logins"] = {name: ticket_of(name) for name in ("root", "joe", "rival")}
    return served


def rival(**auth: Any) -> list[Fields]:
    """Another tenant, whose `root` has the ticket of `rival`, with its realm `theirs`."""
    root = principal("root", "admin", ticket=source("rival"))
    auth = {"principals": [root], "adminRoles": ["admin"], "tokens": {}, **auth}
    return [
        resource("Tenant", "rival", {"clusterRef": {"name": "main"}, "auth": auth}),
        resource("ApplicationRealm", "theirs", {"tenantRef": {"name": "rival"}, "roles": ROLES}),
    ]


def as_principal(peer: Peer, authid: str) -> Peer:
    assert peer.log_in(ticket_of(authid), authid) is None
    return peer


def with_ticket(peer: Peer, ticket: str, authid: str | None = None) -> Peer:
    assert peer.log_in(ticket, authid) is None
    return peer


def answer(callee: Peer, result: Any) -> list[Any]:
    """Answers the next invocation, with an error if `result` is one, and returns its arguments."""
    _, request, _, _, arguments = callee.expect(Kind.INVOCATION)
    if isinstance(result, Exception):
        callee.send(Kind.ERROR, Kind.INVOCATION, request, {}, str(result))
    else:
        callee.send(Kind.YIELD, request, {}, [result])
    return list(arguments)
