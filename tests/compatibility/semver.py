"""Runs cargo-semver-checks on two crates that `linking.link` has made."""

import json
import subprocess
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from compatibility.linking import Json
from compatibility.tools import tool


def breaks(old: Json, new: Json) -> Iterator[str]:
    # A version 0.x may break anything by default, so the kind of release is stated.
    command = [tool("semver"), "semver-checks", "--release-type=minor", "--color=never"]
    with TemporaryDirectory() as folder:
        for side, crate in {"baseline": old, "current": new}.items():
            file = Path(folder) / f"{side}.json"
            file.write_text(json.dumps(crate))
            command.append(f"--{side}-rustdoc={file}")
        done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode != 0:
        yield done.stdout + done.stderr
