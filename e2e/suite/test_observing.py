"""What the chart gives Prometheus and Grafana, and `kubectl crosstie`."""

import json
import os
import re
import socket
import subprocess
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from http.client import HTTPConnection
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import pytest
import yaml

from harness.router import CROSSTIE
from kubectl import HELM, REPOSITORY, Namespace, Object, eventually, resource, run

ALL_SERVICES = REPOSITORY / "examples/all-services.yaml"


@pytest.fixture(scope="module")
def served(shared: Namespace) -> Namespace:
    resources = list(yaml.safe_load_all(ALL_SERVICES.read_text()))
    resources[0]["spec"]["pods"] = {"env": [{"name": "CROSSTIE_LOG_FORMAT", "value": "json"}]}
    resources[1]["spec"].setdefault("quotas", {})["connections"] = 100
    resources[0]["spec"]["tenantEndpoints"] = ["127.0.0.1:8082"]
    resources.append(resource("Tenant", "lab", clusterRef={"name": "main"}, artifacts={}))
    shared.apply({"apiVersion": "v1", "kind": "List", "items": resources})
    shared.ready()
    invite = ["/crosstie", "artifact", "--tenant=demo", "invite", "lab"]
    shared.apply(yaml.safe_load(shared.kubectl("exec", "main-0", "--", *invite)))
    shared.ready("federationdomain/demo")
    return shared


@contextmanager
def prometheus(folder: Path, targets: list[str], rules: Object) -> Iterator[Callable[..., Any]]:
    (folder / "rules.yaml").write_text(yaml.dump(rules))
    scrape = {
        "job_name": "crosstie",
        "scrape_interval": "1s",
        "static_configs": [{"targets": targets}],
    }
    config = {
        "global": {"evaluation_interval": "1s"},
        "rule_files": ["rules.yaml"],
        "scrape_configs": [scrape],
    }
    (folder / "config.yaml").write_text(yaml.dump(config))
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    program = run(REPOSITORY / "tests/tools", "prometheus").strip()
    options = [
        "--config.file=config.yaml",
        "--storage.tsdb.path=data",
        f"--web.listen-address=127.0.0.1:{port}",
    ]

    def ask(path: str, **query: str) -> Any:
        with (
            closing(HTTPConnection("127.0.0.1", port)) as connection,
            suppress(OSError, ValueError),
        ):
            connection.request("GET", f"/api/v1/{path}?{urlencode(query)}")
            answer = json.load(connection.getresponse())
            assert answer["status"] == "success", (query, answer)
            return answer["data"]
        return {"result": []}

    with subprocess.Popen([program, *options], cwd=folder) as process:
        try:
            yield ask
        finally:
            process.terminate()


def test_every_query_of_the_alerts_and_the_dashboard_names_metrics_that_exist(
    served: Namespace, system: Namespace, tmp_path: Path
) -> None:
    parts = ["podMonitor=true", "alerts=true", "dashboard=true", "labels.release=a"]
    wanted = ",".join(f"monitoring.{part}" for part in parts)
    text = run(
        *HELM,
        "template",
        "crosstie",
        "charts/crosstie",
        "-stemplates/monitoring.yaml",
        f"--set={wanted}",
    )
    rendered = {each["kind"]: each for each in yaml.safe_load_all(text) if each}
    monitor, rules, dashboard = map(rendered.get, ("PodMonitor", "PrometheusRule", "ConfigMap"))
    assert {each["metadata"]["labels"]["release"] for each in (monitor, rules, dashboard)} == {"a"}
    system.apply(dashboard, "--dry-run=server")

    selector = ",".join(map("=".join, monitor["spec"]["selector"]["matchLabels"].items()))
    names = [endpoint["port"] for endpoint in monitor["spec"]["podMetricsEndpoints"]]
    targets = [
        "{}:{}".format(*namespace.address(f"pod/{pod['metadata']['name']}", port["containerPort"]))
        for namespace in (served, system)
        for pod in namespace.get("pods", "-l", selector)["items"]
        for port in pod["spec"]["containers"][0]["ports"]
        if port["name"] in names and "deletionTimestamp" not in pod["metadata"]
    ]
    panels = json.loads(dashboard["data"]["crosstie.json"])["panels"]
    charted = [
        target["expr"].replace("$__rate_interval", "1m")
        for panel in panels
        for target in panel["targets"]
    ]
    alerted = [rule["expr"] for rule in rules["spec"]["groups"][0]["rules"]]
    with prometheus(tmp_path, targets, rules["spec"]) as ask:

        def has_data(query: str) -> bool:
            return bool(ask("query", query=query)["result"])

        scraped = "count(count_over_time(up[1m]) > 1 and up == 1) == 3"
        eventually(partial(has_data, scraped), "a worker and two operators are scraped")
        for name in set(re.findall(r"crosstie_\w+", " ".join(charted + alerted))):
            assert has_data(name), name
        for query in charted:
            eventually(partial(has_data, query), f"{query} has data")
        assert {rule["health"] for rule in ask("rules")["groups"][0]["rules"]} == {"ok"}
        assert has_data("sum(crosstie_operator_leader) == 1")


def test_kubectl_crosstie_says_what_is_not_ready_and_why(served: Namespace, tmp_path: Path) -> None:
    (tmp_path / "kubectl-crosstie").symlink_to(CROSSTIE)

    def plugin(*arguments: str) -> "subprocess.CompletedProcess[str]":
        environment = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
        command = ["kubectl", "crosstie", *arguments, "-n", served.name]
        return subprocess.run(command, capture_output=True, text=True, env=environment)

    shown = plugin("status")
    assert shown.returncode == 0, shown
    assert re.search(r"^main-0 +worker ", shown.stdout, re.MULTILINE)
    assert "realm1" in plugin("top", "--count=2").stdout
    served.apply(resource("ApplicationRealm", "orphan", tenantRef={"name": "dem"}))
    served.not_ready("realm/orphan", "ReferenceNotFound")
    shown = plugin("status")
    assert shown.returncode == 1
    assert re.search(
        "ApplicationRealm orphan: ReferenceNotFound: .*did you mean `demo`", shown.stdout
    )
    served.kubectl("delete", "realm/orphan")


def test_a_pod_gets_its_variables(served: Namespace) -> None:
    assert all(
        "level" in json.loads(line)
        for line in served.kubectl("logs", "main-0").splitlines() or [""]
    )
