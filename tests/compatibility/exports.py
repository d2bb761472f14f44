"""The paths by which a program can name the items of a crate."""

from collections import defaultdict
from collections.abc import Iterator

from compatibility.linking import Json


def public_paths(crate: Json) -> dict[int, set[str]]:
    """Each item's paths below the crate's root, by its ID. Hidden items are not promised."""
    paths: dict[int, set[str]] = defaultdict(set)

    def visit(module_id: int, prefix: str, ancestors: set[int]) -> None:
        for name, item_id in _members(crate, module_id):
            paths[item_id].add(prefix + name)
            if _is_module(crate, item_id) and item_id not in ancestors:
                visit(item_id, f"{prefix}{name}::", ancestors | {item_id})

    visit(crate["root"], "", set())
    return dict(paths)


def is_hidden(item: Json) -> bool:
    return {"other": "#[doc(hidden)]"} in item["attrs"]


def is_public(item: Json) -> bool:
    return item["visibility"] == "public" and not is_hidden(item)


def _members(crate: Json, module_id: int) -> Iterator[tuple[str, int]]:
    index = crate["index"]
    for item_id in index[str(module_id)]["inner"]["module"]["items"]:
        item = index[str(item_id)]
        if not is_public(item):
            continue
        export = item["inner"].get("use")
        if export is None:
            yield item["name"], item_id
        elif export["is_glob"]:
            if _is_module(crate, export["id"]):
                yield from _members(crate, export["id"])
        elif str(export["id"]) not in index or not is_hidden(index[str(export["id"])]):
            yield export["name"], export["id"]


def _is_module(crate: Json, item_id: int) -> bool:
    return "module" in crate["index"].get(str(item_id), {}).get("inner", {})
