"""Mock issuers, and `crosstie check`."""

import subprocess
from contextlib import ExitStack

import pytest

from harness.issuer import Issuer
from harness.router import CROSSTIE


@pytest.fixture
def start_issuer():
    """Takes the arguments of `Issuer`."""
    with ExitStack() as issuers:
        yield lambda *args, **options: issuers.enter_context(Issuer(*args, **options))


@pytest.fixture
def issuer(start_issuer):
    return start_issuer()


@pytest.fixture
def complaints(tmp_path):
    """What `crosstie check` has against some manifests, which is empty if they pass."""

    def check(served):
        ports = {name: 8080 + index for index, name in enumerate(served.transports)}
        file = tmp_path / "manifests.yaml"
        file.write_text(served.render(ports))
        done = subprocess.run([CROSSTIE, "check", "-f", file], capture_output=True, text=True)
        return done.stdout + done.stderr if done.returncode else ""

    return check
