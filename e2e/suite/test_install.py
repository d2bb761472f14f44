"""The chart, and the life of a cluster from its creation to its namespace's deletion."""

import re
import shlex
from pathlib import Path

import pytest
import yaml

from client import join, routes
from kubectl import HELM, INSTALL, QUICKSTART, REPOSITORY, Namespace, Refused, resource, run


async def test_the_manuals_commands_lead_to_a_call_and_an_event(
    empty: Namespace, image: str
) -> None:
    commands = re.search(r"```sh\n(.*?)```", (REPOSITORY / "docs/kubernetes.md").read_text(), re.S)
    assert commands
    for command in map(shlex.split, commands[1].splitlines()):
        table = run(*command, image if command[0] == "helm" else f"--namespace={empty.name}")
    assert len(re.findall(r" True +Accepted ", table)) == 3
    await routes(await join(empty, 8080), await join(empty, 8081))


async def test_the_packaged_chart_runs_the_quickstart(
    empty: Namespace, image: str, tmp_path: Path
) -> None:
    run("helm", "package", "charts/crosstie", "--destination", tmp_path)
    (package,) = tmp_path.glob("crosstie-*.tgz")
    run(*HELM, "uninstall", "crosstie", "--wait")
    run(*HELM, "install", "crosstie", package, "--wait", image)
    empty.kubectl("apply", "-f", QUICKSTART)
    empty.ready()
    await routes(await join(empty), await join(empty))


async def test_an_upgrade_renews_the_definitions_and_an_uninstall_keeps_them(
    app: Namespace, image: str
) -> None:
    install, session = (*INSTALL, image), await join(app)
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


async def test_in_single_namespace_mode_it_works_there_and_has_no_rights_elsewhere(
    empty: Namespace, image: str
) -> None:
    account = "--as=system:serviceaccount:crosstie-system:crosstie-operator"
    try:
        run(*INSTALL, image, f"--set=watchNamespace={empty.name}")
        empty.kubectl("apply", "-f", QUICKSTART)
        empty.ready()
        await routes(await join(empty), await join(empty))
        for namespace in ("default", "crosstie-system"):
            with pytest.raises(Refused, match="forbidden"):
                run("kubectl", "get", "secrets", "--namespace", namespace, account)
    finally:
        run(*INSTALL, image)


def test_kstatus_waits_for_a_new_resource_and_gives_up_on_a_stalled_one(
    empty: Namespace, tmp_path: Path
) -> None:
    """Helm's `--wait` judges resources with kstatus, as Flux does."""
    (tmp_path / "Chart.yaml").write_text("{apiVersion: v2, name: app, version: 1.0.0}")
    (tmp_path / "templates").mkdir()
    (tmp_path / "templates/app.yaml").write_text(QUICKSTART.read_text())
    install = ("helm", "-n", empty.name, "upgrade", "--install", "app", tmp_path, "--wait")
    run(*install)
    for each in empty.get("crosstie")["items"]:
        assert [(c["type"], c["status"]) for c in each["status"]["conditions"]] == [
            ("Ready", "True")
        ]

    twin = resource("ApplicationRealm", "twin", tenantRef={"name": "demo"}, name="realm1")
    (tmp_path / "templates/twin.yaml").write_text(yaml.dump(twin))
    with pytest.raises(Refused, match=r"status: Failed.*already has the realm name"):
        run(*install, "--timeout=60s")


def test_a_new_resource_is_never_ready_before_a_worker_runs_it(empty: Namespace) -> None:
    cluster, *others = yaml.safe_load_all(QUICKSTART.read_text())
    cluster["spec"]["storage"] = {"storageClassName": "no-such-class"}
    for manifest in (cluster, *others):
        created = empty.kubectl("create", "-f-", "-oyaml", stdin=yaml.dump(manifest))
        assert yaml.safe_load(created)["status"] == {"observedGeneration": -1}
    assert "0 of 1 pods" in empty.not_ready("rcluster/main", "WorkersUnavailable")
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
