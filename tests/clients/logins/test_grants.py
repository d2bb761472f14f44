"""Outside text grants no more than it says."""

import hmac
import json
import time
from base64 import b64encode, urlsafe_b64encode
from contextlib import closing
from http.client import HTTPConnection

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import ec, ed25519
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from harness.certificates import AUTHORITY, Authority
from harness.endpoint import HOST
from harness.issuer import KEY, jwk
from harness.manifests import TLS
from harness.peer import Kind, Peer
from harness.tenancy import DENIED, ROLES, answer, as_principal, principal, source, tenancy
from harness.waiting import PATIENCE
from harness.wire import RawSocket

KEYS = {
    "RS256": KEY,
    "ES256": ec.generate_private_key(ec.SECP256R1()),
    "EdDSA": ed25519.Ed25519PrivateKey.generate(),
}


def public(key, encoding=Encoding.DER, form=PublicFormat.SubjectPublicKeyInfo):
    return key.public_key().public_bytes(encoding, form)


def with_keys(**keys):
    entries = [
        {"issuer": name, "audience": "crosstie", "roles": ["user"], "key": source(name)}
        for name in keys
    ]
    served = tenancy(jwt=entries)
    served.secrets["logins"] |= keys
    return served


def claims_of(issuer):
    return {"iss": issuer, "aud": "crosstie", "sub": "ann", "exp": int(time.time()) + 600}


def signed_by_hmac(claims, secret):
    """PyJWT itself may refuse to take a public key for a secret."""

    def encode(data):
        return urlsafe_b64encode(data).rstrip(b"=")

    message = b".".join(encode(json.dumps(part).encode()) for part in ({"alg": "HS256"}, claims))
    return (message + b"." + encode(hmac.digest(secret.encode(), message, "sha256"))).decode()


def test_the_clients_order_of_methods_decides(serve, connect):
    served = tenancy({"proxy": {"replicas": 1}}, anonymous={"role": "user"})
    served.tenant["auth"]["principals"].append(principal("ann", cra=source("joe"), ticket=None))
    router = serve(nodes=2, **vars(served))
    router.await_nodes(2)
    for node in (0, 1):
        for methods, kind, chosen in [
            (["ticket", "anonymous"], Kind.CHALLENGE, "ticket"),
            (["wampcra", "ticket"], Kind.CHALLENGE, "wampcra"),
            (["cryptosign", "ticket", "anonymous"], Kind.CHALLENGE, "ticket"),
            (["anonymous", "ticket"], Kind.WELCOME, "anonymous"),
        ]:
            reply = connect(router.endpoint("raw", node)).hello(authmethods=methods, authid="joe")
            assert reply[0] == kind, methods
            assert chosen == (reply[1] if kind == Kind.CHALLENGE else reply[2]["authmethod"])


@pytest.mark.parametrize(
    ("claim", "value", "role"),
    [
        ("role", "Billing admin", "Billing admin"),
        ("role", "not admin", None),
        ("role", ["not admin", "user"], "user"),
        ("scope", "openid admin", "admin"),
    ],
)
def test_a_role_is_matched_whole_and_only_scopes_are_split(
    serve, connect, issuer, claim, value, role
):
    roles = ["admin", "Billing admin", "user"]
    served = issuer.trusted(jwksURL=issuer.keys_url, roleClaim=claim, roles=roles)
    peer = connect(serve(**vars(served)).raw)
    assert peer.log_in(issuer.token({claim: value})) == (None if role else DENIED)
    assert peer.welcome.get("authrole") == role


@pytest.mark.parametrize(
    "encode",
    [
        lambda der: b64encode(der).decode() + "\n",
        lambda der: urlsafe_b64encode(der).decode().rstrip("="),
        bytes.hex,
    ],
    ids=["base64", "base64url", "hex"],
)
def test_a_public_key_without_pems_armour_is_no_hmac_secret(serve, connect, encode):
    texts = {algorithm: encode(public(key)) for algorithm, key in KEYS.items()}
    endpoint = serve(**vars(with_keys(**texts))).raw
    for algorithm, key in KEYS.items():
        claims = claims_of(algorithm)
        assert connect(endpoint).log_in(signed_by_hmac(claims, texts[algorithm].strip())) == DENIED
        assert connect(endpoint).log_in(jwt.encode(claims, key, algorithm)) is None


