"""Runs `buf breaking` on two folders of .proto files."""

import json
import subprocess
from pathlib import Path

from compatibility.tools import tool

# FILE is the strictest category: it protects generated code as well as the wire.
CONFIGURATION = json.dumps({"version": "v2", "breaking": {"use": ["FILE"]}})


def breaks(old: Path, new: Path) -> list[str]:
    command = [tool("buf"), "breaking", f"--against={old}", f"--config={CONFIGURATION}"]
    done = subprocess.run(command, cwd=new, capture_output=True, text=True)
    if done.returncode == 0:
        return []
    return (done.stdout + done.stderr).splitlines() or [f"buf ended with {done.returncode}"]
