"""Worker groups, the proxy tier, and the settings of their pods and Services."""

from asyncio import to_thread

import pytest

from client import dial, join, open_session, routes
from harness.certificates import AUTHORITY
from harness.session import error_of
from kubectl import Namespace, allowing, eventually, quickstart, resource, secret
from traffic import flowing

TRANSPORTS = [
    {"name": "web", "type": "WebSocket", "port": 8080, "path": "/ws"},
    {"name": "raw", "type": "RawSocket", "port": 8081},
    {"name": "grpc", "type": "GRPC", "port": 8082},
    {"name": "secure", "type": "RawSocket", "port": 8443, "tls": {"secretName": "web"}},
]
PODS = {
    "resources": {"requests": {"cpu": "0.01"}, "limits": {"cpu": 1, "memory": "0.25Gi"}},
    "labels": {"team": "a"},
    "annotations": {"example.com/note": "b"},
    "nodeSelector": {"kubernetes.io/os": "linux"},
    "tolerations": [{"key": "dedicated", "operator": "Exists", "value": ""}],
    "spread": [{"topologyKey": "kubernetes.io/hostname", "required": True}],
    "priorityClassName": "system-cluster-critical",
    "imagePullSecrets": [{"name": "pull"}],
    "logLevel": "info,crosstie=debug",
    "shutdownGraceSeconds": 30,
}


@pytest.fixture(scope="module")
def applied(shared: Namespace) -> Namespace:
    shared.apply(secret("web", AUTHORITY.issue().secret))
    groups = [{"name": "batch", "replicas": 2}]
    shared.apply(quickstart(transports=TRANSPORTS, workerGroups=groups, proxy={"replicas": 2}))
    roles = [allowing("call", "register", "publish", "subscribe")]
    placed = {"tenantRef": {"name": "demo"}, "placement": {"workerGroup": "batch"}}
    shared.apply(resource("ApplicationRealm", "jobs", roles=roles, **placed))
    return shared


@pytest.fixture
def tiers(applied: Namespace) -> Namespace:
    applied.ready()
    return applied


async def test_a_placed_realm_is_on_its_groups_workers_and_no_others(tiers: Namespace) -> None:
    await routes(*[await join(tiers, 8081, "jobs", f"pod/main-batch-{n}") for n in (0, 1)])
    for realm, service in [("jobs", "main"), ("realm1", "main-batch")]:
        refusal = await error_of(join(tiers, 8081, realm, f"service/{service}"))
        assert refusal == "wamp.error.no_such_realm"


@pytest.mark.parametrize(("realm", "workers"), [("realm1", "main"), ("jobs", "main-batch")])
async def test_a_proxy_ends_tls_and_finds_the_workers_of_each_realm(
    tiers: Namespace, realm: str, workers: str
) -> None:
    direct = await join(tiers, 8081, realm, f"service/{workers}")
    await routes(await join(tiers, 8080, realm, "service/main-proxy"), direct)
    secure = tiers.address("service/main-proxy", 8443)
    await routes(direct, await open_session(secure, realm, tls=AUTHORITY.client_context()))


def test_only_workers_have_the_grpc_port_and_a_volume(tiers: Namespace) -> None:
    for name, is_worker in [("main", True), ("main-batch", True), ("main-proxy", False)]:
        ports = [port["name"] for port in tiers.get("service", name)["spec"]["ports"]]
        assert ("grpc" in ports) == is_worker
        assert ("volumeClaimTemplates" in tiers.get("statefulset", name)["spec"]) == is_worker
    dial(tiers.address("service/main-batch", 8082)).close()


async def test_pod_settings_replace_only_their_own_pods_and_let_calls_finish(
    tiers: Namespace,
) -> None:
    def change() -> None:
        service = {"type": "NodePort", "annotations": {"example.com/balancer": "internal"}}
        tiers.patch("rcluster/main", proxy={"pods": PODS, "service": service})
        tiers.ready()

    workers = {pod: tiers.incarnation(pod) for pod in ("main-0", "main-batch-0", "main-batch-1")}
    pods = ("main-batch-0", "main-proxy-0", "main-proxy-1")
    async with flowing(tiers, *pods, service="main-proxy", realm="jobs") as traffic:
        await to_thread(change)
    assert [client.connected for client in traffic.clients[:3]] == [True, False, False]
    assert set(traffic.invoked) == traffic.answered
    assert {pod: tiers.incarnation(pod) for pod in workers} == workers

    pod = tiers.get("pod/main-proxy-0")
    spec, [container] = pod["spec"], pod["spec"]["containers"]
    assert container["resources"]["limits"] == {"cpu": "1", "memory": "256Mi"}
    assert {"name": "RUST_LOG", "value": PODS["logLevel"]} in container["env"]
    assert "--grace-seconds=30" in container["args"] and spec["terminationGracePeriodSeconds"] > 30
    assert pod["metadata"]["labels"]["team"] == "a"
    assert pod["metadata"]["annotations"]["example.com/note"] == "b"
    assert {"key": "dedicated", "operator": "Exists"} in spec["tolerations"]
    assert [c["whenUnsatisfiable"] for c in spec["topologySpreadConstraints"]] == ["DoNotSchedule"]
    for field in ("nodeSelector", "priorityClassName", "imagePullSecrets"):
        assert spec[field] == PODS[field]
    service = tiers.get("service/main-proxy")
    assert service["spec"]["type"] == "NodePort"
    assert service["metadata"]["annotations"]["example.com/balancer"] == "internal"


def test_a_removed_group_and_proxy_leave_nothing_and_their_realm_says_why(tiers: Namespace) -> None:
    def left() -> set[str]:
        objects = tiers.get("statefulsets,services,poddisruptionbudgets,pods")["items"]
        nodes = tiers.get("rcluster/main")["status"]["nodes"]
        return {each["metadata"]["name"] for each in objects} | {node["name"] for node in nodes}

    tiers.patch("rcluster/main", workerGroups=None, proxy=None)
    assert "no worker group `batch`" in tiers.not_ready("realm/jobs", "ReferenceNotFound")
    eventually(lambda: left() == {"main", "main-0", "main-workers"}, "only the own worker is left")
    tiers.ready("rcluster/main", "realm/realm1")
