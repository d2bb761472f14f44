"""The simulation's examples as processes, its generated client, and a wire that breaks."""

import os
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from random import Random
from typing import Any

import grpc

from harness.endpoint import HOST
from harness.router import ROOT, TARGET

sys.path.append(str(ROOT / "proto"))
messages, services = grpc.protos_and_services("crosstie/simulation/v1/simulation.proto")

EXAMPLES = TARGET / "debug/examples"
RUN_TIME = 100


class Program:
    """An example, running. It is killed at the end of a `with` block."""

    def __init__(self, name: str, *arguments: object, secret: str | None = None) -> None:
        python = [sys.executable, str(ROOT / "examples/simulation" / name)]
        command = python if name.endswith(".py") else [str(EXAMPLES / name)]
        if not Path(command[-1]).exists():
            raise FileNotFoundError(f"{command[-1]} is missing: run `cargo build --examples`")
        self.process = subprocess.Popen(
            [*command, *map(str, arguments)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            env=os.environ | {"no_proxy": HOST} | ({"CROSSTIE_SECRET": secret} if secret else {}),
        )

    def __enter__(self) -> "Program":
        return self

    def __exit__(self, *exception: Any) -> None:
        self.process.kill()
        self.process.__exit__(*exception)

    def output(self) -> list[str]:
        output, remarks = self.process.communicate(timeout=RUN_TIME)
        assert self.process.returncode == 0, remarks
        return output.splitlines()

    def failure(self) -> str:
        _, remarks = self.process.communicate(timeout=RUN_TIME)
        assert self.process.returncode == 1, remarks
        return remarks


class Cutter:
    """Passes loopback connections on to `port`, and cuts each after up to `most` random bytes."""

    def __init__(self, port: int, most: int) -> None:
        self.cuts = 0
        self._listener = socket.create_server((HOST, 0))
        self.port: int = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, args=(port, most), daemon=True).start()

    def close(self) -> None:
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self, port: int, most: int) -> None:
        random = Random(1)
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                ends = near, socket.create_connection((HOST, port))
                for pair in (ends, ends[::-1]):
                    arguments = (*pair, random.randrange(most))
                    threading.Thread(target=self._pass, args=arguments, daemon=True).start()

    def _pass(self, source: socket.socket, sink: socket.socket, left: int) -> None:
        with source:
            with suppress(OSError):
                sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                while left and (data := source.recv(min(left, 1 << 16))):
                    sink.sendall(data)
                    left -= len(data)
            self.cuts += left == 0
            for end in (source, sink):
                with suppress(OSError):
                    end.shutdown(socket.SHUT_RDWR)
