"""The cluster, as a user sees it through kubectl."""

import json
import re
import subprocess
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

REPOSITORY = Path(__file__).resolve().parents[2]
QUICKSTART = REPOSITORY / "examples/quickstart.yaml"
PATIENCE = 120

Object = dict[str, Any]


class Refused(Exception):
    """A command failed; this is what it said."""


def run(*command: str | Path, stdin: str | None = None) -> str:
    done = subprocess.run(command, input=stdin, capture_output=True, text=True, cwd=REPOSITORY)
    if done.returncode:
        raise Refused(f"{command}: {done.stderr}")
    return done.stdout


def eventually(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting until {what}")
        time.sleep(0.3)


def resource(kind: str, name: str, /, **spec: Any) -> Object:
    version = "crosstie.dev/v1alpha1"
    return {"apiVersion": version, "kind": kind, "metadata": {"name": name}, "spec": spec}


class Namespace:
    def __init__(self, name: str, routable: bool) -> None:
        """`routable` says that this process reaches the addresses of Services."""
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
        [condition] = found["status"]["conditions"]
        assert (condition["type"], condition["status"]) == ("Ready", "False")
        return str(condition["message"])

    def incarnation(self, pod: str = "main-0") -> tuple[str, int]:
        """Changes when the pod is replaced or its process restarts."""
        found = self.get("pod", pod)
        return found["metadata"]["uid"], found["status"]["containerStatuses"][0]["restartCount"]

    def address(self, service: str, port: int) -> tuple[str, int]:
        if self._routable:
            return self.get("service", service)["spec"]["clusterIP"], port
        command = ["kubectl", "-n", self.name, "port-forward", f"service/{service}", f":{port}"]
        forward = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        self.forwards.enter_context(forward)
        self.forwards.callback(forward.terminate)
        assert forward.stdout
        local = re.search(r":(\d+) ->", forward.stdout.readline())
        assert local, f"cannot forward a port to {service}"
        return "127.0.0.1", int(local[1])
