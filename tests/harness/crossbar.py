"""A real Crossbar.io on loopback."""

import json
import os
import signal
import socket
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from harness.endpoint import HOST
from harness.manifests import Fields
from harness.router import ROOT
from harness.waiting import PATIENCE, eventually


@contextmanager
def running_crossbar(folder: Path, realms: list[Fields], transport: Fields) -> Iterator[int]:
    """Writes `config.json` in `folder`, and gives the port that it chose for the transport."""
    program = subprocess.check_output([ROOT / "tests/tools", "crossbar"], text=True).strip()
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind((HOST, 0))
        port = holder.getsockname()[1]
        transport = transport | {"endpoint": {"type": "tcp", "interface": HOST, "port": port}}
        worker = {"type": "router", "realms": realms, "transports": [transport]}
        (folder / "config.json").write_text(json.dumps({"version": 2, "workers": [worker]}))
        command = [program, "standalone", "start", "--cbdir", str(folder), "--loglevel", "warn"]
        with subprocess.Popen(command, start_new_session=True) as process:

            def listening() -> bool:
                assert process.poll() is None, "Crossbar exited"
                with socket.socket() as probe:
                    return probe.connect_ex((HOST, port)) == 0

            try:
                eventually(listening, "Crossbar listens", patience=4 * PATIENCE)
                yield port
            finally:
                os.killpg(process.pid, signal.SIGKILL)
