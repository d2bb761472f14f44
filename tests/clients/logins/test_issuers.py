"""The tokens of common issuers, each from a mock that follows that issuer's documents."""

import pytest

from harness.certificates import AUTHORITY
from harness.issuer import jwk
from harness.tenancy import DENIED, FAILED, with_ticket

TENANT = "72f988bf-86f1-41af-91ab-2d7cd011db47"


@pytest.fixture
def trust(serve, connect):
    """Starts a router that trusts an issuer. A login gives `authid` and role, or a refusal."""

    def start(issuer, **fields):
        endpoint = serve(**vars(issuer.trusted(**fields))).raw

        def log_in(claims, **header):
            peer = connect(endpoint)
            refusal = peer.log_in(issuer.token(claims, **header))
            return refusal or (peer.welcome["authid"], peer.welcome["authrole"])

        return log_in

    return start


def test_keycloak(start_issuer, trust):
    issuer = start_issuer("/realms/shop", "/realms/shop/protocol/openid-connect/certs")
    issuer.key_set["keys"].insert(0, jwk("encrypts", use="enc", alg="RSA-OAEP"))
    issuer.headers["Cache-Control"] = "no-cache"
    log_in = trust(issuer, roleClaim="realm_access.roles", roles=["admin", "user"])
    claims = {
        "aud": ["crosstie", "account"],
        "azp": "web",
        "typ": "Bearer",
        "realm_access": {"roles": ["offline_access", "user"]},
    }
    assert log_in(claims) == ("ann", "user")
    assert log_in(claims | {"aud": "account"}) == log_in(claims, kid="encrypts") == DENIED


def test_auth0(start_issuer, trust):
    issuer = start_issuer("/", "/.well-known/jwks.json")
    api, roles = "https://api.example.com", "https://example.com/roles"
    log_in = trust(issuer, audience=api, roleClaim=roles, roles=["admin", "user"])
    claims = {"sub": "auth0|123456", "aud": [api, f"{issuer.name}userinfo"], roles: ["admin"]}
    assert log_in(claims, typ="at+jwt") == ("auth0|123456", "admin")


def test_entra_id(start_issuer, trust):
    issuer = start_issuer(f"/{TENANT}/v2.0", f"/{TENANT}/discovery/v2.0/keys")
    issuer.key_set["keys"] = [jwk(x5t="first", issuer=issuer.name, cloud_instance_name="test")]
    log_in = trust(
        issuer,
        audience="6e74172b",
        additionalAudiences=["api://6e74172b"],
        authidClaim="oid",
        roleClaim="roles",
        roles=["admin", "user"],
    )
    claims = {"oid": "690222be", "tid": TENANT, "roles": ["user"], "ver": "2.0"}
    for audience in ("6e74172b", "api://6e74172b"):
        assert log_in(claims | {"aud": audience}) == ("690222be", "user")
    assert log_in(claims | {"aud": "api://another"}) == DENIED


def test_cognito(start_issuer, trust):
    issuer = start_issuer("/eu-west-1_Example", "/eu-west-1_Example/.well-known/jwks.json")
    log_in = trust(
        issuer,
        audience="app-client",
        audienceClaim="client_id",
        requiredClaims=[{"name": "token_use", "values": ["access"]}],
        roleClaim="cognito:groups",
        roles=["admin", "user"],
    )
    claims = {"aud": None, "client_id": "app-client", "token_use": "access"}
    claims["cognito:groups"] = ["admin"]
    assert log_in(claims) == ("ann", "admin")
    assert log_in(claims | {"client_id": "another"}) == DENIED
    assert log_in(claims | {"client_id": None, "aud": "app-client"}) == DENIED
    assert log_in(claims | {"token_use": "id"}) == DENIED


