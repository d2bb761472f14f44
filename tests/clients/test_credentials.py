"""SCRAM, client certificates, API keys, one-time codes and JWTs, directly and through a proxy."""

import hashlib
import json
import subprocess
import time
from types import SimpleNamespace

import grpc
import jwt
import pyotp
import pytest
from autobahn.wamp.auth import create_authenticator, derive_scram_credential
from autobahn.wamp.exception import ApplicationError
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from harness.certificates import AUTHORITY, Authority
from harness.gateway import messages, services
from harness.manifests import TLS
from harness.peer import Kind
from harness.router import CROSSTIE, Router
from harness.tenancy import (
    DENIED,
    EXPIRED,
    FAILED,
    FORBIDDEN,
    principal,
    source,
    tenancy,
    ticket_of,
    with_ticket,
)
from harness.waiting import PATIENCE, eventually
from harness.website import Website

API_KEY = "an API key of twenty-four bytes or more"
SEED = "JBSWY3DPEHPK3PXP" * 2
CLIENTS = Authority()
PINNED = Authority().issue("pinned")
BY_CERTIFICATE = SimpleNamespace(name="tls", _args={}, authextra={}, on_welcome=lambda *_: None)
RSA = rsa.generate_private_key(65537, 2048)
KEYS = {
    "HS256": "a shared secret of thirty-two bytes or more",
    "RS256": RSA,
    "PS512": RSA,
    "ES256": ec.generate_private_key(ec.SECP256R1()),
    "ES384": ec.generate_private_key(ec.SECP384R1()),
    "EdDSA": ed25519.Ed25519PrivateKey.generate(),
}
both_ways = pytest.mark.parametrize("node", [0, 1], ids=["worker", "proxy"])


def public(key):
    if isinstance(key, str):
        return key
    return key.public_key().public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo).decode()


def signed(algorithm, issuer=None, key=None, kid=None, **claims):
    usual = {"iss": issuer or algorithm, "aud": "crosstie", "sub": "ann", "exp": time.time() + 600}
    claims = {name: value for name, value in (usual | claims).items() if value is not None}
    return jwt.encode(claims, key or KEYS[algorithm], algorithm, {"kid": kid} if kid else None)


def issuer(name, **fields):
    return {"issuer": name, "audience": "crosstie", "roles": ["user"], **fields}


@pytest.fixture(scope="module")
def router():
    claims = {"roleClaim": "access.roles", "roles": ["admin", "user"], "scopesClaim": "scope"}
    issuers = [issuer(name, key=source(name)) for name in KEYS]
    issuers.append(issuer("rich", key=source("HS256"), authidClaim="email", **claims))
    served = tenancy({"proxy": {"replicas": 1}}, clientCA=source("ca"), jwt=issuers)
    asking = TLS | {"clientCertificates": True}
    served.transports["raw-tls"]["tls"] = served.transports["grpc"]["tls"] = asking
    served.tenant["auth"]["principals"] += [
        {"name": "theirs", "role": "user", "scram": source("theirs")},
        {"name": "ours", "role": "user", "scram": source("ours")},
        {"name": "robot", "role": "user", "apiKey": source("key")},
        {"name": "device", "role": "user", "certificate": {"dnsName": "device.example.com"}},
        {
            "name": "pinned",
            "role": "admin",
            "certificate": {"fingerprint": hashlib.sha256(PINNED.der).hexdigest()},
        },
        principal("careful", ticket=source("joe"), totp=source("seed")),
    ]
    command = [CROSSTIE, "tenant", "scram", "/dev/stdin"]
    served.secrets["logins"] |= {name: public(key) for name, key in KEYS.items()} | {
        "theirs": json.dumps(derive_scram_credential("theirs", "pässword")),
        "ours": subprocess.check_output(command, input="pässword\n", text=True),
        "key": API_KEY,
        "ca": CLIENTS.pem,
        "seed": SEED.lower(),
    }
    with Router(served, nodes=2, log="trace,h2=info") as started:
        started.await_nodes(2)
        yield started
        assert not any(secret in started.log for secret in (API_KEY, SEED, KEYS["HS256"], "eyJ"))


async def refusal(joining):
    with pytest.raises(ApplicationError) as raised:
        await joining
    return raised.value.error


@both_ways
@pytest.mark.parametrize("authid", ["theirs", "ours"])
async def test_scram_proves_each_side_to_the_other(router, join, authid, node):
    def login(password):
        scram = create_authenticator("scram", authid=authid, password=password)
        return join(router.endpoint("web", node), "msgpack", authenticator=scram)

    session = await login("pässword")
    assert (session.authid, session.authmethod) == (authid, "scram")
    assert await refusal(login("guess")) == DENIED


def test_an_unknown_authid_gets_a_scram_challenge_like_a_real_one(router, connect):
    def terms(authid, node=0):
        peer = connect(router.endpoint("raw", node))
        extra = peer.hello(authmethods=["scram"], authid=authid, authextra={"nonce": "YWJj"})[2]
        return extra.pop("salt"), len(extra.pop("nonce")), extra

    real = [terms("theirs"), terms("ours")]
    assert terms("nobody") == terms("nobody", 1) != terms("nobody else")
    assert terms("nobody")[1:] in [each[1:] for each in real]
    assert len(terms("nobody")[0]) == len(real[0][0])


