"""The comparisons of protobuf files, CRDs and chart values, on edited copies of the release's."""

import shutil
from copy import deepcopy
from pathlib import Path
from typing import Any

import pytest
import yaml

from compatibility import protobuf, release, schemas

REMOVE = object()
RULES = "x-kubernetes-validations"


def released(file: str) -> Any:
    return yaml.safe_load((release.source() / file).read_text())


def edited(document: Any, edits: dict[str, Any]) -> Any:
    """A copy in which each path, written with slashes, has a new value."""
    copy = deepcopy(document)
    for path, value in edits.items():
        *parents, last = [int(key) if key.isdigit() else key for key in path.split("/")]
        parent = copy
        for key in parents:
            parent = parent[key]
        if value is REMOVE:
            del parent[last]
        else:
            parent[last] = value
    return copy


def spec_breaks(edits: dict[str, Any]) -> list[str]:
    """The paths start at the schema of a RouterCluster's spec."""
    old = released("crds/definitions/routerclusters.yaml")
    spec = "spec/versions/0/schema/openAPIV3Schema/properties/spec"
    new = edited(old, {f"{spec}/{path}": value for path, value in edits.items()})
    return list(schemas.crd_breaks(old, new))


@pytest.mark.parametrize(
    ("edits", "report"),
    [
        ({"properties/replicas": REMOVE}, "spec.replicas: was removed"),
        ({"properties/replicas/type": "string"}, "spec.replicas: type changed"),
        ({"properties/replicas/default": 7}, "spec.replicas: default changed"),
        ({"properties/replicas/default": REMOVE}, "spec.replicas: default changed"),
        ({"properties/limits/default/maxNesting": 8}, "spec.limits: default changed"),
        ({"properties/replicas/maximum": 2}, "spec.replicas: maximum changed"),
        ({"properties/replicas/minimum": 2}, "spec.replicas: minimum changed"),
        ({"properties/replicas/multipleOf": 2}, "spec.replicas: multipleOf changed"),
        ({"required": ["consolePassword"]}, "spec.consolePassword: is newly required"),
        (
            {"properties/transports/items/properties/type/enum": ["WebSocket"]},
            "spec.transports[].type: enum changed",
        ),
        ({f"properties/replicas/{RULES}": [{"rule": "self != 2"}]}, "new rule `self != 2`"),
        ({RULES: [{"rule": "!has(self.proxy) || self.replicas > 1"}]}, "has the new rule"),
        (
            {
                "properties/tier": {"type": "string", "default": "gold"},
                RULES: [{"rule": "!has(self.tier) || self.replicas > 1"}],
            },
            "has the new rule",
        ),
    ],
)
def test_a_crd_that_refuses_or_reinterprets_an_old_manifest_is_a_break(
    edits: dict[str, Any], report: str
) -> None:
    (found,) = spec_breaks(edits)
    assert report in found


def test_a_crd_may_gain_fields_with_their_own_rules_and_loosen_old_ones() -> None:
    edits = {
        "description": "Reworded.",
        "properties/replicas/maximum": 1_000_000,
        "properties/limits/properties/maxWidth": {"type": "integer", "default": 3},
        "properties/limits/default/maxWidth": 3,
        "properties/tier": {"type": "object", "required": ["name"]},
        RULES: [{"rule": "!has(self.tier) || self.replicas > 1"}],
    }
    assert spec_breaks(edits) == []


@pytest.mark.parametrize(
    ("edits", "report"),
    [
        ({"spec/versions/0/served": False}, "is no longer served"),
        ({"spec/names/shortNames": ["rc"]}, "lost 'rcluster'"),
        ({"spec/versions/0/subresources/scale": REMOVE}, "subresources.scale: was removed"),
    ],
)
def test_a_crd_keeps_its_versions_names_and_subresources(
    edits: dict[str, Any], report: str
) -> None:
    old = released("crds/definitions/routerclusters.yaml")
    (found,) = schemas.crd_breaks(old, edited(old, edits))
    assert report in found


def test_a_chart_may_gain_values_but_not_lose_or_change_one() -> None:
    old = released("charts/crosstie/values.yaml")
    new = edited(old, {"added": 1, "replicas": 3, "crds/install": REMOVE})
    assert list(schemas.value_breaks(old, new, "values")) == [
        "values.replicas: changed from 2 to 3",
        "values.crds.install: was removed",
    ]


def test_a_charts_schema_may_not_close_an_object_that_was_open() -> None:
    old = released("charts/crosstie/values.schema.json")
    new = edited(old, {"properties/global/additionalProperties": False})
    assert list(schemas.schema_breaks(old, new, "values")) == [
        "values.global: additionalProperties changed from None to False"
    ]


@pytest.mark.parametrize(
    ("after", "report"),
    [
        ("bool stale = 2; bool added = 3;", None),
        ("bool stale = 3;", 'field "2" with name "stale" on message "GetResponse" was deleted'),
        ("string stale = 2;", 'changed type from "bool" to "string"'),
        ("bool old = 2;", 'changed name from "stale" to "old"'),
    ],
)
def test_a_protobuf_field_may_be_added_but_not_renumbered_retyped_or_renamed(
    tmp_path: Path, after: str, report: str | None
) -> None:
    old = release.source() / "proto"
    new = shutil.copytree(old, tmp_path / "proto")
    file = new / "crosstie/state/v1/state.proto"
    assert "bool stale = 2;" in file.read_text()
    file.write_text(file.read_text().replace("bool stale = 2;", after))
    found = protobuf.breaks(old, new)
    assert report in "\n".join(found) if report else found == []
