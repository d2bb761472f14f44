"""Joins the rustdoc JSON of several crates into that of one crate, with a module for each.

Rustdoc describes a crate alone, so an item that has moved to another crate and is re-exported
looks as if it were gone. In the joined crate a re-export leads to the item itself, which can then
be compared in full.
"""

import json
from collections.abc import Collection
from itertools import count
from pathlib import Path
from typing import Any

Json = dict[str, Any]

ROOT_NAME = "api"
ROOT_ID = 0
LOCAL = 0
"""The `crate_id` of the crate that is being described."""


def crates_in(folder: Path) -> list[str]:
    return sorted(file.stem for file in folder.glob("*.json"))


def link(folder: Path, public: Collection[str]) -> Json:
    """Joins the crates in `folder`. Those not in `public` are reached only by re-exports."""
    crates = {
        name: json.loads((folder / f"{name}.json").read_bytes()) for name in crates_in(folder)
    }
    linker = _Linker(crates)
    for name in crates:
        linker.add(name)
    modules = [linker.new_id(name, crates[name]["root"]) for name in public if name in crates]
    any_crate = next(iter(crates.values()))
    root = any_crate["index"][str(any_crate["root"])] | {
        "id": ROOT_ID,
        "name": ROOT_NAME,
        "attrs": [],
        "links": {},
        "inner": {"module": {"is_crate": True, "is_stripped": False, "items": modules}},
    }
    root_path = {"crate_id": LOCAL, "path": [ROOT_NAME], "kind": "module"}
    joined: Json = any_crate | {
        "root": ROOT_ID,
        "index": linker.index | {str(ROOT_ID): root},
        "paths": linker.paths | {str(ROOT_ID): root_path},
        "external_crates": linker.external_crates,
    }
    return joined


class _Linker:
    """Gives the items of all crates one range of IDs."""

    def __init__(self, crates: dict[str, Json]) -> None:
        self.index: Json = {}
        self.paths: Json = {}
        self.external_crates: Json = {}
        self._crates = crates
        self._unused_ids = count(ROOT_ID + 1)
        self._ids: dict[tuple[str, int], int] = {}
        self._crate_ids = dict.fromkeys(crates, LOCAL)
        # One crate knows an item of another only by its kind and the path of its definition.
        self._definitions = {
            (summary["kind"], *summary["path"]): (name, int(old_id))
            for name, crate in crates.items()
            for old_id, summary in crate["paths"].items()
            if summary["crate_id"] == LOCAL
        }

    def new_id(self, crate: str, old_id: int) -> int:
        origin = self._origin(crate, old_id)
        if origin not in self._ids:
            self._ids[origin] = next(self._unused_ids)
        return self._ids[origin]

    def add(self, crate: str) -> None:
        for old_id, summary in self._crates[crate]["paths"].items():
            crate_id = self._new_crate_id(crate, summary["crate_id"])
            self.paths[str(self.new_id(crate, int(old_id)))] = summary | {"crate_id": crate_id}
        for item in self._crates[crate]["index"].values():
            # A crate carries copies of the traits of others that it uses.
            is_copy = self._origin(crate, item["id"]) != (crate, item["id"])
            if not is_copy and not _is_blanket_impl(item):
                self.index[str(self.new_id(crate, item["id"]))] = self._moved(crate, item)

    def _origin(self, crate: str, old_id: int) -> tuple[str, int]:
        """The crate that defines an item, and the item's ID there."""
        summary = self._crates[crate]["paths"].get(str(old_id))
        if summary is None or summary["crate_id"] == LOCAL:
            return crate, old_id
        return self._definitions.get((summary["kind"], *summary["path"]), (crate, old_id))

    def _new_crate_id(self, crate: str, old_id: int) -> int:
        if old_id == LOCAL:
            return LOCAL
        external = self._crates[crate]["external_crates"][str(old_id)]
        new_id = self._crate_ids.setdefault(external["name"], len(self._crate_ids))
        if new_id != LOCAL:
            self.external_crates[str(new_id)] = external
        return new_id

    def _moved(self, crate: str, item: Json) -> Json:
        index = self._crates[crate]["index"]
        ((kind, details),) = item["inner"].items()
        if kind == "module":
            details = details | {"is_crate": False}
        elif kind in ("struct", "enum", "union"):
            impls = [each for each in details["impls"] if not _is_blanket_impl(index[str(each)])]
            details = details | {"impls": impls}
        return item | {
            "id": self.new_id(crate, item["id"]),
            "crate_id": self._new_crate_id(crate, item["crate_id"]),
            "visibility": self._renumbered(crate, item["visibility"]),
            "inner": {kind: self._renumbered(crate, details)},
            "links": {},
        }

    def _renumbered(self, crate: str, value: Any) -> Any:
        """Within an item's details, rustdoc writes numbers as text, so every integer is an ID."""
        if isinstance(value, dict):
            return {key: self._renumbered(crate, each) for key, each in value.items()}
        if isinstance(value, list):
            return [self._renumbered(crate, each) for each in value]
        return self.new_id(crate, value) if type(value) is int else value


def _is_blanket_impl(item: Json) -> bool:
    """Rustdoc repeats such as `impl<T> Any for T` for each type. They are most of its output."""
    return item["inner"].get("impl", {}).get("blanket_impl") is not None