@pytest.mark.parametrize(
    "text",
    [
        pytest.param(b64encode(public(KEY, form=PublicFormat.PKCS1)).decode(), id="pkcs1"),
        pytest.param(b64encode(AUTHORITY.issue().der).decode(), id="x5c"),
        pytest.param(b64encode(public(KEY, Encoding.PEM)).decode(), id="encoded-pem"),
        pytest.param(public(KEY, Encoding.OpenSSH, PublicFormat.OpenSSH).decode(), id="ssh"),
        pytest.param(json.dumps([jwk()]), id="list-of-jwks"),
        pytest.param("https://id.example.com/.well-known/jwks.json", id="url"),
    ],
)
def test_anything_else_that_is_public_is_refused_as_a_key(complaints, text):
    found = complaints(with_keys(given=text))
    assert "a public key must be a PEM `PUBLIC KEY`" in found
    assert text not in found


def test_an_hmac_secret_in_base64_or_hex_stays_the_text_that_it_is(serve, connect):
    secret = bytes(range(0x30, 0x60))
    texts = {"base64": b64encode(secret).decode(), "hex": secret.hex()}
    endpoint = serve(**vars(with_keys(**texts))).raw
    for name, text in texts.items():
        assert connect(endpoint).log_in(signed_by_hmac(claims_of(name), text)) is None


def test_a_certificates_name_matches_exactly(serve):
    clients = Authority()
    served = tenancy(clientCA=source("ca"))
    served.secrets["logins"]["ca"] = clients.pem
    served.transports["raw-tls"]["tls"] = TLS | {"clientCertificates": True}
    boss = {"name": "boss", "role": "admin", "certificate": {"dnsName": "boss.example.test"}}
    served.tenant["auth"]["principals"].append(boss)
    endpoint = serve(**vars(served)).endpoint("raw-tls")

    def greet(name):
        context = AUTHORITY.client_context(clients.issue(name))
        with context.wrap_socket(endpoint.dial(), server_hostname=HOST) as stream:
            wire = RawSocket(stream)
            wire.handshake(1, 1 << 24)
            return Peer(wire).hello(authmethods=["tls"])

    assert greet("Boss.Example.Test")[2]["authid"] == "boss"
    assert greet("*.example.test")[2] == DENIED


@pytest.mark.parametrize(
    ("url", "is_refused"),
    [
        ("redis://:sesame@127.0.0.1?sslmode=require", True),
        ("redis://:sesame@127.0.0.1/0?ssl-mode=VERIFY_IDENTITY", True),
        ("redis://:sesame@127.0.0.1?sslmode=disable&sslmode=verify-full", True),
        ("redis://:sesame@127.0.0.1?sslmode=disable", False),
        ("rediss://:sesame@127.0.0.1?sslmode=require", False),
    ],
)
def test_a_redis_url_that_asks_for_tls_is_never_plain_text(complaints, url, is_refused):
    served = tenancy(store={"url": source("url"), "encryptionKey": source("key")})
    served.secrets["logins"] |= {"url": url, "key": "k" * 32}
    found = complaints(served)
    assert "use `rediss://`" in found if is_refused else found == ""
    assert "sesame" not in found


@pytest.mark.parametrize("option", ["eligible_department", "exclude_department"])
def test_a_publication_with_an_unknown_filter_reaches_nobody(serve, connect, option):
    bridge = {"path": "/publish", "type": "Publish", "role": "user"}
    served = tenancy()
    served.realm["httpBridges"] = [bridge]
    router = serve(**vars(served))
    publisher, subscriber = (as_principal(connect(router.raw), "joe") for _ in range(2))
    subscriber.subscribe("app.news")
    options = {option: ["sales"]}

    publisher.request(Kind.PUBLISH, options, "app.news", ["unacknowledged"])
    publisher.request(Kind.PUBLISH, options | {"acknowledge": True}, "app.news", ["acknowledged"])
    assert publisher.error() == "wamp.error.option_not_allowed"

    testament = ["app.news", [], {}]
    refusal = publisher.outcome("wamp.session.add_testament", *testament, publish_options=options)
    assert refusal == "wamp.error.option_not_allowed"

    with closing(HTTPConnection(HOST, router.web.port, timeout=PATIENCE)) as http:
        body = json.dumps({"topic": "app.news", "options": options})
        http.request("POST", "/publish", body, {"Content-Type": "application/json"})
        assert http.getresponse().status == 400

    publisher.publish("app.news", "for all", **{option: None})
    assert [event[4] for event in subscriber.so_far()] == [["for all"]]


def test_an_authorizer_is_shown_the_options_that_the_realm_uses(serve, connect):
    served = tenancy()
    served.realm["roles"] = [ROLES[0], {"name": "user", "authorizer": {"procedure": "auth.may"}}]
    router = serve(**vars(served))
    authorizer = as_principal(connect(router.raw), "root")
    authorizer.register("auth.may")
    joe = as_principal(connect(router.raw), "joe")
    joe.send_bytes(b'[32, 1, {"match": "prefix", "match": null}, "app"]')
    assert answer(authorizer, False)[3] == {"match": "prefix"}
