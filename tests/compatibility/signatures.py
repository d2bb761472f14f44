"""Compares the types of public fields, functions and constants, and the traits of public types.

cargo-semver-checks notices an item that is gone, but not one whose type has changed, nor the loss
of a trait such as `Display` or `Serialize`.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from compatibility.exports import is_hidden, is_public, public_paths
from compatibility.linking import LOCAL, Json
from compatibility.notation import Notation

Entries = Iterator[tuple[str, str]]

PRIVATE = "(private)"
STANDARD_CRATES = {"alloc", "core", "std"}
COMPILER_TRAITS = {"core::clone::TrivialClone", "core::ops::drop::Drop"}
"""Only the compiler calls on these, so a type may stop implementing them."""


def breaks(old: Json, new: Json) -> Iterator[str]:
    """Compares two crates that `linking.link` has made."""
    released = set().union(*public_paths(old).values())
    after = signatures(new, released)
    for name, signature in signatures(old, released).items():
        if name not in after:
            yield f"{name}: is gone"
        elif after[name] != signature:
            yield f"{name}: changed from `{signature}` to `{after[name]}`"


def signatures(crate: Json, released: set[str]) -> dict[str, str]:
    """Items are named by a path in `released` if they have one, wherever they are defined."""
    return dict(_Reader(crate, released).entries())


class _Reader:
    def __init__(self, crate: Json, released: set[str]) -> None:
        self._crate = crate
        self._paths = public_paths(crate)
        self._names = {
            item_id: min(paths & released or paths, key=lambda path: (len(path), path))
            for item_id, paths in self._paths.items()
        }

    def entries(self) -> Entries:
        for item_id, name in self._names.items():
            for path in self._paths[item_id] - {name}:
                yield path, f"the same as {name}"
            if item := self._crate["index"].get(str(item_id)):
                yield from self._describe(name, item, Notation(self._name_of))

    def _describe(self, name: str, item: Json, notation: Notation) -> Entries:
        ((kind, details),) = item["inner"].items()
        match kind:
            case "function":
                yield name, notation.function(details)
            case "struct_field":
                yield name, notation.type(details)
            case "constant" | "static" | "type_alias" | "assoc_const":
                yield name, notation.type(details["type"])
            case "assoc_type":
                yield name, notation.bounds(details["bounds"]) or notation.type(details["type"])
            case "trait":
                yield from self._members(name, details["items"], notation)
                yield from self._impls(details["implementations"])
            case "variant":
                yield from self._members(name, _fields(details["kind"]), notation)
            case "enum":
                yield from self._members(
                    name, details["variants"], replace(notation, self_type=name)
                )
                yield from self._impls(details["impls"])
            case "struct":
                fields = self._public(_fields(details["kind"]))
                yield from self._members(name, fields, replace(notation, self_type=name))
                yield from self._impls(details["impls"])

    def _members(self, owner: str, item_ids: list[int], notation: Notation) -> Entries:
        for item in map(self._item, item_ids):
            if not is_hidden(item):
                yield from self._describe(f"{owner}::{item['name']}", item, notation)

    def _impls(self, item_ids: list[int]) -> Entries:
        for item_id in item_ids:
            # Rustdoc's copies of blanket impls were dropped in linking.
            item = self._crate["index"].get(str(item_id))
            # Synthetic impls are those of the auto traits, which cargo-semver-checks compares.
            if item and not is_hidden(item) and not item["inner"]["impl"]["is_synthetic"]:
                yield from self._impl(item["inner"]["impl"])

    def _impl(self, impl: Json) -> Entries:
        owner = Notation(self._name_of).type(impl["for"])
        notation = Notation(self._name_of, owner)
        if impl["trait"] is None:
            for name, signature in self._members(owner, self._public(impl["items"]), notation):
                yield name, signature + notation.where(impl["generics"])
            return
        trait = notation.path(impl["trait"])
        name = f"impl {trait} for {owner}"
        if PRIVATE not in name and trait not in COMPILER_TRAITS:
            yield name, "impl" + notation.where(impl["generics"])
            types = [each for each in impl["items"] if "assoc_type" in self._item(each)["inner"]]
            yield from self._members(name, types, notation)

    def _public(self, item_ids: list[int]) -> list[int]:
        return [each for each in item_ids if is_public(self._item(each))]

    def _item(self, item_id: int) -> Json:
        item: Json = self._crate["index"][str(item_id)]
        return item

    def _name_of(self, item_id: int) -> str:
        summary = self._crate["paths"].get(str(item_id))
        if summary is None or summary["crate_id"] == LOCAL:
            return self._names.get(item_id, PRIVATE)
        path = summary["path"]
        # A dependency may rearrange its private modules in any version.
        return "::".join(path if path[0] in STANDARD_CRATES else [path[0], path[-1]])


def _fields(kind: Any) -> list[int]:
    match kind:
        case {"tuple": fields} | {"plain": {"fields": fields}} | {"struct": {"fields": fields}}:
            return list(fields)
    return []
