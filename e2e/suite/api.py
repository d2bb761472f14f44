"""The API server over plain HTTP, for when starting kubectl for each request would be too slow."""

import json
import re
import subprocess
from collections.abc import Iterator
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from typing import Any

from kubectl import PATIENCE, Namespace, Object, Refused


class Api:
    """One namespace. A path starts with a kind's plural, as in `tenants/demo`."""

    def __init__(self, connection: HTTPConnection, namespace: str) -> None:
        self._connection = connection
        self._namespace = namespace

    def get(self, path: str) -> Any:
        return self._request("GET", path)

    def create(self, manifest: Object) -> None:
        self._request("POST", f"{manifest['kind'].lower()}s", manifest)

    def patch(self, path: str, **spec: Any) -> None:
        self._request("PATCH", path, {"spec": spec})

    def delete(self, path: str) -> None:
        self._request("DELETE", path)

    def _request(self, method: str, path: str, body: Object | None = None) -> Any:
        group = "api/v1" if path.startswith("pods") else "apis/crosstie.dev/v1alpha1"
        media = "application/merge-patch+json" if method == "PATCH" else "application/json"
        url = f"/{group}/namespaces/{self._namespace}/{path}"
        text = json.dumps(body) if body else None
        self._connection.request(method, url, text, {"Content-Type": media})
        response = self._connection.getresponse()
        answer = json.load(response)
        if response.status >= 300:
            raise Refused(answer["message"])
        return answer


@contextmanager
def connect(namespace: Namespace) -> Iterator[Api]:
    """Through a `kubectl proxy` on loopback that passes only this namespace's paths."""
    paths = f"--accept-paths=/namespaces/{namespace.name}/"
    with subprocess.Popen(["kubectl", "proxy", "--port=0", paths], stdout=subprocess.PIPE) as proxy:
        try:
            assert proxy.stdout
            port = re.search(rb":(\d+)", proxy.stdout.readline())
            assert port, "kubectl proxy did not start"
            with closing(HTTPConnection("127.0.0.1", int(port[1]), timeout=PATIENCE)) as connection:
                yield Api(connection, namespace.name)
        finally:
            proxy.terminate()
