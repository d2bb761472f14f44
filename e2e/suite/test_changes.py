"""Changes take effect live: no pod restarts, and no connection that they spare drops."""

import asyncio
import json
import ssl
from base64 import b64decode
from collections.abc import AsyncIterator
from contextlib import suppress

import pytest
from autobahn.wamp.exception import ApplicationError

from client import dial, join, log_in, routes
from faults import operator_down
from harness.certificates import AUTHORITY
from harness.session import Session, error_of
from kubectl import PATIENCE, Namespace, Object, allowing, eventually, resource, secret

WEB = {"name": "web", "type": "WebSocket", "port": 8080, "path": "/ws"}
RAW = {"name": "raw", "type": "RawSocket", "port": 8081}
LAST_TIME = "9999-12-31T23:59:59Z"


def ports(app: Namespace) -> set[int]:
    return {port["port"] for port in app.get("service/main")["spec"]["ports"]}


@pytest.fixture(autouse=True)
async def bystander(app: Namespace) -> AsyncIterator[Session]:
    pod, template = app.incarnation(), app.get("statefulset/main")["spec"]["template"]
    session = await join(app)
    yield session
    await session.round_trip()
    assert not session.left.done()
    assert app.incarnation() == pod
    assert app.get("statefulset/main")["spec"]["template"] == template


async def test_a_role_change_is_in_force_when_the_realm_is_ready(
    app: Namespace, bystander: Session
) -> None:
    await bystander.announce("com.example.news")
    app.patch("realm/realm1", roles=[allowing("call")])
    app.ready("realm/realm1")
    assert await error_of(bystander.announce("com.example.news")) == "wamp.error.not_authorized"


async def test_a_changed_port_moves_the_listener_and_the_service(
    app: Namespace, bystander: Session
) -> None:
    app.patch("rcluster/main", transports=[WEB, {**RAW, "port": 7000}])
    app.ready()
    assert ports(app) == {7000, 8080}
    await routes(bystander, await join(app, 7000))


def test_a_secret_that_appears_late_or_is_rotated_takes_effect_and_a_bad_one_does_not(
    app: Namespace, system: Namespace
) -> None:
    secure = {"name": "secure", "type": "WebSocket", "port": 443, "tls": {"secretName": "web"}}
    app.patch("rcluster/main", transports=[WEB, RAW, secure])
    assert "no Secret `web`" in app.not_ready("rcluster/main", "ReferenceNotFound")
    eventually(lambda: 443 in ports(app), "the Service has the port that awaits its certificate")

    def served() -> bytes | None:
        context: ssl.SSLContext = AUTHORITY.client_context()
        connection = dial(app.address("service/main", 443))
        with context.wrap_socket(connection, server_hostname="localhost") as secured:
            return secured.getpeercert(binary_form=True)

    def store(data: dict[str, str]) -> None:
        app.apply(secret("web", data) | {"type": "kubernetes.io/tls"})

    first, second = AUTHORITY.issue(), AUTHORITY.issue()
    store(first.secret)
    app.ready()
    assert served() == first.der
    store({**second.secret, "tls.key": first.key})
    assert "is not the key" in app.not_ready("rcluster/main", "InvalidSecret")
    with operator_down(system):
        app.patch("realm/realm1", roles=[allowing("call")])
    app.ready("realm/realm1")
    assert served() == first.der
    store(second.secret)
    eventually(lambda: served() == second.der, "the new certificate is served")


def test_a_bad_realm_is_reported_on_itself_and_the_older_keeps_its_name(app: Namespace) -> None:
    before = app.get("realm/realm1")["status"]
    tenant = {"name": "demo"}
    bridges = [{"path": "/call", "type": "Call", "role": "undefined"}]
    app.apply(resource("ApplicationRealm", "bad", tenantRef=tenant, httpBridges=bridges))
    app.apply(resource("ApplicationRealm", "usurper", tenantRef=tenant, name="realm1"))
    app.apply(resource("ApplicationRealm", "good", tenantRef=tenant))
    assert "spec.httpBridges[0].role" in app.not_ready("realm/bad", "InvalidSpec")
    assert "already has the realm name" in app.not_ready("realm/usurper", "Conflict")
    app.ready("realm/good")
    assert app.get("realm/realm1")["status"] == before
    eventually(lambda: ("Warning", "Conflict") in app.events("usurper"), "there is an Event")
    app.kubectl("delete", "realm", "bad", "usurper", "good")


async def test_another_namespace_has_realms_only_while_the_cluster_consents(
    app: Namespace, empty: Namespace
) -> None:
    cluster, auth = {"name": "main", "namespace": app.name}, {"anonymous": {"role": "anonymous"}}
    empty.apply(resource("Tenant", "team", clusterRef=cluster, auth=auth))
    empty.apply(
        resource("ApplicationRealm", "theirs", tenantRef={"name": "team"}, roles=[allowing()])
    )
    assert "tenantNamespaces" in empty.not_ready("realm/theirs", "ReferenceNotPermitted")

    app.patch("rcluster/main", tenantNamespaces=[empty.name])
    empty.ready()
    session = await join(app, realm="theirs")
    app.patch("rcluster/main", tenantNamespaces=None)
    assert (await session.left).reason == "wamp.close.close_realm"


