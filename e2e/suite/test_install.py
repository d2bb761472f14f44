"""The chart, and the life of a cluster from its creation to its namespace's deletion."""

import re
import shlex

import pytest
import yaml

from client import join, routes
from kubectl import QUICKSTART, REPOSITORY, Namespace, resource, run

HELM = ("helm", "--namespace", "crosstie-system")


@pytest.fixture
def image(pytestconfig: pytest.Config) -> str:
    repository, _, tag = pytestconfig.getoption("image").rpartition(":")
    return f"--set-string=image.repository={repository},image.tag={tag}"


async def test_the_manuals_commands_lead_to_a_call_and_an_event(
    empty: Namespace, image: str
) -> None:
    commands = re.search(r"```sh\n(.*?)```", (REPOSITORY / "docs/kubernetes.md").read_text(), re.S)
    assert commands
    for command in map(shlex.split, commands[1].splitlines()):
        table = run(*command, image if command[0] == "helm" else f"--namespace={empty.name}")
    assert len(re.findall(r" True +Accepted ", table)) == 3
    await routes(await join(empty, 8080), await join(empty, 8081))


def test_the_chart_renders_the_same_every_time_and_holds_no_secret() -> None:
    first, second = (run(*HELM, "template", "crosstie", "charts/crosstie") for _ in range(2))
    assert first == second
    assert "Secret" not in {document["kind"] for document in yaml.safe_load_all(first)}


async def test_an_upgrade_renews_the_definitions_and_an_uninstall_keeps_them(
    app: Namespace, image: str
) -> None:
    install = (*HELM, "upgrade", "--install", "crosstie", "charts/crosstie", image, "--wait")
    session = await join(app)
    older = '{"spec": {"names": {"shortNames": null}}}'
    app.kubectl("patch", "crd", "tenants.crosstie.dev", "--type=merge", "-p", older)
    run(*install)
    assert app.get("crd", "tenants.crosstie.dev")["spec"]["names"]["shortNames"] == ["ctenant"]

    try:
        run(*HELM, "uninstall", "crosstie", "--wait")
        assert len(app.get("crosstie")["items"]) == 3
        await routes(session, await join(app))
    finally:
        run(*install)


def test_a_new_resource_is_never_ready_before_a_worker_runs_it(empty: Namespace) -> None:
    cluster, *others = yaml.safe_load_all(QUICKSTART.read_text())
    cluster["spec"]["storage"] = {"storageClassName": "no-such-class"}
    for manifest in (cluster, *others):
        created = empty.kubectl("create", "-f-", "-oyaml", stdin=yaml.dump(manifest))
        assert yaml.safe_load(created)["status"] == {"observedGeneration": -1}
    assert empty.not_ready("rcluster/main", "WorkersUnavailable") == "0 of 1 workers are serving"
    empty.not_ready("ctenant/demo", "WorkersUnavailable")
    empty.not_ready("realm/realm1", "WorkersUnavailable")


def test_the_longest_name_works_and_its_namespace_can_be_deleted(empty: Namespace) -> None:
    name = "n" * 52
    transports = [{"name": "web", "type": "WebSocket", "port": 80}]
    cluster = resource("RouterCluster", name, transports=transports)
    cluster["metadata"]["labels"] = {"app.kubernetes.io/instance": "tracked-by-argo"}
    empty.apply(cluster)
    empty.ready()

    metadata = empty.get("secret", f"{name}-ca")["metadata"]
    assert [owner["name"] for owner in metadata["ownerReferences"]] == [name]
    assert "app.kubernetes.io/instance" not in metadata["labels"]
    run("kubectl", "delete", "namespace", empty.name, "--timeout=120s")


def test_another_applications_service_is_not_taken_over(empty: Namespace) -> None:
    empty.kubectl("create", "service", "clusterip", "main", "--tcp=5432")
    theirs = empty.get("service/main")
    empty.kubectl("apply", "-f", QUICKSTART)
    assert "Service `main` exists" in empty.not_ready("rcluster/main", "Conflict")
    assert empty.get("service/main") == theirs


async def test_a_recreated_cluster_does_not_inherit_from_the_volume(app: Namespace) -> None:
    app.patch("realm/realm1", strictRequestIDs=True)
    app.ready()
    earlier = app.get("rcluster/main")["status"]["snapshot"]["generation"]
    app.kubectl("delete", "rcluster/main")
    app.wait("delete", "pod/main-0", "secret/main-ca", "service/main", "statefulset/main")
    app.not_ready("realm/realm1", "ReferenceNotFound")

    app.kubectl("apply", "-f", QUICKSTART)
    app.ready()
    assert app.get("rcluster/main")["status"]["snapshot"]["generation"] < earlier
    await routes(await join(app), await join(app))
