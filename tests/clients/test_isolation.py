"""Every operation of every protocol, with each credential that must not do."""

from contextlib import closing, suppress
from http.client import HTTPConnection

import grpc
import pytest

from harness import federation, simulation, state
from harness.endpoint import HOST
from harness.gateway import channel, messages, services
from harness.peer import Kind, Peer
from harness.router import Router
from harness.tenancy import DENIED, REVOKED, as_principal, basic, rival, tenancy, ticket_of
from harness.waiting import PATIENCE, eventually

PROXY = 1


def manifests():
    served = tenancy({"proxy": {"replicas": 1}}, tokens={}, runtimePrincipals=True)
    served.tenant["auth"]["maxFailuresPerMinute"] = 100_000
    served.realm["httpBridges"] = [
        {"path": f"/{kind.lower()}", "type": kind} for kind in ("Call", "Publish")
    ]
    served.tenant["state"] = {"writers": ["admin"]}
    served.tenant["artifacts"] = {"administrators": ["admin"], "partners": ["admin"]}
    served.others = rival()
    served.tenant["simulation"] = {"writers": ["admin"]}
    return served


# Each operation takes the router and a token or None, and says whether it was let in.


def wamp(transport, node, kind, uri):
    def attempt(router, token):
        with closing(Peer.connect(router.endpoint(transport, node))) as peer:
            first = peer.hello(authmethods=["ticket"] if token else ["anonymous"])
            with suppress(ConnectionError):
                if first[0] == Kind.CHALLENGE:
                    peer.send(Kind.AUTHENTICATE, token, {})
                peer.request(kind, {"acknowledge": True}, uri)
            if first[0] == Kind.CHALLENGE and peer.receive()[0] == Kind.WELCOME:
                return bool(peer.receive())
            assert peer.until_closed() == []
            return False

    return attempt


def http(path, body):
    def attempt(router, token):
        with closing(HTTPConnection(HOST, router.web.port, timeout=PATIENCE)) as connection:
            connection.request(
                "POST", path, body, {"Authorization": f"Bearer {token}"} if token else {}
            )
            return {200: True, 401: False}[connection.getresponse().status]

    return attempt


def rpc(stub, method, request):
    """`request` is a list for a method that takes a stream."""

    def attempt(router, token):
        metadata = [
            ("crosstie-tenant", "demo"),
            *([("authorization", f"Bearer {token}")] if token else []),
        ]
        with channel(router.endpoint("grpc")) as opened:
            try:
                sent = iter(request) if isinstance(request, list) else request
                reply = getattr(stub(opened), method)(sent, PATIENCE, metadata)
                if isinstance(reply, grpc.Call):
                    next(reply, None)
            except grpc.RpcError as error:
                assert error.code() not in (
                    grpc.StatusCode.UNIMPLEMENTED,
                    grpc.StatusCode.DEADLINE_EXCEEDED,
                )
                return error.code() != grpc.StatusCode.UNAUTHENTICATED
        return True

    return attempt


