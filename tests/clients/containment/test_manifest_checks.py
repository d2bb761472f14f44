"""`check` takes what JSON tools print, and passes only values that work."""

import json
import subprocess
from contextlib import closing
from http.client import HTTPConnection

import pytest
import yaml

from harness.endpoint import HOST
from harness.manifests import Manifests
from harness.router import CROSSTIE
from harness.tenancy import tenancy
from harness.waiting import PATIENCE, eventually


def check(text, path="-"):
    command = [CROSSTIE, "check", "-f", path]
    return subprocess.run(command, input=text, capture_output=True, text=True)


def render(**fields):
    return Manifests(**fields).render({"web": 8080, "raw": 8081})


def web(*origins):
    return {"web": {"type": "WebSocket", "path": "/ws", "allowedOrigins": list(origins)}}


def test_check_reads_standard_input_and_names_it_in_errors():
    assert check(render()).returncode == 0
    failed = check(render().replace("transports", "transprots"))
    assert failed.returncode == 1
    assert failed.stderr.startswith("<stdin>:6: spec.transprots: unknown field")


@pytest.mark.parametrize("separator", ["\n", "\n---\n"])
def test_a_ticket_with_an_emoji_in_json_logs_in(serve, connect, separator):
    router = serve(**vars(tenancy()))
    documents = list(yaml.safe_load_all(router.file.read_text()))
    documents[-1]["stringData"]["joe"] = ticket = "a ticket with a 😀"
    text = separator.join(json.dumps(document, indent=2) for document in documents)
    assert r"\ud83d\ude00" in text
    assert check(text, "/dev/stdin").stderr == ""
    router.write(text)
    eventually(lambda: router.log.count("is in force") == 2, "the edit is applied")
    assert connect(router.raw).log_in(ticket, "joe") is None


def test_check_refuses_a_quantity_that_kubernetes_would_and_serve_only_warns(serve):
    cluster = {"pods": {"resources": {"limits": {"memory": "1GB"}}}}
    cause = 'limits.memory: "1GB" is not a Kubernetes quantity; did you mean `1Gi`?'
    failed = check(render(cluster=cluster), "/dev/stdin")
    assert (failed.returncode, failed.stdout) == (1, "")
    assert cause in failed.stderr
    assert cause in serve(cluster=cluster).log


def test_an_origin_with_a_slash_at_its_end_admits_its_browsers(serve):
    listeners = web("https://app.example/")
    assert check(render(transports=listeners), "/dev/stdin").returncode == 0
    router = serve(transports=listeners)
    for origin, status in [("https://app.example", 101), ("https://other.example", 403)]:
        assert upgrade(router.web, origin) == status


def upgrade(endpoint, origin):
    headers = {
        "Connection": "Upgrade",
        "Upgrade": "websocket",
        "Sec-WebSocket-Version": "13",
        "Sec-WebSocket-Key": "dGhlIHNhbXBsZSBub25jZQ==",
        "Sec-WebSocket-Protocol": "wamp.2.json",
        "Origin": origin,
    }
    with closing(HTTPConnection(HOST, endpoint.port, timeout=PATIENCE)) as connection:
        connection.request("GET", "/ws", headers=headers)
        return connection.getresponse().status