async def test_nothing_of_a_paused_cluster_changes_until_it_is_resumed(
    app: Namespace, bystander: Session
) -> None:
    app.kubectl("annotate", "rcluster/main", "crosstie.dev/paused=true")
    app.wait("condition=Paused", "rcluster/main")
    app.patch("rcluster/main", service={"annotations": {"example.com/changed": "yes"}})
    app.patch("realm/realm1", roles=[allowing("call")])
    for what in ("rcluster/main", "realm/realm1"):
        assert "crosstie.dev/paused" in app.not_ready(what, "Paused")
    await bystander.announce("com.example.news")
    assert "example.com/changed" not in app.get("service/main")["metadata"]["annotations"]

    app.kubectl("annotate", "rcluster/main", "crosstie.dev/paused-")
    app.ready()
    assert await error_of(bystander.announce("com.example.news")) == "wamp.error.not_authorized"
    assert "example.com/changed" in app.get("service/main")["metadata"]["annotations"]


def test_what_a_worker_rejects_shows_in_the_status(app: Namespace) -> None:
    app.patch("rcluster/main", transports=[WEB, {**RAW, "port": 9100}])
    assert "9100" in app.not_ready("rcluster/main", "Rejected")
    assert ports(app) == {8080, 8081}


def test_a_time_at_the_end_of_the_calendar_does_not_stop_the_operator(app: Namespace) -> None:
    app.apply(secret("far", {"a": "b"}), "--server-side")
    # The server ignores a change of the time alone.
    late = [
        {"op": "replace", "path": f"/metadata/managedFields/0/{field}", "value": value}
        for field, value in [("time", LAST_TIME), ("manager", "another")]
    ]
    app.kubectl("patch", "secret/far", "--type=json", "-p", json.dumps(late))
    assert LAST_TIME in app.kubectl("get", "secret/far", "-ojson", "--show-managed-fields")
    app.apply(secret("later", {"ticket": "a ticket"}))
    ticket = {"secretKeyRef": {"name": "later", "key": "ticket"}}
    principals = [{"name": "late", "role": "anonymous", "ticket": ticket}]
    app.patch("ctenant/demo", auth={"principals": principals})
    app.ready()
    app.patch("ctenant/demo", auth={"principals": None})


async def test_a_generated_credential_logs_in_and_a_rotated_one_replaces_it(app: Namespace) -> None:
    def principal(name: str) -> Object:
        ticket = {"secretKeyRef": {"name": "made", "key": name}, "generate": True}
        return {"name": name, "role": "anonymous", "ticket": ticket}

    def ticket(name: str) -> str:
        return b64decode(app.get("secret/made")["data"][name]).decode()

    async def is_admitted(ticket: str) -> bool:
        with suppress(ApplicationError):
            return bool(await log_in(app, "main-0", "first", ticket))
        return False

    app.patch("ctenant/demo", auth={"principals": [principal("first")]})
    app.ready()
    made = ticket("first")
    app.patch("ctenant/demo", auth={"principals": [principal("first"), principal("second")]})
    app.ready()
    assert ticket("first") == made != ticket("second")
    assert app.get("secret/made")["metadata"]["ownerReferences"][0]["kind"] == "Tenant"
    session = await log_in(app, "main-0", "first", made)

    app.kubectl("patch", "secret/made", "-p", json.dumps({"stringData": {"first": "rotated"}}))
    async with asyncio.timeout(PATIENCE):
        while not await is_admitted("rotated"):
            pass
    assert not await is_admitted(made)
    await session.round_trip()
    app.patch("ctenant/demo", auth={"principals": None})


def test_an_autoscaler_can_scale_it(app: Namespace) -> None:
    for replicas in (2, 1):
        app.kubectl("scale", "rcluster/main", f"--replicas={replicas}")
        app.ready()
        scale = app.get("rcluster/main", "--subresource=scale")
        assert scale["spec"]["replicas"] == scale["status"]["replicas"] == replicas
        pods = app.get("pods", "-l", scale["status"]["selector"])["items"]
        assert sum("deletionTimestamp" not in pod["metadata"] for pod in pods) == replicas


def test_an_edited_service_is_put_right_and_keeps_additions(app: Namespace) -> None:
    app.kubectl("annotate", "service/main", "example.com/note=kept")
    app.kubectl("label", "service/main", "app.kubernetes.io/name=edited", "--overwrite")
    app.wait(r"jsonpath={.metadata.labels.app\.kubernetes\.io/name}=crosstie", "service/main")
    assert app.get("service/main")["metadata"]["annotations"]["example.com/note"] == "kept"
