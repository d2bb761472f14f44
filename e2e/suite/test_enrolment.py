"""Who gets a cluster's snapshot from the operator, asked with an independent gRPC client."""

import base64
import json
import sys
import threading
from collections.abc import Iterator
from typing import Any

import grpc
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from client import dial
from kubectl import REPOSITORY, Namespace, resource

sys.path.append(str(REPOSITORY / "proto/crosstie/control/v1"))
messages, services = grpc.protos_and_services("control.proto")

AUDIENCE = "--audience=control.crosstie.dev"
KEY = ec.generate_private_key(ec.SECP256R1())


def bound_to(pod: str) -> tuple[str, str]:
    return "--bound-object-kind=Pod", f"--bound-object-name={pod}"


class Control:
    def __init__(self, app: Namespace, system: Namespace, cluster: str) -> None:
        self.uid = app.get("rcluster", cluster)["metadata"]["uid"]
        self._authority = base64.b64decode(app.get("secret", f"{cluster}-ca")["data"]["ca.crt"])
        self._address = system.address("crosstie-operator", 9443)
        self._app = app
        dial(self._address).close()

    def enrol(self, *token_options: str) -> bytes:
        token = self._app.kubectl("create", "token", *token_options).strip()
        builder = x509.CertificateSigningRequestBuilder().subject_name(x509.Name([]))
        signed = builder.sign(KEY, hashes.SHA256()).public_bytes(Encoding.DER)
        request = messages.EnrolRequest(token=token, signing_request=signed)
        return self._stub(None).Enrol(request, timeout=30).certificate.encode()

    def snapshot(self, certificate: bytes | None) -> Any:
        done = threading.Event()

        def no_reports() -> Iterator[None]:
            done.wait()
            yield from ()

        try:
            updates = self._stub(certificate).Follow(no_reports(), timeout=30)
            return json.loads(next(updates).envelope)
        finally:
            done.set()

    def _stub(self, certificate: bytes | None) -> Any:
        key = certificate and KEY.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
        credentials = grpc.ssl_channel_credentials(self._authority, key, certificate)
        options = [
            ("grpc.ssl_target_name_override", f"{self.uid}.control.crosstie.internal"),
            ("grpc.enable_http_proxy", 0),
        ]
        host, port = self._address
        return services.ControlStub(grpc.secure_channel(f"{host}:{port}", credentials, options))


@pytest.fixture
def main(app: Namespace, system: Namespace) -> Control:
    transports = [{"name": "local", "type": "RawSocket", "socketPath": "wamp.sock"}]
    app.apply(resource("RouterCluster", "other", transports=transports))
    app.ready()
    return Control(app, system, "main")


def test_a_workers_certificate_gets_its_own_clusters_snapshot_and_no_other(
    app: Namespace, system: Namespace, main: Control
) -> None:
    certificate = main.enrol("main-worker", AUDIENCE, *bound_to("main-0"))
    envelope = main.snapshot(certificate)
    assert envelope["origin"] == main.uid
    assert [realm["name"] for realm in envelope["snapshot"]["realms"]] == ["realm1"]

    other = Control(app, system, "other")
    own = other.enrol("other-worker", AUDIENCE, *bound_to("other-0"))
    assert other.snapshot(own)["snapshot"]["realms"] == []
    with pytest.raises(grpc.RpcError, match="UNAVAILABLE"):
        other.snapshot(certificate)


def test_there_is_no_snapshot_without_a_certificate(main: Control) -> None:
    with pytest.raises(grpc.RpcError, match="enrol first"):
        main.snapshot(None)


@pytest.mark.parametrize(
    ("token", "cause"),
    [
        (("main-worker", *bound_to("main-0")), "another audience"),
        (("main-worker", AUDIENCE), "not bound to a worker pod"),
        (("other-worker", AUDIENCE, *bound_to("other-0")), "not of this cluster"),
    ],
)
def test_other_tokens_do_not_enrol(main: Control, token: tuple[str, ...], cause: str) -> None:
    with pytest.raises(grpc.RpcError, match=cause):
        main.enrol(*token)
