"""What the release defined in files: its protocols, its resources and its chart's values."""

from pathlib import Path
from typing import Any

import pytest
import yaml

from compatibility import protobuf, release, schemas
from compatibility.verdict import assert_no_breaks
from harness.router import ROOT


def load(file: Path) -> Any:
    return yaml.safe_load(file.read_text())


def test_the_protobuf_files_keep_every_message_and_call() -> None:
    assert_no_breaks(protobuf.breaks(release.source() / "proto", ROOT / "proto"))


@pytest.mark.parametrize("folder", ["crds/definitions", "charts/crosstie/definitions"])
def test_the_crds_accept_every_released_manifest_with_the_same_meaning(folder: str) -> None:
    files = sorted((release.source() / folder).glob("*.yaml"))
    assert files
    assert_no_breaks(
        found
        for file in files
        for found in schemas.crd_breaks(load(file), load(ROOT / folder / file.name))
    )


def test_the_chart_keeps_every_value_and_its_default() -> None:
    file = "charts/crosstie/values.yaml"
    old = load(release.source() / file)
    assert_no_breaks(schemas.value_breaks(old, load(ROOT / file), "values"))


def test_the_charts_schema_accepts_every_released_value() -> None:
    file = "charts/crosstie/values.schema.json"
    old = load(release.source() / file)
    assert_no_breaks(schemas.schema_breaks(old, load(ROOT / file), "values"))
