"""Compares JSON documents by their fields and types, since their values differ from run to run."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

TYPE_NAMES = {
    dict: "object",
    list: "array",
    str: "string",
    bool: "boolean",
    int: "integer",
    float: "number",
    type(None): "null",
}


def shape_of(document: Any, name: str) -> dict[str, set[str]]:
    """The types found at each path. The items of an array share one path."""
    shape: dict[str, set[str]] = defaultdict(set)

    def visit(value: Any, path: str) -> None:
        shape[path].add(TYPE_NAMES[type(value)])
        if isinstance(value, dict):
            for key, each in value.items():
                visit(each, f"{path}.{key}")
        elif isinstance(value, list):
            for each in value:
                visit(each, f"{path}[]")

    visit(document, name)
    return dict(shape)


def breaks(old: Any, new: Any, name: str) -> Iterator[str]:
    """A field may be added. None may go, or take a type that it did not have."""
    after = shape_of(new, name)
    for path, types in shape_of(old, name).items():
        # Whatever reads a number also reads an integer, but not the other way round.
        readable = (types | {"integer"}) if "number" in types else types
        if path not in after:
            yield f"{path}: is gone"
        elif not after[path] <= readable:
            yield f"{path}: changed from {_either(types)} to {_either(after[path])}"


def _either(types: set[str]) -> str:
    return " or ".join(sorted(types))