def test_google(start_issuer, trust):
    issuer, key_server = start_issuer(), start_issuer(keys_path="/oauth2/v3/certs")
    issuer.configuration["jwks_uri"] = key_server.keys_url
    required = [
        {"name": "hd", "values": ["example.com"]},
        {"name": "email_verified", "values": ["true"]},
    ]
    log_in = trust(issuer, authidClaim="email", requiredClaims=required)
    claims = {"email": "ann@example.com", "email_verified": True, "hd": "example.com"}
    assert log_in(claims) == ("ann@example.com", "user")
    for wrong in ({"hd": None}, {"hd": "example.com evil.test"}, {"email_verified": False}):
        assert log_in(claims | wrong) == DENIED


def service_account(namespace, name):
    return {
        "aud": ["crosstie"],
        "sub": f"system:serviceaccount:{namespace}:{name}",
        "kubernetes.io": {"namespace": namespace, "serviceaccount": {"name": name, "uid": "1"}},
    }


def test_kubernetes_service_accounts(start_issuer, trust):
    issuer = start_issuer(keys_path="/openid/v1/jwks", media_type="application/jwk-set+json")
    log_in = trust(
        issuer,
        ca=None,
        caBundle=AUTHORITY.pem,
        requiredClaims=[{"name": "/kubernetes.io/namespace", "values": ["shop"]}],
        roleClaim="/kubernetes.io/serviceaccount/name",
        roles=["billing", "orders"],
    )
    expected = ("system:serviceaccount:shop:orders", "orders")
    assert log_in(service_account("shop", "orders")) == expected
    assert log_in(service_account("other", "orders")) == DENIED
    assert log_in(service_account("shop", "default")) == DENIED


def test_a_key_server_may_give_only_the_key_sets_own_media_type(start_issuer, trust):
    issuer = start_issuer(media_type="application/jwk-set+json")
    assert trust(issuer, jwksURL=issuer.keys_url)({}) == ("ann", "user")


def test_discovery_needs_an_issuer_that_the_cluster_allows(issuer, complaints):
    served = issuer.trusted()
    served.cluster["tenantEndpoints"] = ["id.example.com:443"]
    assert f"do not allow `{issuer.address}`" in complaints(served)
    for name in ("kubernetes/serviceaccount", f"http://{issuer.address}", f"{issuer.name}?a=b"):
        assert "discovery needs an `issuer`" in complaints(issuer.trusted(issuer=name))


@pytest.mark.parametrize(
    ("member", "template", "cause"),
    [
        ("jwks_uri", "https://{other}/keys", "`tenantEndpoints` do not allow `{other}`"),
        ("jwks_uri", "https://{own}@{other}/keys", "have no user or password"),
        ("jwks_uri", "http://{own}/keys", "must begin with `https://`"),
        ("issuer", "https://{other}", "it is that of the issuer"),
    ],
)
def test_a_configuration_sends_a_worker_only_where_the_cluster_allows(
    serve, connect, start_issuer, member, template, cause
):
    issuer, other = start_issuer(), start_issuer()
    addresses = {"own": issuer.address, "other": other.address}
    issuer.configuration[member] = template.format(**addresses)
    served = issuer.trusted()
    served.cluster["tenantEndpoints"] = [issuer.address]
    router = serve(**vars(served))
    assert connect(router.raw).log_in(issuer.token()) == FAILED
    assert cause.format(**addresses) in router.log
    assert (issuer.requests, other.requests) == (["/.well-known/openid-configuration"], [])


def test_a_discovered_issuer_works_through_a_proxy_and_its_removal_ends_its_sessions(
    serve, connect, issuer
):
    served = issuer.trusted()
    served.cluster["proxy"] = {"replicas": 1}
    served.tenant["auth"]["principals"] = []
    router = serve(nodes=2, **vars(served))
    router.await_nodes(2)
    peer = with_ticket(connect(router.endpoint("raw", 1)), issuer.token())
    router.manifests.tenant["auth"]["jwt"] = []
    router.apply()
    assert peer.dismissed() == "wamp.error.no_such_principal"
