"""Shared-memory services, mapped by an application's pod."""

import json
from contextlib import suppress

import pytest
import yaml

from kubectl import REPOSITORY, Namespace, Refused, eventually

LIMITS = {"resources": {"requests": {"memory": "64Mi"}, "limits": {"memory": "256Mi"}}}


@pytest.fixture(scope="module")
def services(shared: Namespace, pytestconfig: pytest.Config) -> Namespace:
    """The example on two workers, with the example's pod and one that mounts nothing."""
    items = list(yaml.safe_load_all((REPOSITORY / "examples/all-services.yaml").read_text()))
    items[0]["spec"] |= {"replicas": 2, "pods": LIMITS}
    shared.apply({"apiVersion": "v1", "kind": "List", "items": items})
    shared.ready()
    shared.ready("pod", "main-0", "main-1")

    pod = yaml.safe_load((REPOSITORY / "examples/state-pod.yaml").read_text())
    (container,) = pod["spec"]["containers"]
    container["image"] = pytestconfig.getoption("image")
    shared.apply(pod)
    pod["metadata"]["name"] = "afar"
    del pod["spec"]["volumes"], container["volumeMounts"]
    container["command"] = ["/crosstie", "state", "watch", "board"]
    container["env"][0]["value"] = container["env"][0]["value"].replace("main-0", "main-1")
    shared.apply(pod)
    shared.ready("pod", "app", "afar")
    return shared


def state(namespace: Namespace, pod: str, *arguments: str) -> str:
    return namespace.kubectl("exec", pod, "--", "/crosstie", "state", *arguments).strip()


def hears(namespace: Namespace, pod: str, value: str) -> None:
    def values() -> list[object]:
        lines = namespace.kubectl("logs", pod).splitlines()
        return [json.loads(line).get("value") for line in lines if line.startswith("{")]

    eventually(lambda: value in values(), f"{pod} has printed {value}")


def test_a_restricted_pod_of_another_user_maps_a_service_that_others_reach_by_network(
    services: Namespace,
) -> None:
    state(services, "app", "set", "--map", "board", "a", '"mapped"')
    hears(services, "afar", "mapped")
    state(services, "afar", "set", "demo", "a", '"remote"')
    assert state(services, "app", "get", "--map", "demo", "a") == '"remote"'
    with pytest.raises(Refused, match=r"not mapped.*/run/crosstie/state\.sock"):
        state(services, "afar", "get", "--map", "demo", "a")


def test_a_new_home_pod_has_what_was_saved_or_mirrored_and_is_mapped_again(
    services: Namespace,
) -> None:
    state(services, "app", "set", "--map", "demo", "b", '"saved"')
    state(services, "app", "set", "board", "b", '"mirrored"')
    hears(services, "afar", "mirrored")
    services.replace_pod("main-0")

    def reads(service: str, value: str) -> bool:
        with suppress(Refused):
            return state(services, "app", "get", "--map", service, "b") == value
        return False

    eventually(lambda: reads("demo", '"saved"'), "the snapshot is back")
    eventually(lambda: reads("board", '"mirrored"'), "the mirror's copy is back")
    state(services, "afar", "set", "demo", "c", '"later"')
    hears(services, "app", "later")
    assert services.incarnation("app")[1] == 0


def test_services_are_refused_before_they_could_outgrow_the_pods_memory(
    services: Namespace,
) -> None:
    with pytest.raises(Refused, match="a quarter of the worker's memory limit"):
        for number in range(5):
            state(services, "app", "create", f"extra{number}")
