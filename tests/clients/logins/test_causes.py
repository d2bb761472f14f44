"""Whoever must mend a refusal is told its cause."""

import shutil
import ssl
import subprocess
import time
from contextlib import suppress

import pytest

from harness.certificates import AUTHORITY, Certificate
from harness.databases import USER, Postgres
from harness.endpoint import HOST
from harness.manifests import TLS
from harness.peer import Kind
from harness.tenancy import (
    DENIED,
    FAILED,
    FORBIDDEN,
    ROLES,
    answer,
    as_principal,
    source,
    tenancy,
)
from harness.waiting import eventually

ADVICE = "X.509 version 1, and only version 3 is supported; issue it again"


@pytest.fixture(scope="module")
def version_1(tmp_path_factory):
    """A certificate as `openssl x509 -req` makes it. Since OpenSSL 3.2 only `req` can make one."""
    folder = tmp_path_factory.mktemp("certificate")

    def openssl(command):
        done = subprocess.run(["openssl", *command.split()], cwd=folder, capture_output=True)
        return done.returncode == 0

    request = "req -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=old -keyout key"
    if not openssl(f"{request} -config /dev/null -x509v1 -out certificate"):
        assert openssl(f"{request} -out request")
        assert openssl("x509 -req -in request -signkey key -out certificate")
    return Certificate((folder / "certificate").read_text(), (folder / "key").read_text())


def test_the_log_names_why_a_jwt_is_refused_and_the_client_learns_nothing(serve, connect, issuer):
    router = serve(**vars(issuer.trusted(jwksURL=issuer.keys_url, roleClaim="role")))

    def token(claims=None, **header):
        return issuer.token({"role": "user"} | (claims or {}), **header)

    def refusal(ticket):
        peer = connect(router.raw)
        peer.hello(authmethods=["ticket"])
        peer.send(Kind.AUTHENTICATE, ticket, {})
        return peer.expect(Kind.ABORT)

    usual = refusal("no JWT at all")
    assert usual[2] == DENIED
    altered = token().rsplit(".", 1)[0] + "." + token({"sub": "bob"}).rsplit(".", 1)[1]
    for ticket, cause in [
        (token({"aud": "another"}), "for another audience"),
        (token({"iss": "another"}), "is not a usable one of `auth.jwt`"),
        (token({"role": "another"}), "names none of the issuer's `roles`"),
        (token(kid="another\n" * 500), "no key with the JWT's `kid`"),
        (token({"exp": int(time.time()) - 5}), "has expired"),
        (token({"exp": 1}), "has expired"),
        (token({"exp": None}), "`exp` is missing"),
        (token({"nbf": int(time.time()) + 500}), "`nbf` is yet to come"),
        (token({"sub": None}), "no text in `sub`"),
        (altered, "signature is wrong"),
    ]:
        assert refusal(ticket) == usual
        line = [line for line in router.log.splitlines() if "login_refused" in line][-1]
        assert cause in line
        assert len(line) < 1000
    assert "eyJ" not in router.log


def test_an_authorizer_that_fails_is_told_apart_from_one_that_denies(serve, connect):
    served = tenancy()
    served.realm["roles"] = [ROLES[0], {"name": "user", "authorizer": {"procedure": "auth.may"}}]
    router = serve(**vars(served))
    authorizer, joe = (as_principal(connect(router.raw), name) for name in ("root", "joe"))
    failed = "wamp.error.authorization_failed"
    assert joe.outcome("app.add") == failed

    authorizer.register("auth.may")
    authorizer.subscribe("app.news")
    oops = Exception("com.example.oops")
    for kind in (Kind.CALL, Kind.REGISTER, Kind.SUBSCRIBE, Kind.PUBLISH):
        for result, error in [(oops, failed), ("yes", failed), (False, FORBIDDEN)]:
            joe.request(kind, {"acknowledge": True}, "app.news")
            answer(authorizer, result)
            assert joe.error() == error

    joe.request(Kind.PUBLISH, {}, "app.news")
    answer(authorizer, oops)
    joe.request(Kind.SUBSCRIBE, {}, "app.news")
    answer(authorizer, True)
    joe.expect(Kind.SUBSCRIBED)
    assert authorizer.so_far() == []


@pytest.mark.parametrize("version", ["TLSv1_2", "TLSv1_3"])
def test_the_log_says_how_to_mend_a_clients_version_1_certificate(serve, version_1, version):
    served = tenancy()
    served.transports["raw-tls"]["tls"] = TLS | {"clientCertificates": True}
    router = serve(**vars(served))
    context = AUTHORITY.client_context(version_1)
    context.maximum_version = ssl.TLSVersion[version]
    for _ in range(3):
        plain = router.endpoint("raw-tls").dial()
        with suppress(OSError), context.wrap_socket(plain, server_hostname=HOST) as stream:
            stream.recv(1)
    assert router.log.count(ADVICE) == 1


class PostgresWithTls(Postgres):
    def __init__(self, certificate):
        super().__init__()
        self._files = {"server.crt": certificate.pem, "server.key": certificate.key}

    def prepare(self):
        super().prepare()
        for name, text in self._files.items():
            file = self.folder / "data" / name
            file.write_text(text)
            file.chmod(0o600)
            if USER:
                shutil.chown(file, USER)

    def arguments(self):
        return [*super().arguments(), "-cssl=on"]


def test_the_log_says_how_to_mend_a_databases_version_1_certificate(serve, connect, version_1):
    with PostgresWithTls(version_1) as database:
        store = {"url": source("url"), "encryptionKey": source("key")}
        served = tenancy(store=store, runtimePrincipals=True)
        served.secrets["logins"] |= {"url": f"{database.url}?sslmode=require", "key": "k" * 32}
        router = serve(**vars(served))
        assert connect(router.raw).log_in("a password", "ann") == FAILED
        eventually(lambda: ADVICE in router.log, "the log has the advice")
