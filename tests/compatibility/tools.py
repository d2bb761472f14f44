"""The programs that `tests/tools` installs."""

import subprocess

from harness.router import ROOT


def tool(name: str) -> str:
    return subprocess.check_output([ROOT / "tests/tools", name], text=True).strip()
