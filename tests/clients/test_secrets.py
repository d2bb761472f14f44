"""No secret appears in a log, an error or a metric, even at the most talkative log level."""

import base64
import subprocess
from contextlib import closing
from datetime import UTC, datetime
from http.client import HTTPConnection

import pytest

from harness.certificates import AUTHORITY
from harness.endpoint import HOST
from harness.manifests import TLS, Manifests
from harness.peer import Kind
from harness.router import CROSSTIE
from harness.waiting import PATIENCE

CERTIFICATE = AUTHORITY.issue()
KEY_LINE = CERTIFICATE.key.splitlines()[2]
BRIDGE_SECRET = "correct-horse-battery-staple"
CLIENT_SECRET = "a-ticket-sent-by-mistake"


def with_secrets():
    signing = {"key": "backend", "secretKeyRef": {"name": "bridge", "key": "secret"}}
    bridge = {"path": "/publish", "type": "Publish", "role": "anonymous", "signing": signing}
    return {
        "transports": {
            "web": {"type": "WebSocket", "httpBridge": True},
            "raw": {"type": "RawSocket", "tls": TLS},
        },
        "realm": {"httpBridges": [bridge]},
        "secrets": {"certificate": CERTIFICATE.secret, "bridge": {"secret": BRIDGE_SECRET}},
    }


def leaks(text):
    secrets = [KEY_LINE, BRIDGE_SECRET, CLIENT_SECRET]
    encoded = [base64.b64encode(secret.encode()).decode()[:24] for secret in secrets]
    as_debug_bytes = [str(list(secret.encode()))[1:-1] for secret in secrets]
    return [form for form in secrets + encoded + as_debug_bytes if form in text]


def test_failed_authentication_and_reloads_reveal_no_secret(serve, connect):
    router = serve(log="trace", **with_secrets())
    refusal = connect(router.raw).hello(authmethods=["ticket"], authextra={"a": CLIENT_SECRET})
    assert refusal[0] == Kind.ABORT
    unasked = connect(router.raw)
    unasked.send(5, CLIENT_SECRET, {})
    abort = unasked.expect(Kind.ABORT)

    with closing(HTTPConnection(HOST, router.web.port, timeout=PATIENCE)) as http:
        now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.000Z")
        query = f"key=backend&timestamp={now}&seq=1&nonce=1&signature=AAAA"
        body = '{"topic": "app.news"}'
        http.request("POST", f"/publish?{query}", body, {"Content-Type": "application/json"})
        response = http.getresponse()
        assert response.status == 401
        rejection = response.read().decode()

    router.manifests.secrets["certificate"] = AUTHORITY.issue().secret
    router.manifests.realm = {}
    router.reload()
    assert leaks(f"{refusal} {abort} {rejection} {router.admin('/metrics')} {router.log}") == []


MISTAKES = {
    "plain text under data": ("stringData:", "data:"),
    "a list for a value": (BRIDGE_SECRET, f"[{BRIDGE_SECRET}]"),
    "an unclosed quote": (BRIDGE_SECRET, f'"{BRIDGE_SECRET}'),
    "a value for a mapping": (f"\n  secret: {BRIDGE_SECRET}", f" {BRIDGE_SECRET}"),
    "a misspelt key": ("tls.key", "tls.kye"),
    "a damaged private key": ("END PRIVATE KEY", "END PRIVATE"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_an_error_in_a_secret_does_not_quote_it(tmp_path, mistake):
    good = Manifests(**with_secrets()).render({"web": 8080, "raw": 8081})
    file = tmp_path / "manifests.yaml"
    file.write_text(good.replace(*MISTAKES[mistake]))
    check = subprocess.run([CROSSTIE, "check", "-f", file], capture_output=True, text=True)
    assert check.returncode == 1
    assert "manifests.yaml" in check.stdout + check.stderr
    assert leaks(check.stdout + check.stderr) == []
