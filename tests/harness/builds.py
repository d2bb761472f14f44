"""Optimised builds, for whatever is measured."""

import json
import subprocess
from pathlib import Path

from harness.router import ROOT


def release_build(program: str) -> Path:
    """With the workspace's features, as the image is built."""
    command = ["cargo", "build", "--release", "--workspace", "--bin", program]
    output = subprocess.check_output(
        [*command, "--message-format=json-render-diagnostics"], cwd=ROOT
    )
    artifacts = (json.loads(line).get("executable") for line in output.splitlines())
    return Path(next(filter(None, artifacts)))