@both_ways
async def test_a_certificate_is_its_principals_by_authority_and_name_or_by_fingerprint(
    router, join, node
):
    def login(certificate):
        endpoint = router.endpoint("raw-tls", node)
        return join(endpoint, authenticator=BY_CERTIFICATE, certificate=certificate)

    session = await login(CLIENTS.issue("device.example.com"))
    assert (session.authid, session.authmethod) == ("device", "tls")
    assert (await login(PINNED)).authid == "pinned"
    for wrong in (CLIENTS.issue("other.example.com"), Authority().issue("device.example.com")):
        assert await refusal(login(wrong)) == DENIED
    assert await refusal(login(None)) == "wamp.error.no_matching_auth_method"


def test_a_grpc_client_logs_in_with_its_certificate(router):
    own = CLIENTS.issue("device.example.com")
    pems = [text.encode() for text in (AUTHORITY.pem, own.key, own.pem)]
    address, direct = f"127.0.0.1:{router.endpoint('grpc').port}", [("grpc.enable_http_proxy", 0)]
    with grpc.secure_channel(address, grpc.ssl_channel_credentials(*pems), direct) as channel:
        request = messages.PublishRequest(realm="realm1", topic="app.news")
        services.GatewayStub(channel).Publish(request, timeout=PATIENCE)
    assert 'method="tls" authid="device"' in router.log


@both_ways
async def test_an_api_key_or_a_jwt_is_a_ticket_whatever_the_authid(router, join, node):
    for ticket, authid in [(API_KEY, "robot"), (signed("RS256"), "ann")]:
        login = create_authenticator("ticket", authid="anything", ticket=ticket)
        assert (await join(router.endpoint("raw", node), authenticator=login)).authid == authid


@both_ways
def test_a_second_factor_is_needed_besides_the_first(router, connect, node):
    def log_in(ticket, **extra):
        return connect(router.endpoint("raw", node)).log_in(ticket, "careful", **extra)

    codes, right = pyotp.TOTP(SEED), ticket_of("joe")
    stale = codes.at(int(time.time()) - 120)
    assert {log_in(right), log_in(right, totp=stale), log_in("guess", totp=codes.now())} == {DENIED}
    assert log_in(right, totp=codes.now()) is None


@pytest.mark.parametrize("algorithm", KEYS)
def test_a_jwt_of_each_algorithm_is_accepted_and_an_altered_one_is_not(router, connect, algorithm):
    header, _, signature = (token := signed(algorithm)).split(".")
    assert with_ticket(connect(router.raw), token).welcome["authrole"] == "user"
    altered = ".".join([header, signed(algorithm, sub="root").split(".")[1], signature])
    assert connect(router.raw).log_in(altered) == DENIED


@pytest.mark.parametrize(
    "wrong",
    [
        {"exp": 1},
        {"exp": None},
        {"exp": "99999999999"},
        {"nbf": 99999999999},
        {"aud": "another"},
        {"aud": None},
        {"sub": None},
        {"sub": "a\nb"},
        {"issuer": "unknown"},
        {"issuer": "RS256"},
        {"key": "another secret of thirty-two bytes or more"},
    ],
)
def test_a_jwt_with_a_wrong_claim_or_key_is_refused(router, connect, wrong):
    assert connect(router.raw).log_in(signed("HS256", **wrong)) == DENIED


def test_an_unsigned_jwt_is_refused(router, connect):
    claims = jwt.decode(signed("HS256"), options={"verify_signature": False})
    assert connect(router.raw).log_in(jwt.encode(claims, None, "none")) == DENIED


@both_ways
def test_a_jwts_claims_give_the_role_the_scopes_and_the_end_of_the_session(router, connect, node):
    claims = {"email": "ann@example.com", "scope": "openid read", "exp": time.time() + 4}
    token = signed("HS256", "rich", access={"roles": ["other", "user"]}, **claims)
    peer = with_ticket(connect(router.endpoint("raw", node)), token)
    assert (peer.welcome["authid"], peer.welcome["authrole"]) == ("ann@example.com", "user")
    peer.subscribe("app.news")
    peer.request(Kind.CALL, {}, "app.add")
    assert peer.error() == FORBIDDEN
    roleless = signed("HS256", "rich", access={"roles": ["other"]}, **claims)
    assert connect(router.raw).log_in(roleless) == DENIED
    assert peer.dismissed() == EXPIRED


def test_a_key_set_is_fetched_once_and_again_for_a_new_key(serve, connect):
    def jwk(algorithm, kid):
        key = KEYS[algorithm]
        key = key if isinstance(key, str) else key.public_key()
        return jwt.get_algorithm_by_name(algorithm).to_jwk(key, as_dict=True) | {"kid": kid}

    keys = [{"kty": "unheard of"}, jwk("RS256", "old"), jwk("HS256", "shared")]
    with Website(lambda _: (503, {})) as site:
        served = tenancy(jwt=[issuer("set", jwksURL=f"{site.url}/keys?v=1", ca=source("ca"))])
        served.secrets["logins"]["ca"] = AUTHORITY.pem
        endpoint = serve(**vars(served)).raw

        def log_in(algorithm, kid):
            return connect(endpoint).log_in(signed(algorithm, "set", kid=kid))

        assert log_in("RS256", "old") == FAILED
        site.reply = lambda _: (200, {"keys": keys})
        eventually(lambda: log_in("RS256", "old") is None, "the set is fetched")
        fetches = len(site.requests)
        assert (log_in("RS256", "old"), len(site.requests)) == (None, fetches)
        assert log_in("HS256", "shared") == DENIED
        keys += [jwk("ES256", "new"), jwk("EdDSA", "newer")]
        eventually(lambda: log_in("ES256", "new") is None, "the new key is fetched")
        assert {path for path, _ in site.requests} == {"/keys?v=1"}
    assert log_in("EdDSA", "newer") is None
