"""Authenticators and authorizers as they are written for Crossbar, on any worker."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import grpc
import pytest
from autobahn.wamp.auth import create_authenticator, derive_key, derive_scram_credential
from autobahn.wamp.exception import ApplicationError

from harness.certificates import Authority
from harness.gateway import channel, messages, services
from harness.manifests import TLS
from harness.peer import Kind
from harness.router import Router
from harness.session import error_of
from harness.tenancy import (
    DENIED,
    FAILED,
    FORBIDDEN,
    NOBODY,
    ROLES,
    answer,
    as_principal,
    basic,
    principal,
    source,
    tenancy,
    ticket_of,
    with_ticket,
)
from harness.waiting import PATIENCE

METHODS = ["anonymous", "ticket", "wampcra", "scram", "cryptosign", "tls"]
SIGNER = {"authid": "ann", "privkey": "09" * 32}
SALTING = {"salt": "pepper", "iterations": 100, "keylen": 32}
CERTIFICATE = Authority().issue("ann")
JUDGED = {"name": "judged", "authorizer": {"procedure": "auth.may", "timeoutSeconds": 30}}
PROXY = 2
both_ways = pytest.mark.parametrize("node", [1, PROXY], ids=["worker", "proxy"])


def manifests(**authenticator):
    authenticator = {
        "procedure": "auth.who",
        "methods": METHODS,
        "timeoutSeconds": 30,
        **authenticator,
    }
    served = tenancy({"replicas": 2, "proxy": {"replicas": 1}}, authenticator=authenticator)
    served.transports["raw-tls"]["tls"] = TLS | {"clientCertificates": True}
    served.tenant["auth"]["principals"].append(principal("jay", "judged", ticket=source("joe")))
    served.realm["roles"] = [*ROLES, dict(JUDGED)]
    return served


@pytest.fixture
def router(request):
    with Router(manifests(**getattr(request, "param", {})), nodes=3) as started:
        started.await_nodes(3)
        yield started


@pytest.fixture
def at(router, connect):
    return lambda node=0: connect(router.endpoint("raw", node))


@pytest.fixture
async def backend(router, join):
    login = create_authenticator("ticket", authid="root", ticket=ticket_of("root"))
    return await join(router.raw, authenticator=login)


def bare(method):
    return SimpleNamespace(
        name=method, _args={"authid": "root2"}, authextra={}, on_welcome=lambda *_: None
    )


@both_ways
async def test_an_authenticator_knows_clients_of_each_method(router, backend, join, node):
    scram, asked = derive_scram_credential("ann", "secret"), []
    signer = create_authenticator("cryptosign", **SIGNER)

    def authenticate(realm, authid, details):
        asked.append((realm, authid, details["authmethod"]))
        user = {"role": "user", "extra": {"hello": [1]}}
        match details["authmethod"], authid:
            case "ticket", "ann" if details["ticket"] == "secret":
                return "user"
            case "wampcra", "ann":
                return user | {"secret": "secret"}
            case "wampcra", "salted":
                return user | SALTING | {"secret": "secret"}
            case "wampcra", "derived":
                return user | SALTING | {"secret": derive_key("secret", "pepper", 100, 32).decode()}
            case "scram", "ann":
                return user | scram
            case "cryptosign", "ann":
                return user | {"pubkey": signer.authextra["pubkey"], "realm": realm}
            case "tls", _ if len(details["transport"]["client_cert"]["sha1"]) == 59:
                return user | {"authid": "by certificate"}
            case "anonymous", _:
                return "user"
        raise ApplicationError("com.example.no_such_user")

    await backend.register(authenticate, "auth.who")

    def log_in(method, **fields):
        login = create_authenticator(method, **fields) if fields else bare(method)
        return join(router.endpoint("raw-tls", node), authenticator=login, certificate=CERTIFICATE)

    for method, field, authids in [
        ("ticket", "ticket", ["ann"]),
        ("wampcra", "secret", ["ann", "salted", "derived"]),
        ("scram", "password", ["ann"]),
    ]:
        for authid in authids:
            session = await log_in(method, authid=authid, **{field: "secret"})
            assert (session.authid, session.authrole, session.authprovider) == (
                authid,
                "user",
                "dynamic",
            )
            assert asked[-1] == ("realm1", authid, method)
            assert await error_of(log_in(method, authid=authid, **{field: "guess"})) == DENIED
        assert await error_of(log_in(method, authid="nobody", **{field: "secret"})) == DENIED
    assert (await log_in("cryptosign", **SIGNER)).authextra == {"hello": [1]}
    assert await error_of(log_in("cryptosign", authid="ann", privkey="08" * 32)) == DENIED
    assert (await log_in("tls")).authid == "by certificate"
    assert (await log_in("anonymous")).authid.startswith("anonymous-")


@pytest.mark.parametrize("router", [{"cacheSeconds": 600, "timeoutSeconds": 3}], indirect=True)
def test_acceptances_are_cached_and_an_absent_slow_or_confused_authenticator_denies(at):
    assert at().log_in("secret", "ann") == FAILED
    callee = as_principal(at(), "root")
    callee.register("auth.who")

    def log_in(ticket, result):
        peer = at()
        peer.hello(authmethods=["ticket"], authid="ann")
        peer.send(Kind.AUTHENTICATE, ticket, {})
        answer(callee, result)
        return peer.receive()

    assert log_in("secret", "user")[0] == Kind.WELCOME
    with_ticket(at(), "secret", "ann")
    assert callee.so_far() == []
    assert log_in("guess", Exception("app.no"))[2] == DENIED
    assert log_in("guess", {"role": "user", "realm": "another"})[2] == DENIED
    assert {log_in("other", nonsense)[2] for nonsense in (True, None, {"authid": "a"})} == {FAILED}
    assert at().log_in("unanswered", "ann") == FAILED
    assert [message[0] for message in callee.so_far()] == [Kind.INVOCATION, Kind.INTERRUPT]
    assert at().log_in("guess", "joe") == DENIED
    assert callee.so_far() == [], "a declared principal is not the authenticator's to decide"


@both_ways
async def test_an_authorizer_decides_each_request_and_may_have_its_answer_cached(
    router, backend, join, node
):
    asked = Counter()

    def authorize(session, uri, action, options):
        assert (session["authid"], session["authrole"], type(options)) == ("jay", "judged", dict)
        asked[action, uri] += 1
        if uri == "app.broken":
            raise ApplicationError("com.example.oops")
        return {"app.kept": {"allow": True, "cache": True, "disclose": True}, "app.odd": "yes"}.get(
            uri, uri.startswith("app.open")
        )

    await backend.register(authorize, "auth.may")
    await backend.register(lambda: "answered", "app.open.there")
    events = await backend.collect("app.kept")
    login = create_authenticator("ticket", authid="jay", ticket=ticket_of("joe"))
    jay = await join(router.endpoint("web", node), "cbor", authenticator=login)

    assert [await jay.call("app.open.there") for _ in range(2)] == ["answered"] * 2
    await jay.register(lambda: "served", "app.open.here")
    assert await backend.call("app.open.here") == "served"
    news = await jay.collect("app.open.", match="prefix")
    await backend.announce("app.open.news", 1)
    assert (await news.next()).args == [1]
    failed = "wamp.error.authorization_failed"
    for uri, error in [("app.closed", FORBIDDEN), ("app.broken", failed), ("app.odd", failed)]:
        assert await error_of(jay.announce(uri)) == await error_of(jay.call(uri)) == error
    for number in range(3):
        await jay.announce("app.kept", number)
        assert (await events.next()).details.publisher_authid == "jay"
    assert (asked["call", "app.open.there"], asked["publish", "app.kept"]) == (2, 1)


def test_a_judged_sessions_messages_keep_their_order_and_wait_for_nobody_else(at):
    callee, subscriber = as_principal(at(), "root"), as_principal(at(), "root")
    callee.register("auth.may")
    subscriber.subscribe("app.", match="prefix")
    jay = with_ticket(at(), ticket_of("joe"), "jay")
    for number in range(3000):
        jay.request(Kind.PUBLISH, {}, f"app.{'ab'[number % 2]}", [number, "x" * 100])
    jay.send(Kind.GOODBYE, {}, "wamp.close.normal")
    assert subscriber.outcome("app.missing") == NOBODY
    for _ in "ab":
        answer(callee, {"allow": True, "cache": True})
    assert [subscriber.expect(Kind.EVENT)[4][0] for _ in range(3000)] == list(range(3000))
    assert jay.dismissed() == "wamp.close.goodbye_and_out"


def test_a_role_gains_and_loses_its_authorizer_with_its_sessions_open(router, at):
    callee, joe = as_principal(at(), "root"), as_principal(at(), "joe")
    callee.register("auth.may")
    router.manifests.realm["roles"] = [ROLES[0], JUDGED | {"name": "user"}, JUDGED]
    router.reload()
    joe.call("app.missing")
    assert answer(callee, False)[1:3] == ["app.missing", "call"]
    assert joe.error() == FORBIDDEN
    router.manifests.realm["roles"] = [*ROLES, JUDGED]
    router.reload()
    assert joe.outcome("app.missing") == NOBODY


def test_a_grpc_request_is_judged_too(router, at):
    callee = as_principal(at(), "root")
    callee.register("auth.may")
    request = messages.PublishRequest(realm="realm1", topic="app.news")
    login = [("authorization", basic("jay", ticket_of("joe")))]
    with channel(router.endpoint("grpc")) as opened:
        for allow, code in [(True, grpc.StatusCode.OK), (False, grpc.StatusCode.PERMISSION_DENIED)]:
            pending = services.GatewayStub(opened).Publish.future(request, PATIENCE, login)
            answer(callee, allow)
            assert pending.code() == code


def test_a_token_keeps_to_the_authenticators_realm_and_none_goes_to_the_anonymous(serve, connect):
    asked = {"procedure": "auth.who", "realm": "realm1", "methods": ["ticket", "anonymous"]}
    served = tenancy(tokens={}, authenticator=asked | {"timeoutSeconds": 30})
    served.realms = ["realm1", "realm2"]
    router = serve(**vars(served))
    authenticator = as_principal(connect(router.raw), "root")
    authenticator.register("auth.who")
    bob, stranger = connect(router.raw), connect(router.raw)
    with ThreadPoolExecutor() as pool:
        login = pool.submit(bob.log_in, "x", "bob")
        answer(authenticator, "user")
        login.result()
        login = pool.submit(stranger.hello, authmethods=["anonymous"], authid="bob")
        assert answer(authenticator, {"role": "user", "authid": "bob"})[1].startswith("anonymous-")
        login.result()
    token = bob.outcome("crosstie.token.issue")["access_token"]
    assert stranger.outcome("crosstie.token.issue") == FORBIDDEN
    assert stranger.outcome("crosstie.token.revoke_all") == FORBIDDEN
    assert with_ticket(connect(router.raw), token).welcome["authid"] == "bob"
    assert connect(router.raw).log_in(token, None, "realm2") == DENIED


def test_a_grpc_connection_that_never_logs_in_is_closed_after_32_mib(serve):
    router = serve(**vars(tenancy()))
    request = messages.CallRequest(realm="realm1", procedure="x" * (3 << 20))
    with channel(router.endpoint("grpc")) as connection:
        call, codes = services.GatewayStub(connection).Call, []
        for _ in range(11):
            with pytest.raises(grpc.RpcError) as refused:
                call(request, metadata=[("authorization", "Bearer no")], timeout=PATIENCE)
            codes.append(refused.value.code().name)
    assert codes == ["UNAUTHENTICATED"] * 10 + ["UNAVAILABLE"]
