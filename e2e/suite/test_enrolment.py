"""Who gets a cluster's snapshot from the operator, asked with an independent gRPC client."""

import base64
import json
import ssl
import tempfile
from pathlib import Path
from typing import Any

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ed25519
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from client import dial
from kubectl import Namespace, Object, Refused, resource, run

AUDIENCE = "--audience=control.crosstie.dev"
KEY = ed25519.Ed25519PrivateKey.generate()
KEY_PEM = KEY.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())


def bound_to(pod: str) -> tuple[str, str]:
    return "--bound-object-kind=Pod", f"--bound-object-name={pod}"


class Control:
    """Through grpcurl, as grpcio cannot sign with an Ed25519 key."""

    def __init__(self, app: Namespace, system: Namespace, cluster: str) -> None:
        self.uid = app.get("rcluster", cluster)["metadata"]["uid"]
        self._authority = base64.b64decode(app.get("secret", f"{cluster}-ca")["data"]["ca.crt"])
        self._address = system.address("service/crosstie-operator", 9443)
        self._app, self._name = app, f"{self.uid}.control.crosstie.internal"
        dial(self._address).close()

    def enrol(self, *token_options: str) -> bytes:
        token = self._app.kubectl("create", "token", *token_options).strip()
        builder = x509.CertificateSigningRequestBuilder().subject_name(x509.Name([]))
        signed = base64.b64encode(builder.sign(KEY, None).public_bytes(Encoding.DER)).decode()
        answer = self.call("Enrol", None, {"token": token, "signingRequest": signed})
        return answer["certificate"].encode()

    def snapshot(self, certificate: bytes | None) -> Any:
        return json.loads(base64.b64decode(self.call("Follow", certificate)["envelope"]))

    def greeting(self, certificate: bytes) -> bytes:
        """The first bytes after TLS. grpcurl would withhold a certificate of another CA."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(cadata=self._authority.decode())
        with tempfile.NamedTemporaryFile(buffering=0) as identity:
            identity.write(certificate + KEY_PEM)
            context.load_cert_chain(identity.name)
        with context.wrap_socket(dial(self._address), server_hostname=self._name) as connection:
            return connection.recv(9)

    def call(self, method: str, certificate: bytes | None, request: Object | None = None) -> Any:
        files = {"cacert": self._authority}
        if certificate:
            files |= {"cert": certificate, "key": KEY_PEM}
        with tempfile.TemporaryDirectory() as folder:
            for option, content in files.items():
                Path(folder, option).write_bytes(content)
            answers = run(
                run("tests/tools", "grpcurl").strip(),
                *(f"-{option}={folder}/{option}" for option in files),
                f"-servername={self._name}",
                *("-import-path=proto", "-proto=crosstie/control/v1/control.proto"),
                *("-max-time=30", "-d=@", "{}:{}".format(*self._address)),
                f"crosstie.control.v1.Control/{method}",
                stdin=json.dumps(request) if request else "",
            )
        return json.JSONDecoder().raw_decode(answers)[0]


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
    assert other.greeting(own)
    with pytest.raises(ssl.SSLError, match="UNKNOWN_CA"):
        other.greeting(certificate)


def test_a_worker_cannot_speak_for_another_node(app: Namespace, main: Control) -> None:
    certificate = main.enrol("main-worker", AUDIENCE, *bound_to("main-0"))
    with pytest.raises(Refused, match="only the operator"):
        main.call("Relay", certificate, {"podUid": app.get("pod/other-0")["metadata"]["uid"]})


def test_a_certificate_ends_with_its_pod(app: Namespace, main: Control) -> None:
    certificate = main.enrol("main-worker", AUDIENCE, *bound_to("main-0"))
    app.replace_pod("main-0")
    with pytest.raises(Refused, match="pod does not exist"):
        main.snapshot(certificate)


def test_there_is_no_snapshot_without_a_certificate(main: Control) -> None:
    with pytest.raises(Refused, match="enrol first"):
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
    with pytest.raises(Refused, match=cause):
        main.enrol(*token)
