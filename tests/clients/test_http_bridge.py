"""The HTTP bridge, through a client written for Crossbar's and through plain HTTP."""

import base64
import hmac
import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime, timedelta
from http.client import HTTPConnection, HTTPSConnection
from urllib.parse import urlencode

import crossbarhttp
import pytest

from harness.certificates import AUTHORITY
from harness.endpoint import HOST
from harness.manifests import TLS, permission, transports
from harness.peer import Kind
from harness.waiting import PATIENCE, eventually

SECRET = "a secret of the bridge"
SIGNING = {"key": "backend", "secretKeyRef": {"name": "bridge", "key": "secret"}}


@pytest.fixture
def bridged(serve):
    def start(limits=None, **web):
        web = {"type": "WebSocket", "path": "/ws", "httpBridge": True, **web}
        bridges = [
            {"path": f"/{prefix}{kind.lower()}", "type": kind, "role": "bridge", **fields}
            for kind in ["Publish", "Call"]
            for prefix, fields in [("", {}), ("signed/", {"signing": SIGNING})]
        ]
        roles = [
            {"name": "anonymous", "permissions": [permission()]},
            {"name": "bridge", "permissions": [permission("app.", disclose="Always")]},
        ]
        return serve(
            transports={"web": web, **transports("raw", "web-tls")},
            realm={"httpBridges": bridges, "roles": roles},
            secrets={"bridge": {"secret": SECRET}, "certificate": AUTHORITY.issue().secret},
            limits=limits or {},
        )

    return start


@pytest.fixture
def router(bridged):
    return bridged()


@pytest.fixture
def peer(router, connect):
    return connect(router.raw, "cbor").join()


@pytest.fixture
def background():
    with ThreadPoolExecutor() as pool:
        yield pool.submit


def http(endpoint):
    if endpoint.tls:
        context = AUTHORITY.client_context()
        return closing(HTTPSConnection(HOST, endpoint.port, timeout=PATIENCE, context=context))
    return closing(HTTPConnection(HOST, endpoint.port, timeout=PATIENCE))


def post(endpoint, path, body, method="POST", **headers):
    with http(endpoint) as connection:
        text = body if isinstance(body, str) else json.dumps(body)
        connection.request(method, path, text, {"Content-Type": "application/json", **headers})
        response = connection.getresponse()
        reply = response.read()
        is_json = "json" in response.getheader("Content-Type", "")
        return response.status, json.loads(reply) if is_json else reply


def signed(body, secret=SECRET, age=0, **changes):
    timestamp = (datetime.now(UTC) - timedelta(seconds=age)).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
    query = {"key": "backend", "timestamp": timestamp, "seq": "1", "nonce": "7", **changes}
    digest = hmac.digest(secret.encode(), ("".join(query.values()) + body).encode(), "sha256")
    return "/signed/publish?" + urlencode({**query, "signature": base64.urlsafe_b64encode(digest)})


@pytest.mark.filterwarnings("ignore:datetime.datetime.utcnow")
@pytest.mark.parametrize("prefix", ["", "signed/"])
def test_a_crossbar_bridge_client_publishes_and_calls(router, peer, background, prefix):
    def client(path):
        keys = {"key": "backend", "secret": SECRET} if prefix else {}
        url = f"http://{HOST}:{router.web.port}/{prefix}{path}"
        return crossbarhttp.Client(url, timeout=PATIENCE, **keys)

    peer.subscribe("app.news")
    publication = client("publish").publish("app.news", "é", level=2)
    _, _, received, details, args, kwargs = peer.expect(Kind.EVENT)
    assert (received, args, kwargs) == (publication, ["é"], {"level": 2})
    assert details["publisher_authrole"] == "bridge"

    with pytest.raises(crossbarhttp.ClientNoCalleeRegistered):
        client("call").call("app.echo")
    peer.register("app.echo")
    pending = background(client("call").call, "app.echo", {"a": [1]})
    peer.echo()
    assert pending.result() == {"a": [1]}


@pytest.mark.parametrize(
    ("answer", "reply"),
    [
        ([], {"args": [None]}),
        ([[1, 2]], {"args": [1, 2]}),
        ([[], {"k": 1}], {"kwargs": {"k": 1}}),
        ([[1], {"k": 1}], {"args": [1], "kwargs": {"k": 1}}),
        (["app.oops"], {"error": "app.oops", "args": [], "kwargs": {}}),
        (["app.oops", [1], {"k": 2}], {"error": "app.oops", "args": [1], "kwargs": {"k": 2}}),
    ],
)
def test_replies_have_crossbars_shapes(router, peer, background, answer, reply):
    peer.register("app.job")
    pending = background(post, router.web, "/call", {"procedure": "app.job", "args": None})
    kind = [Kind.ERROR, Kind.INVOCATION] if "error" in reply else [Kind.YIELD]
    peer.send(*kind, peer.expect(Kind.INVOCATION)[1], {}, *answer)
    assert pending.result() == (200, reply)


