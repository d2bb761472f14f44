"""The Rust API of every library that the release had."""

import os
from pathlib import Path
from typing import NamedTuple

import pytest

from compatibility import linking, release, rustdoc, semver, signatures
from compatibility.verdict import assert_no_breaks
from harness.router import ROOT

# cargo-semver-checks is built without optimisation.
pytestmark = pytest.mark.timeout(900)


class Apis(NamedTuple):
    old: linking.Json
    new: linking.Json


@pytest.fixture(scope="module")
def documentation(tmp_path_factory: pytest.TempPathFactory) -> Path:
    folder = tmp_path_factory.mktemp("rustdoc")
    rustdoc.document(ROOT, folder, os.environ)
    return folder


@pytest.fixture(scope="module", params=rustdoc.CONFIGURATIONS)
def apis(request: pytest.FixtureRequest, documentation: Path) -> Apis:
    released = release.documentation() / request.param
    crates = linking.crates_in(released)
    assert "crosstie" in crates
    return Apis(linking.link(released, crates), linking.link(documentation / request.param, crates))


def test_cargo_semver_checks_finds_no_break(apis: Apis) -> None:
    assert_no_breaks(semver.breaks(apis.old, apis.new))


def test_signatures_and_trait_implementations_are_kept(apis: Apis) -> None:
    assert_no_breaks(signatures.breaks(apis.old, apis.new))


def test_cargo_features_are_kept() -> None:
    lost = rustdoc.features(release.source()) - rustdoc.features(ROOT)
    assert_no_breaks(f"{feature}: is gone" for feature in sorted(lost))
