"""Has rustdoc describe a workspace's libraries as JSON."""

import json
import subprocess
from collections.abc import Mapping
from pathlib import Path

WRAPPER = Path(__file__).with_name("rustdoc-json")

NO_STD_CRATES = ["crosstie", "crosstie-auth", "crosstie-router", "crosstie-wamp"]
CONFIGURATIONS = {
    # Unlike `cargo doc`, this hands rustdoc the libraries that the tests have built already, so no
    # dependency is compiled again. The wrapper runs no test.
    "workspace": ["test", "--doc", "--workspace"],
    "no_std": ["doc", "--lib", "--no-deps", "--no-default-features"]
    + [f"--package={name}" for name in NO_STD_CRATES],
}


def document(tree: Path, output: Path, environment: Mapping[str, str]) -> None:
    """Writes `output/CONFIGURATION/CRATE.json` for each library of the workspace at `tree`."""
    for name, arguments in CONFIGURATIONS.items():
        variables = {
            "RUSTDOC": str(WRAPPER),
            "CARGO_ENCODED_RUSTDOCFLAGS": f"--out-dir={output / name}",
        }
        command = ["cargo", *arguments, "--locked", "--quiet"]
        subprocess.run(command, cwd=tree, env={**environment, **variables}, check=True)


def features(tree: Path) -> set[str]:
    """Each Cargo feature of each package, and each of its own features that it switches on."""
    command = ["cargo", "metadata", "--no-deps", "--format-version=1"]
    found = set()
    for package in json.loads(subprocess.check_output(command, cwd=tree))["packages"]:
        table = package["features"]
        for feature in table:
            found.add(f"{package['name']}/{feature}")
            for implied in _implied(table, feature):
                found.add(f"{package['name']}/{feature} switches on {implied}")
    return found


def _implied(table: dict[str, list[str]], feature: str) -> set[str]:
    direct = {name for name in table[feature] if name in table}
    return direct.union(*(_implied(table, name) for name in direct))
