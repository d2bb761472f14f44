"""The released commit: its files and its build, both kept in the user's cache.

Run with the argument `source` or `programs`, this module puts that into the cache.
"""

import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from compatibility import rustdoc
from harness.router import CROSSTIE, ROOT, TARGET

COMMIT = "5a14a01035a1bfd479a9cc215a44cb39a658984b"

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "crosstie"
HOME = CACHE / f"release-{COMMIT[:7]}"


class MissingReleaseError(Exception):
    """The repository's history does not reach the released commit."""


@dataclass(frozen=True)
class Build:
    """The programs of one version."""

    name: str
    crosstie: Path
    phold: Path


CHECKOUT = Build("checkout", CROSSTIE, TARGET / "debug/examples/phold")


def source() -> Path:
    """The folder with the release's files."""
    return _cached(HOME / "source", _extract)


def programs() -> Build:
    return Build("release", _built() / "crosstie", _built() / "phold")


def documentation() -> Path:
    """The folder that `rustdoc.document` filled for the release."""
    return _built() / "rustdoc"


@cache
def _built() -> Path:
    # Two versions of rustdoc describe the same code differently, so each has its own build.
    recipe = subprocess.check_output(["rustc", "--version"], cwd=ROOT)
    recipe += Path(rustdoc.__file__).read_bytes() + rustdoc.WRAPPER.read_bytes()
    return _cached(HOME / f"build-{hashlib.sha256(recipe).hexdigest()[:12]}", _build)


def _cached(folder: Path, fill: Callable[[Path], None]) -> Path:
    """Fills `folder` unless it exists. It appears whole or not at all."""
    HOME.mkdir(parents=True, exist_ok=True)
    with folder.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            with TemporaryDirectory(dir=HOME) as scratch:
                draft = Path(scratch) / "draft"
                draft.mkdir()
                fill(draft)
                draft.rename(folder)
    return folder


def _extract(folder: Path) -> None:
    archive = subprocess.run(["git", "archive", COMMIT], cwd=ROOT, capture_output=True)
    if archive.returncode != 0:
        raise MissingReleaseError(
            f"git cannot read the released commit {COMMIT[:7]}: {archive.stderr.decode().strip()}\n"
            "If this is a shallow clone, run `git fetch --unshallow`."
        )
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)


def _build(folder: Path) -> None:
    tree = source()
    print(f"Building the release {COMMIT[:7]} into {HOME}", file=sys.stderr)
    with TemporaryDirectory(dir=HOME) as scratch:
        target = Path(scratch)
        _copy_dependencies(target)
        environment = os.environ | {"CARGO_TARGET_DIR": scratch, "CARGO_INCREMENTAL": "0"}
        command = ["cargo", "build", "--workspace", "--locked", "--bin=crosstie", "--example=phold"]
        subprocess.run(command, cwd=tree, env=environment, check=True)
        for program in ("crosstie", "examples/phold"):
            shutil.copy2(target / "debug" / program, folder)
        rustdoc.document(tree, folder / "rustdoc", environment)


def _copy_dependencies(target: Path) -> None:
    """Saves compiling the third-party crates that the checkout has compiled already.

    The two builds cannot simply share a folder. Cargo gives a workspace's crates the same file
    names wherever the workspace is, and could take one version's files for the other's.
    """
    ours = shutil.ignore_patterns("*crosstie*")
    for name in (".fingerprint", "build"):
        if (TARGET / "debug" / name).exists():
            shutil.copytree(TARGET / "debug" / name, target / "debug" / name, ignore=ours)
    (target / "debug/deps").mkdir(parents=True)
    for file in TARGET.glob("debug/deps/*.*"):
        if "crosstie" not in file.name and file.suffix in (".d", ".rlib", ".rmeta", ".so"):
            shutil.copy2(file, target / "debug/deps")


if __name__ == "__main__":
    try:
        {"source": source, "programs": programs}[sys.argv[1]]()
    except MissingReleaseError as error:
        sys.exit(f"tests/compat: {error}")
