"""Logging in with Autobahn's own authenticators, to the Tenant that the manual shows."""

import re
from contextlib import closing

import pytest
import yaml
from autobahn.wamp.auth import create_authenticator
from autobahn.wamp.exception import ApplicationError
from nacl.signing import SigningKey
from OpenSSL import SSL

from harness.manifests import Manifests, permission, transports
from harness.peer import Kind, Peer
from harness.router import ROOT, Router
from harness.session import error_of
from harness.wire import RawSocket

PASSWORD = "replace-this"
PRIVATE_KEY = "07" * 32
WORKER, PROXY = 0, 1
DENIED = "wamp.error.authentication_denied"

LOGINS = {
    "browser": ("ticket", "guest", {"ticket": PASSWORD}),
    "billing": ("wampcra", "backend", {"secret": PASSWORD}),
    "plain": ("wampcra", "guest", {"secret": "ünsalted"}),
    "sensor-1": ("cryptosign", "backend", {"privkey": PRIVATE_KEY}),
}


def manifests():
    manual = (ROOT / "docs/authentication.md").read_text()
    tenant, secret = yaml.safe_load_all(re.search(r"```yaml\n(.*?)```", manual, re.S)[1])
    plain = {"secretKeyRef": {"name": "logins", "key": "plain"}}
    tenant["spec"]["auth"]["principals"].append({"name": "plain", "role": "guest", "cra": plain})
    roles = [
        {"name": "guest", "permissions": [permission("app.", allow=["call"])]},
        {"name": "backend", "permissions": [permission()]},
    ]
    served = Manifests(
        transports=transports("web-tls", "raw", "raw-tls"),
        cluster={"proxy": {"replicas": 1}},
        tenant={"auth": tenant["spec"]["auth"]},
        realm={"roles": roles},
    )
    # As `echo` would write it.
    served.secrets["logins"] = secret["stringData"] | {"plain": "ünsalted\n"}
    return served


def login(name, authid=None, **wrong):
    method, _, credential = LOGINS[name]
    return create_authenticator(method, authid=authid or name, **(credential | wrong))


@pytest.fixture(scope="module")
def tenant():
    with Router(manifests(), nodes=2, log="trace") as router:
        router.await_nodes(2)
        yield router
        secrets = manifests().secrets["logins"].values()
        assert not any(secret.strip() in router.log for secret in secrets)


@pytest.fixture
def own_tenant():
    with Router(manifests(), nodes=2) as router:
        router.await_nodes(2)
        yield router


async def refusal(join, *args, **options):
    with pytest.raises(ApplicationError) as raised:
        await join(*args, **options)
    return raised.value.error, raised.value.args


@pytest.mark.parametrize("node", [WORKER, PROXY])
@pytest.mark.parametrize(
    ("transport", "serializer"), [("web-tls", "json.batched"), ("raw", "cbor")]
)
@pytest.mark.parametrize("name", LOGINS)
async def test_each_method_gives_its_principals_role(
    tenant, join, name, transport, serializer, node
):
    method, role, _ = LOGINS[name]
    session = await join(tenant.endpoint(transport, node), serializer, authenticator=login(name))
    assert (session.authid, session.authrole, session.authmethod) == (name, role, method)
    expected = "wamp.error.no_such_procedure" if role == "backend" else "wamp.error.not_authorized"
    assert await error_of(session.call("private.thing")) == expected


@pytest.mark.parametrize("node", [WORKER, PROXY])
@pytest.mark.parametrize(
    ("name", "wrong"),
    [
        ("browser", {"ticket": "guess"}),
        ("billing", {"secret": "guess"}),
        ("plain", {"secret": "guess"}),
        ("sensor-1", {"privkey": "08" * 32}),
    ],
)
async def test_a_wrong_secret_and_an_unknown_authid_are_refused_alike(
    tenant, join, name, wrong, node
):
    endpoint = tenant.endpoint("raw", node)
    other = "billing" if name == "browser" else "browser"
    attempts = [login(name, **wrong), login(name, "nobody"), login(name, other)]
    refusals = {await refusal(join, endpoint, authenticator=each) for each in attempts}
    assert [reason for reason, _ in refusals] == [DENIED]


@pytest.mark.parametrize("node", [WORKER, PROXY])
def test_nothing_is_routed_before_the_challenge_is_answered(tenant, connect, node):
    endpoint = tenant.endpoint("raw", node)
    assert connect(endpoint).hello()[2] == "wamp.error.authentication_required"
    peer = connect(endpoint)
    assert peer.hello(authmethods=["ticket"], authid="browser")[0] == Kind.CHALLENGE
    peer.call("app.echo")
    assert peer.aborted() == "wamp.error.protocol_violation"