def test_bytes_integers_and_floats_are_kept_in_both_directions(router, peer, background):
    peer.register("app.echo")
    args = ["\0AP8=", 2**64 - 1, 1.0]
    pending = background(post, router.web, "/call", {"procedure": "app.echo", "args": args})
    _, request, _, _, received = peer.expect(Kind.INVOCATION)
    assert repr(received) == repr([b"\x00\xff", 2**64 - 1, 1.0])
    peer.send(Kind.YIELD, request, {}, received)
    assert repr(pending.result()) == repr((200, {"args": args}))


def test_publishing_obeys_the_role_and_the_options(router, peer):
    peer.subscribe("", match="prefix")
    status, reply = post(router.web, "/publish", {"topic": "other.news"})
    assert (status, reply["error"]) == (200, "wamp.error.not_authorized")
    for number, option in enumerate(["exclude", "eligible"]):
        body = {"topic": "app.news", "args": [number], "options": {option: [peer.session]}}
        assert "id" in post(router.web, "/publish", body, method="PUT")[1]
    assert [event[4] for event in peer.so_far() if event[3]["topic"] == "app.news"] == [[1]]


def test_a_bad_request_is_refused_with_its_cause(bridged):
    web = bridged(limits={"maxMessageBytes": 2048}).web
    for body, fields, status, cause in [
        ("{", {}, 400, "not valid JSON"),
        ("[]", {}, 400, "JSON object"),
        ({"procedure": "app.a"}, {}, 400, "`topic`"),
        ({"topic": "app.a", "args": 1}, {}, 400, "`args`"),
        ({"topic": "app.a", "kwargs": [1]}, {}, 400, "`kwargs`"),
        ({"topic": "app.a", "options": {"retain": "yes"}}, {}, 400, "`retain`"),
        ({"topic": "app.a"}, {"Content-Type": "text/plain"}, 400, "application/json"),
        ({"topic": "app.a"}, {"method": "GET"}, 405, "POST"),
        ({"topic": "app.a", "args": ["x" * 2048]}, {}, 413, "2048"),
    ]:
        found, reply = post(web, "/publish", body, **fields)
        assert (found, cause in reply["error"]) == (status, True), reply


def test_only_a_fresh_and_rightly_signed_request_is_accepted(router, peer):
    peer.subscribe("app.news")
    body = '{"topic": "app.news"}'
    good = signed(body)
    for path, status in [
        ("/signed/publish", 400),
        (signed(body, age=3600), 400),
        (signed(body, age=-3600), 400),
        (signed(body, nonce="seven"), 400),
        (signed(body, secret="a guess"), 401),
        (signed(body, key="other"), 401),
        (signed(body + " "), 401),
        (good, 200),
        (good, 401),
        (good.replace("seq=1&nonce=7", "seq=1&nonce=7&more=1"), 401),
    ]:
        assert post(router.web, path, body)[0] == status, path
    assert len(peer.so_far()) == 1

    bridges = router.manifests.realm["httpBridges"]
    bridges.append({"path": "/new", "type": "Publish", "role": "bridge", "signing": SIGNING})
    router.apply()
    eventually(lambda: post(router.web, "/new", body)[0] == 400, "the new bridge is served")
    assert post(router.web, good.replace("/signed/publish", "/new"), body)[0] == 401
    assert SECRET not in router.log


def test_a_call_that_takes_too_long_times_out_and_interrupts_its_callee(bridged, connect):
    router = bridged(limits={"idleTimeoutSeconds": 2, "handshakeTimeoutSeconds": 1})
    callee = connect(router.raw).join()
    callee.register("app.slow")
    status, reply = post(router.web, "/call", {"procedure": "app.slow"})
    assert (status, reply["error"]) == (200, "wamp.error.timeout")
    assert callee.expect(Kind.INVOCATION)[1] == callee.expect(Kind.INTERRUPT)[1]


def test_a_caller_that_hangs_up_interrupts_its_callee(router, peer):
    peer.register("app.slow")
    with http(router.web) as connection:
        connection.request("POST", "/call", '{"procedure": "app.slow"}')
        request = peer.expect(Kind.INVOCATION)[1]
    assert peer.expect(Kind.INTERRUPT)[1] == request


def test_one_tls_connection_carries_many_requests(bridged):
    with http(bridged(tls=TLS).web) as connection:
        sockets = set()
        for _ in range(3):
            connection.request("POST", "/publish", '{"topic": "app.news"}')
            assert "id" in json.load(connection.getresponse())
            sockets.add(connection.sock)
        assert len(sockets) == 1
        assert None not in sockets


def test_bridges_are_served_only_where_the_transport_asks(router):
    assert post(router.endpoint("web-tls"), "/publish", {"topic": "app.news"})[0] in (404, 405)


def test_browsers_reach_a_bridge_only_from_allowed_origins(bridged):
    web = bridged(allowedOrigins=["https://app.example"]).web
    body = {"topic": "app.news"}
    assert post(web, "/publish", body, Origin="https://other.example")[0] == 403
    assert post(web, "/publish", body, Origin="https://app.example")[0] == 200
    with http(web) as connection:
        connection.request("OPTIONS", "/publish", headers={"Origin": "https://app.example"})
        allowed = connection.getresponse().getheader("Access-Control-Allow-Origin")
        assert allowed == "https://app.example"