CALL = messages.CallRequest(realm="realm1", procedure="app.add")
REQUESTS = [
    (kind, "app.thing") for kind in (Kind.CALL, Kind.REGISTER, Kind.PUBLISH, Kind.SUBSCRIBE)
]
REQUESTS += [
    (Kind.CALL, uri)
    for uri in ("wamp.session.list", "crosstie.token.list", "crosstie.principal.list")
]
REQUESTS += [(Kind.CALL, "crosstie.state.service.list")]
OPERATIONS = {
    **{
        f"state-{method.name}": rpc(
            state.services.StateStub, method.name, getattr(state.messages, method.input_type.name)()
        )
        for method in state.messages.DESCRIPTOR.services_by_name["State"].methods
    },
    **{
        f"{service.name}-{method.name}": rpc(
            getattr(federation.services, f"{service.name}Stub"),
            method.name,
            []
            if method.client_streaming
            else getattr(federation.messages, method.input_type.name)(),
        )
        for service in federation.messages.DESCRIPTOR.services_by_name.values()
        for method in service.methods
    },
    **{
        f"{transport}-{node}-{kind.name}-{uri}": wamp(transport, node, kind, uri)
        for transport, node in [("web", 0), ("raw", 0), ("raw-tls", PROXY)]
        for kind, uri in REQUESTS
    },
    **{
        f"metastore-{method}": rpc(
            simulation.services.MetastoreStub,
            method,
            getattr(simulation.messages, f"{method}Request")(path="key"),
        )
        for method in ("Get", "Set", "Delete", "List", "Watch", "Enqueue", "Dequeue")
    },
    "simulation-Exchange": rpc(simulation.services.TransportStub, "Exchange", []),
    "http-call": http("/call", '{"procedure": "app.add"}'),
    "http-publish": http("/publish", '{"topic": "app.thing"}'),
    **{
        f"grpc-{method}": rpc(services.GatewayStub, method, request)
        for method, request in {
            "Call": CALL,
            "CallWithProgress": CALL,
            "Register": [
                messages.RegisterRequest(registration={"realm": "realm1", "procedure": "app.b"})
            ],
            "Publish": messages.PublishRequest(realm="realm1", topic="app.thing"),
            "Subscribe": messages.SubscribeRequest(realm="realm1", topic="app.thing"),
        }.items()
    },
}


@pytest.fixture(scope="module")
def router():
    with Router(manifests(), nodes=2) as started:
        started.await_nodes(2)
        yield started


@pytest.fixture(scope="module")
def tokens(router):
    with closing(Peer.connect(router.raw)) as root, closing(Peer.connect(router.raw)) as other:
        as_principal(root, "root")
        assert other.log_in(ticket_of("rival"), "root", "theirs") is None
        issued = {
            "good": root.outcome("crosstie.token.issue"),
            "expired": root.outcome("crosstie.token.issue", lifetime=1),
            "revoked": root.outcome("crosstie.token.issue"),
            "another tenant's": other.outcome("crosstie.token.issue"),
        }
        assert root.outcome("crosstie.token.revoke", issued["revoked"]["id"]) == 1
    found = {"none": None} | {name: token["access_token"] for name, token in issued.items()}
    eventually(lambda: not OPERATIONS["http-call"](router, found["expired"]), "it has expired")
    return found


@pytest.mark.parametrize("operation", OPERATIONS)
def test_only_the_tenants_own_live_credential_is_let_in(router, tokens, operation):
    admitted = [name for name, token in tokens.items() if OPERATIONS[operation](router, token)]
    assert admitted == ["good"]


def test_one_grpc_connection_keeps_its_logins_apart_and_a_revocation_ends_its_stream(
    router, connect
):
    root = as_principal(connect(router.raw), "root")
    token = root.outcome("crosstie.token.issue", ["read"])
    bearer = [("authorization", f"Bearer {token['access_token']}")]
    by_ticket = [("authorization", basic("root", ticket_of("root")))]
    with channel(router.endpoint("grpc")) as opened:
        stub = services.GatewayStub(opened)

        def publish(realm, login):
            request = messages.PublishRequest(realm=realm, topic="app.thing")
            return stub.Publish.future(request, PATIENCE, login)

        events = stub.Subscribe(
            messages.SubscribeRequest(realm="realm1", topic="a"), PATIENCE, bearer
        )
        next(events)
        assert publish("realm1", by_ticket).code() == grpc.StatusCode.OK
        assert publish("realm1", bearer).code() == grpc.StatusCode.PERMISSION_DENIED
        assert publish("realm1", []).code() == grpc.StatusCode.UNAUTHENTICATED
        assert DENIED in publish("theirs", by_ticket).details()
        root.outcome("crosstie.token.revoke", token["id"])
        with pytest.raises(grpc.RpcError, match=REVOKED):
            next(events)
        assert DENIED in publish("realm1", bearer).details()
