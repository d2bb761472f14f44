"""Outages, made inside the test cluster and undone when their block ends."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from kubectl import Namespace, Object, eventually, run

OPERATOR = "deployment/crosstie-operator"


def operator_pods(system: Namespace) -> list[Object]:
    return list(system.get("pods", "-l", "app.kubernetes.io/component=operator")["items"])


def leader(system: Namespace) -> list[str]:
    """Its pod's name and address; nothing while the Lease is free."""
    holder: str = system.get("lease/crosstie-operator")["spec"].get("holderIdentity", "")
    return holder.split("_") if holder else []


@contextmanager
def operator_down(system: Namespace) -> Iterator[None]:
    system.kubectl("scale", OPERATOR, "--replicas=0")
    try:
        eventually(lambda: not operator_pods(system), "the operator is gone")
        yield
    finally:
        system.kubectl("scale", OPERATOR, "--replicas=2")
        system.kubectl("rollout", "status", OPERATOR)


@contextmanager
def firewall(*rules: str) -> Iterator[None]:
    """Only for the private cluster, whose network namespace this process is in."""
    with ExitStack() as undo:
        for rule in rules:
            run("iptables", "-w", "-I", *rule.split())
            undo.callback(run, "iptables", "-w", "-D", *rule.split())
        yield


@contextmanager
def cut_off_from_the_api(*addresses: str) -> Iterator[None]:
    with firewall(*(f"INPUT -s {address} -p tcp --dport 6443 -j DROP" for address in addresses)):
        # The open connections never recover, and nothing tells the pod that they are dead.
        for address in addresses:
            run("conntrack", "-D", "-s", address, "-p", "tcp", "--dport", "443")
        yield


def kill(namespace: Namespace, pod: str) -> None:
    """Sends SIGKILL to a pod's container, on the private cluster."""
    container = namespace.get("pod", pod)["status"]["containerStatuses"][0]["containerID"]
    run("ctr", "--namespace=k8s.io", "tasks", "kill", "--signal=KILL", container.split("/")[-1])
