"""The cluster, as a user sees it through kubectl."""

import json
import re
import subprocess
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import yaml

REPOSITORY = Path(__file__).resolve().parents[2]
QUICKSTART = REPOSITORY / "examples/quickstart.yaml"
PATIENCE = 120
HELM = ("helm", "--namespace", "crosstie-system")
INSTALL = (*HELM, "upgrade", "--install", "crosstie", "charts/crosstie", "--wait")
STALLS = {
    "InvalidSpec",
    "InvalidSecret",
    "InvalidCluster",
    "Conflict",
    "Rejected",
    "Paused",
    "PolicyChanged",
}

Object = dict[str, Any]


class Refused(Exception):
    """A command failed; this is what it said."""


def run(*command: str | Path, stdin: str | None = None) -> str:
    done = subprocess.run(command, input=stdin, capture_output=True, text=True, cwd=REPOSITORY)
    if done.returncode:
        raise Refused(f"{command}: {done.stderr}")
    return done.stdout


def eventually(condition: Callable[[], object], what: str, every: float = 0.3) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting until {what}")
        time.sleep(every)


def resource(kind: str, name: str, /, **spec: Any) -> Object:
    version = "crosstie.dev/v1alpha1"
    return {"apiVersion": version, "kind": kind, "metadata": {"name": name}, "spec": spec}


def secret(name: str, data: dict[str, str]) -> Object:
    return {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": name}, "stringData": data}


def quickstart(**cluster: Any) -> Object:
    """Its resources as one List, with these fields in the RouterCluster's spec."""
    items = list(yaml.safe_load_all(QUICKSTART.read_text()))
    items[0]["spec"].update(cluster)
    return {"apiVersion": "v1", "kind": "List", "items": items}


def allowing(*actions: str, role: str = "anonymous") -> Object:
    """A role that may do these with every URI."""
    return {"name": role, "permissions": [{"uri": "", "match": "prefix", "allow": actions}]}


class Namespace:
    def __init__(self, name: str, routable: bool) -> None:
        """`routable` says that this process reaches the addresses of Services and pods."""
        self.name = name
        self._routable = routable
        self.forwards = ExitStack()

    def kubectl(self, *arguments: str | Path, stdin: str | None = None) -> str:
        return run("kubectl", "--namespace", self.name, *arguments, stdin=stdin)

    def get(self, *what: str) -> Any:
        return json.loads(self.kubectl("get", *what, "-o", "json"))

    def apply(self, manifest: Object, *options: str) -> None:
        self.kubectl("apply", "-f", "-", *options, stdin=json.dumps(manifest))

    def patch(self, what: str, **spec: Any) -> None:
        self.kubectl("patch", what, "--type", "merge", "-p", json.dumps({"spec": spec}))

    def wait(self, condition: str, *what: str) -> None:
        self.kubectl("wait", f"--for={condition}", *what, f"--timeout={PATIENCE}s")

    def ready(self, *what: str) -> None:
        self.wait("condition=Ready", *(what or ("crosstie", "--all")))

    def not_ready(self, what: str, reason: str) -> str:
        """Waits for the reason, and returns the message."""
        self.wait(f"jsonpath={{.status.conditions[0].reason}}={reason}", what)
        found = self.get(what)
        assert found["status"]["observedGeneration"] == found["metadata"]["generation"]
        ready, why, *_ = found["status"]["conditions"]
        assert (ready["type"], ready["status"]) == ("Ready", "False")
        expected = "Stalled" if reason in STALLS else "Reconciling"
        assert (why["type"], why["status"], why["reason"]) == (expected, "True", reason)
        return str(ready["message"])

    def events(self, name: str) -> set[tuple[str, str]]:
        """The type and reason of the operator's Events about the resource of this name."""
        selector = f"involvedObject.name={name},reportingComponent=crosstie-operator"
        events = self.get("events", f"--field-selector={selector}")["items"]
        return {(event["type"], event["reason"]) for event in events}

    def replace_pod(self, pod: str) -> None:
        self.kubectl("delete", "pod", pod)
        self.wait("create", "pod", pod)
        self.ready("pod", pod)

    def incarnation(self, pod: str = "main-0") -> tuple[str, int]:
        """Changes when the pod is replaced or its process restarts."""
        found = self.get("pod", pod)
        return found["metadata"]["uid"], found["status"]["containerStatuses"][0]["restartCount"]

    def address(self, what: str, port: int) -> tuple[str, int]:
        """`what` is `service/NAME` or `pod/NAME`."""
        if self._routable:
            found = self.get(what)
            return found["spec"].get("clusterIP") or found["status"]["podIP"], port
        command = ["kubectl", "-n", self.name, "port-forward", what, f":{port}"]
        forward = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        self.forwards.enter_context(forward)
        self.forwards.callback(forward.terminate)
        assert forward.stdout
        local = re.search(r":(\d+) ->", forward.stdout.readline())
        assert local, f"cannot forward a port to {what}"
        return "127.0.0.1", int(local[1])