@pytest.mark.parametrize("node", [WORKER, PROXY])
def test_a_request_sent_right_behind_authenticate_is_answered(tenant, connect, node):
    peer = connect(tenant.endpoint("raw", node))
    peer.hello(authmethods=["ticket"], authid="browser")
    messages = [[Kind.AUTHENTICATE, PASSWORD, {}], [Kind.CALL, 1, {}, "app.missing"]]
    peer.wire.write(b"".join(peer.wire.frame(peer.encode(each)) for each in messages))
    peer.expect(Kind.WELCOME)
    assert peer.error() == "wamp.error.no_such_procedure"


def test_a_callee_that_asks_sees_who_calls_through_a_proxy(tenant, connect):
    caller = connect(tenant.endpoint("raw", PROXY))
    caller.hello(authmethods=["ticket"], authid="browser")
    caller.send(Kind.AUTHENTICATE, PASSWORD, {})
    caller.expect(Kind.WELCOME)
    callee = signed_in(connect(tenant.raw), None)
    callee.register("app.whoami", disclose_caller=True)
    caller.call("app.whoami")
    details = callee.expect(Kind.INVOCATION)[3]
    assert (details["caller_authid"], details["caller_authrole"]) == ("browser", "guest")


def signed_in(peer, binding):
    """Logs in by cryptosign, with no authid. No client library has the `tls-exporter` binding."""
    key = SigningKey(bytes.fromhex(PRIVATE_KEY))
    authextra = {"pubkey": bytes(key.verify_key).hex()}
    authextra |= {"channel_binding": "tls-exporter"} if binding else {}
    challenge = peer.hello(authmethods=["cryptosign"], authextra=authextra)[2]["challenge"]
    message = bytes(
        a ^ b for a, b in zip(bytes.fromhex(challenge), binding or bytes(32), strict=True)
    )
    peer.send(Kind.AUTHENTICATE, (key.sign(message).signature + message).hex(), {})
    answer = peer.receive()
    return peer if answer[0] == Kind.WELCOME else answer[2]


@pytest.mark.parametrize("node", [WORKER, PROXY])
def test_a_signature_bound_to_one_tls_connection_is_good_on_no_other(tenant, node):
    def connect_exporting():
        stream = tenant.endpoint("raw-tls", node).dial()
        stream.setblocking(True)
        tls = SSL.Connection(SSL.Context(SSL.TLS_CLIENT_METHOD), stream)
        tls.set_connect_state()
        tls.sendall(b"\x7f\xf1\0\0")
        assert tls.recv(4)[1] & 0x0F == 1
        return Peer(RawSocket(tls)), tls.export_keying_material(
            b"EXPORTER-Channel-Binding", 32, b""
        )

    (first, binding), (second, _) = connect_exporting(), connect_exporting()
    with closing(first), closing(second):
        assert signed_in(second, binding) == DENIED
        assert signed_in(first, binding) is first


async def test_a_rotated_secret_changes_new_logins_and_drops_nobody(own_tenant, join):
    session = await join(own_tenant.raw, authenticator=login("browser"))
    own_tenant.manifests.secrets["logins"]["browser"] = "rotated"
    own_tenant.reload()
    assert (await refusal(join, own_tenant.raw, authenticator=login("browser")))[0] == DENIED
    await join(own_tenant.raw, authenticator=login("browser", ticket="rotated"))
    assert await error_of(session.call("app.missing")) == "wamp.error.no_such_procedure"


@pytest.mark.parametrize("node", [WORKER, PROXY])
async def test_removing_a_principal_ends_its_sessions_and_its_logins_in_hand(
    own_tenant, join, connect, node
):
    endpoint = own_tenant.endpoint("raw", node)
    principals = own_tenant.manifests.tenant["auth"]["principals"]
    removed, demoted, kept = [
        await join(endpoint, authenticator=login(name)) for name in ("browser", "billing", "plain")
    ]
    halfway = connect(endpoint)
    halfway.hello(authmethods=["ticket"], authid="browser")
    del principals[0]
    principals[0]["role"] = "guest"
    own_tenant.reload()
    for session in (removed, demoted):
        assert (await session.left).reason == "wamp.error.no_such_principal"
    halfway.send(Kind.AUTHENTICATE, PASSWORD, {})
    assert halfway.aborted() == DENIED
    assert await error_of(kept.call("app.missing")) == "wamp.error.no_such_procedure"
