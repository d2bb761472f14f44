"""One model across pods, through the workers of a cluster."""

import pytest

from kubectl import Namespace, Object, eventually, quickstart

MODEL = ["--seed=7", "--population=4", "--until=100"]
TRANSPORTS = [{"name": "grpc", "type": "GRPC", "port": 8082}]


def pod(image: str, name: str, *arguments: str) -> Object:
    """It writes its trace to its log."""
    container = {
        "name": "model",
        "image": image,
        "command": ["/phold", *MODEL, "--trace=/dev/stdout", "--patience=100", *arguments],
        "securityContext": {"allowPrivilegeEscalation": False, "capabilities": {"drop": ["ALL"]}},
    }
    spec = {
        "restartPolicy": "Never",
        "securityContext": {"runAsNonRoot": True, "seccompProfile": {"type": "RuntimeDefault"}},
        "containers": [container],
    }
    return {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": name}, "spec": spec}


def log(namespace: Namespace, name: str) -> list[str]:
    def phase() -> str:
        return namespace.get("pod", name)["status"]["phase"]

    eventually(lambda: phase() in ("Succeeded", "Failed"), f"{name} has ended")
    assert phase() == "Succeeded", namespace.kubectl("logs", name)[-2000:]

    def lines() -> list[str]:
        return namespace.kubectl("logs", name).splitlines()

    # The log can lag behind the pod's end. The digest is the last of its output.
    eventually(lambda: digests(lines()), f"the log of {name} is whole")
    return lines()


def digests(lines: list[str]) -> list[str]:
    return [line for line in lines if len(line) == 64 and " " not in line]


def trace(lines: list[str]) -> list[str]:
    """Each simproc's lines come from one pod, in their order."""
    return sorted((line for line in lines if line.endswith("[]")), key=lambda line: line.split()[0])


@pytest.mark.testbed
def test_a_model_gives_the_same_trace_across_pods_while_the_home_worker_is_replaced(
    empty: Namespace, pytestconfig: pytest.Config
) -> None:
    image, manifests = (
        pytestconfig.getoption("image"),
        quickstart(replicas=2, transports=TRANSPORTS),
    )
    manifests["items"][1]["spec"]["simulation"] = {"writers": ["anonymous"]}
    empty.apply(manifests)
    empty.apply(pod(image, "alone", "--processes=2"))
    empty.ready()

    def start(host: str, *arguments: str) -> None:
        empty.apply(pod(image, host, f"--host={host}", "--grpc-url=http://main:8082", *arguments))

    # Two pods begin, and wait for the third. That one finds the address book on the new worker.
    start("a", "--servers=a/0/0,a/0/1,b/0/0,c/0/0", "--gather")
    start("b", "--compress")
    empty.ready("pod", "a", "b")
    eventually(lambda: all("waited" in empty.kubectl("logs", host) for host in "ab"), "both wait")
    empty.replace_pod("main-0")
    start("c")

    alone, parts = log(empty, "alone"), [log(empty, host) for host in "abc"]
    assert digests(parts[0]) == digests(alone)
    assert len(trace(alone)) > 2000
    assert trace([line for part in parts for line in part]) == trace(alone)
