"""The cluster's CA is replaced before it expires, with nobody's help."""

import base64
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.serialization import Encoding, load_pem_private_key

from client import join
from harness.session import error_of
from kubectl import Namespace, allowing, eventually


def authority(app: Namespace) -> dict[str, bytes]:
    return {key: base64.b64decode(text) for key, text in app.get("secret/main-ca")["data"].items()}


def aged(data: dict[str, bytes]) -> bytes:
    """The same CA, with a quarter of its life left."""
    old, now = x509.load_pem_x509_certificate(data["ca.crt"]), datetime.now(UTC)
    start, end = now - timedelta(days=300), now + timedelta(days=100)
    builder = x509.CertificateBuilder(
        old.issuer, old.subject, old.public_key(), 1, start, end, list(old.extensions)
    )
    key = load_pem_private_key(data["ca.key"], None)
    return builder.sign(key, hashes.SHA256()).public_bytes(Encoding.PEM)


async def test_an_ageing_authority_is_replaced_and_nobody_is_locked_out(app: Namespace) -> None:
    session, pod, old = await join(app), app.incarnation(), authority(app)
    certificate = base64.b64encode(aged(old)).decode()
    app.kubectl("patch", "secret/main-ca", "-p", f'{{"data": {{"ca.crt": "{certificate}"}}}}')

    def replaced() -> bool:
        # Any change to a pod makes the kubelet refresh its volumes now, not within a minute or so.
        app.kubectl("annotate", "--overwrite", "pod/main-0", f"example.com/now={datetime.now()}")
        return authority(app)["ca.key"] != old["ca.key"]

    eventually(replaced, "the next CA signs", every=1)
    [new] = x509.load_pem_x509_certificates(authority(app)["ca.crt"])
    assert new.not_valid_after_utc > datetime.now(UTC) + timedelta(days=360)

    app.patch("realm/realm1", roles=[allowing("call")])
    app.ready()
    assert await error_of(session.announce("com.example.news")) == "wamp.error.not_authorized"
    assert app.incarnation() == pod
    assert {("Normal", "AuthorityAnnounced"), ("Normal", "AuthorityRotated")} <= app.events("main")
