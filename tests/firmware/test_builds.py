"""What the build and the release script make, and what they refuse."""

import hashlib
import json
import os
import subprocess

import pytest

from harness.emulator import BUILDS
from harness.manifests import Manifests
from harness.router import ROOT, TARGET

RELEASE = BUILDS / "release"
PRODUCTS = ["mps2-an386.elf", "crosstie.wasm"]


def digests(folder):
    return {file.name: hashlib.sha256(file.read_bytes()).hexdigest() for file in folder.iterdir()}


def test_two_releases_from_different_folders_are_identical():
    assert set(PRODUCTS) < set(digests(RELEASE))
    assert digests(BUILDS / "again") == digests(RELEASE)


def test_the_checksums_cover_every_file_of_the_release():
    lines = (RELEASE / "SHA256SUMS").read_text().splitlines()
    expected = digests(RELEASE)
    del expected["SHA256SUMS"]
    assert {name: digest for digest, name in map(str.split, lines)} == expected


@pytest.mark.parametrize("product", PRODUCTS)
def test_an_sbom_names_its_file_and_the_crates_inside_it(product):
    sbom = json.loads((RELEASE / f"{product}.cdx.json").read_text())
    assert sbom["metadata"]["component"]["hashes"][0]["content"] == digests(RELEASE)[product]
    parts = {part["name"]: part for part in sbom["components"]}
    assert {"crosstie", "crosstie-router", "ed25519-dalek"} <= set(parts)
    assert "tokio" not in parts
    assert all(part["licenses"] for part in parts.values())
    assert parts["ed25519-dalek"]["hashes"]


@pytest.mark.parametrize(
    ("fields", "arguments", "complaint"),
    [
        ({"realms": ["one", "two"]}, [], "the files hold 2 realms: choose one with --realm"),
        ({}, ["--realm", "other"], "0 realms named `other`"),
        ({"tenant": {}, "realm": {"roles": [{"name": "firmware"}]}}, [], "the device's own"),
        ({"realm": {"rols": []}}, [], "rols"),
        ({}, ["--name", "wamp"], "`wamp` belongs to the router"),
        ({}, ["--join", "realm1", "--authid", "pump7"], "--ticket-file"),
    ],
)
def test_the_build_says_what_is_wrong_with_its_input(tmp_path, fields, arguments, complaint):
    file = tmp_path / "manifests.yaml"
    file.write_text(Manifests(**fields).render({"web": 8080, "raw": 8081}))
    configure = os.environ.get("CROSSTIE_CONFIGURE", TARGET / "debug/crosstie-configure")
    environment = os.environ | {"CARGO_TARGET_DIR": tmp_path, "CROSSTIE_CONFIGURE": configure}
    command = [ROOT / "dataplane/firmware/build", "-f", file, *arguments]
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert result.returncode != 0
    assert complaint in result.stderr
