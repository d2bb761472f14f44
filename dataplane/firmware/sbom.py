"""Prints the CycloneDX SBOM of a built file: the crates that `cargo tree ARGUMENT...` finds."""

import hashlib
import json
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def crates(arguments: list[str]) -> list[tuple[str, str, str]]:
    """The name, version and licence of each crate that is linked in, the root first."""
    command = ["cargo", "tree", "--locked", "--edges", "normal,no-proc-macro", "--prefix", "none"]
    command += ["--format", "{p}|{l}|", *arguments]
    tree = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout
    found = []
    for line in tree.splitlines():
        package, licence, _ = line.split("|")
        name, version, *_ = package.split()
        found.append((name, version.removeprefix("v"), licence.replace("/", " OR ")))
    return [found[0], *sorted(set(found[1:]))]


def component(name: str, version: str, licence: str, digest: str | None) -> dict[str, object]:
    return {
        "type": "library",
        "name": name,
        "version": version,
        "purl": f"pkg:cargo/{name}@{version}",
        "licenses": [{"expression": licence}] if licence else [],
        "hashes": [{"alg": "SHA-256", "content": digest}] if digest else [],
    }


def main() -> None:
    file, *arguments = sys.argv[1:]
    locked = tomllib.loads((ROOT / "Cargo.lock").read_text())["package"]
    digests = {(each["name"], each["version"]): each.get("checksum") for each in locked}
    root, *parts = crates(arguments)
    product = component(*root, hashlib.sha256(Path(file).read_bytes()).hexdigest())
    # With no time and no serial number, so that it is as reproducible as the file.
    sbom = {
        "bomFormat": "CycloneDX",
        "specVersion": "1.5",
        "version": 1,
        "metadata": {"component": product | {"type": "application", "name": Path(file).name}},
        "components": [component(*part, digests[part[:2]]) for part in parts],
    }
    print(json.dumps(sbom, indent=2))


if __name__ == "__main__":
    main()
