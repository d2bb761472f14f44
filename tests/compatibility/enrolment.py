"""Learns a pod's node key as the operator does: from the request with which it enrols."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from queue import Queue
from tempfile import TemporaryDirectory
from typing import Any

import grpc
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from compatibility.release import Build
from harness.certificates import AUTHORITY
from harness.endpoint import HOST
from harness.router import ROOT
from harness.waiting import PATIENCE

sys.path.append(str(ROOT / "proto"))
messages = grpc.protos("crosstie/control/v1/control.proto")

CLUSTER_UID = "upgraded"


def enrolling_key(build: Build, data: Path) -> bytes:
    """Runs `crosstie worker` on the directory `data` until it asks for a certificate."""
    requests: Queue[bytes] = Queue()
    with ExitStack() as resources:
        port = _serve_enrolment(requests, resources)
        credentials = Path(resources.enter_context(TemporaryDirectory()))
        (credentials / "ca.crt").write_text(AUTHORITY.pem)
        (credentials / "token").write_text("a pod's token")
        options = {
            "control-url": f"https://{HOST}:{port}",
            "cluster-uid": CLUSTER_UID,
            "credentials": credentials,
            "data-dir": data,
            "admin-port": 0,
            "cluster-port": 0,
            "grace-seconds": 0,
            "pod-name": "main-0",
            "pod-ip": HOST,
        }
        flags = [f"--{name}={value}" for name, value in options.items()]
        worker = resources.enter_context(subprocess.Popen([build.crosstie, "worker", *flags]))
        resources.callback(worker.kill)
        request = x509.load_der_x509_csr(requests.get(timeout=PATIENCE))
    assert request.is_signature_valid
    return request.public_key().public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)


def _serve_enrolment(requests: Queue[bytes], resources: ExitStack) -> int:
    """Records each signing request, and refuses it. Returns the port."""

    def enrol(request: Any, context: Any) -> None:
        requests.put(request.signing_request)
        context.abort(grpc.StatusCode.UNAVAILABLE, "only the key was wanted")

    method = grpc.unary_unary_rpc_method_handler(enrol, messages.EnrolRequest.FromString)
    service = grpc.method_handlers_generic_handler("crosstie.control.v1.Control", {"Enrol": method})
    server = grpc.server(resources.enter_context(ThreadPoolExecutor(1)), [service])
    certificate = AUTHORITY.issue(f"{CLUSTER_UID}.control.crosstie.internal")
    identity = grpc.ssl_server_credentials([(certificate.key.encode(), certificate.pem.encode())])
    port: int = server.add_secure_port(f"{HOST}:0", identity)
    server.start()
    resources.callback(lambda: server.stop(None).wait())
    return port
