"""Headless Chromium, driven through its debugging pipe. It resolves only names under `.test`."""

import base64
import json
import os
import signal
import socket
import subprocess
from pathlib import Path
from typing import Any

from harness.router import ROOT
from harness.waiting import eventually

# A first start on a busy machine is slow.
PATIENCE = 100
OPTIONS = [
    "--headless",
    "--remote-debugging-pipe",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
    "--window-size=1280,800",
    "--no-proxy-server",
    "--host-resolver-rules=MAP *.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    *["--no-sandbox"] * (os.geteuid() == 0),
]


class Page:
    def __init__(self, url: str, profile: Path) -> None:
        program = subprocess.check_output([ROOT / "tests/tools", "chromium"], text=True).strip()
        self._socket, theirs = socket.socketpair()
        self._socket.settimeout(PATIENCE)
        self._unread, self._last_id = b"", 0
        with theirs:
            # It reads commands from descriptor 3, and answers on 4.
            shell = ["sh", "-c", 'exec "$@" 3<&0 4<&0 </dev/null >/dev/null 2>&1', "sh"]
            command = [*shell, program, *OPTIONS, f"--user-data-dir={profile}"]
            self._process = subprocess.Popen(command, stdin=theirs.fileno(), start_new_session=True)
        self._session: dict[str, str] = {}
        target = self._ask("Target.createTarget", url=url)["targetId"]
        self._session = self._ask("Target.attachToTarget", targetId=target, flatten=True)

    def close(self) -> None:
        with self._socket, self._process:
            os.killpg(self._process.pid, signal.SIGKILL)

    def evaluate(self, script: str) -> Any:
        answer = self._ask("Runtime.evaluate", expression=script, returnByValue=True)
        return answer.get("result", {}).get("value")

    def showing(self, text: str) -> str:
        """The page's markup, once it has `text`."""

        def markup() -> str:
            found = self.evaluate("document.documentElement.outerHTML") or ""
            return found if text in found else ""

        return eventually(markup, f"the page shows {text}", patience=PATIENCE)

    def picture(self) -> bytes:
        taken = self._ask("Page.captureScreenshot", captureBeyondViewport=True)
        return base64.b64decode(taken["data"])

    def _ask(self, method: str, **parameters: object) -> Any:
        self._last_id += 1
        request = {"id": self._last_id, "method": method, "params": parameters, **self._session}
        self._socket.sendall(json.dumps(request).encode() + b"\0")
        while True:
            while b"\0" not in self._unread:
                if not (more := self._socket.recv(1 << 16)):
                    raise ConnectionError("the browser has ended")
                self._unread += more
            text, self._unread = self._unread.split(b"\0", 1)
            if (message := json.loads(text)).get("id") == self._last_id:
                # A question to a page that is being replaced has no result.
                return message.get("result", {})
