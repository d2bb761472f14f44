"""Finds the changes to a CRD or a chart that would refuse, or reinterpret, an old manifest."""

import re
from collections.abc import Iterator
from typing import Any

Schema = dict[str, Any]

LOWER_BOUNDS = {"minimum", "minLength", "minItems", "minProperties"}
UPPER_BOUNDS = {"maximum", "maxLength", "maxItems", "maxProperties"}
PROSE = {"description", "title", "example", "examples", "$comment"}
REMOVABLE = {"enum", "pattern", "uniqueItems", *LOWER_BOUNDS, *UPPER_BOUNDS}
"""Keywords that only refuse values, so that leaving one out breaks nothing."""


def crd_breaks(old: Schema, new: Schema) -> Iterator[str]:
    """Compares two CustomResourceDefinitions."""
    kind = old["spec"]["names"]["kind"]
    for field in ("group", "scope", "names"):
        yield from value_breaks(old["spec"][field], new["spec"][field], f"{kind} {field}")
    served = {version["name"]: version for version in new["spec"]["versions"] if version["served"]}
    for version in old["spec"]["versions"]:
        path = f"{kind}/{version['name']}"
        successor = served.get(version["name"])
        if successor is None:
            yield f"{path}: is no longer served"
            continue
        for field in ("subresources", "additionalPrinterColumns"):
            if field in version:
                yield from value_breaks(version[field], successor.get(field), f"{path} {field}")
        yield from schema_breaks(
            version["schema"]["openAPIV3Schema"], successor["schema"]["openAPIV3Schema"], path
        )


def value_breaks(old: Any, new: Any, path: str) -> Iterator[str]:
    """Compares plain data, in which a mapping may gain keys and a list that had items may grow."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            if key in new:
                yield from value_breaks(value, new[key], f"{path}.{key}")
            else:
                yield f"{path}.{key}: was removed"
    elif old and isinstance(old, list) and isinstance(new, list):
        yield from (f"{path}: lost {item!r}" for item in old if item not in new)
    elif old != new or type(old) is not type(new):
        yield f"{path}: changed from {old!r} to {new!r}"


def schema_breaks(old: Schema, new: Schema, path: str) -> Iterator[str]:
    """Compares two JSON schemas. A change of a keyword that has no rule here counts as a break."""
    for keyword in sorted((old.keys() | new.keys()) - PROSE):
        before = old.get(keyword)
        after = new.get(keyword)
        if before == after or (after is None and keyword in REMOVABLE):
            continue
        if keyword == "properties":
            yield from _property_breaks(before or {}, after or {}, path)
        elif keyword == "required":
            yield from _requirement_breaks(old, new, path)
        elif keyword == "x-kubernetes-validations":
            yield from _rule_breaks(old, new, path)
        elif keyword in ("items", "additionalProperties") and _are_mappings(before, after):
            yield from schema_breaks(old[keyword], new[keyword], f"{path}[]")
        elif not _is_harmless(keyword, old, new):
            yield f"{path}: {keyword} changed from {before!r} to {after!r}"


def _property_breaks(old: Schema, new: Schema, path: str) -> Iterator[str]:
    for name, schema in old.items():
        if name in new:
            yield from schema_breaks(schema, new[name], f"{path}.{name}")
        else:
            yield f"{path}.{name}: was removed"


def _requirement_breaks(old: Schema, new: Schema, path: str) -> Iterator[str]:
    for name in new.get("required", []):
        # The API server fills in defaults before it validates.
        has_default = "default" in new.get("properties", {}).get(name, {})
        if name not in old.get("required", []) and not has_default:
            yield f"{path}.{name}: is newly required"


def _rule_breaks(old: Schema, new: Schema, path: str) -> Iterator[str]:
    known = {each["rule"] for each in old.get("x-kubernetes-validations", [])}
    for each in new.get("x-kubernetes-validations", []):
        if each["rule"] not in known and not _spares_old_manifests(each["rule"], old, new):
            yield f"{path}: has the new rule `{each['rule']}`"


def _spares_old_manifests(rule: str, old: Schema, new: Schema) -> bool:
    """A rule `!has(self.FIELD) || ...` holds for them if FIELD is new and has no default."""
    # Only the operator `?:` binds more loosely than `||`, and could undo the guard.
    guarded = re.fullmatch(r"!has\(self\.(\w+)\)\s*\|\|[^?]*", rule.strip())
    if not guarded:
        return False
    field = guarded[1]
    is_new = field not in old.get("properties", {})
    return is_new and "default" not in new.get("properties", {}).get(field, {})


def _is_harmless(keyword: str, old: Schema, new: Schema) -> bool:
    before = old.get(keyword)
    after = new.get(keyword)
    if keyword == "additionalProperties":
        return before is False
    if before is None or after is None:
        return False
    if keyword == "enum":
        return all(value in after for value in before)
    if keyword in LOWER_BOUNDS:
        return bool(after <= before)
    if keyword in UPPER_BOUNDS:
        return bool(after >= before)
    return keyword == "default" and _known_part(after, old) == before


def _known_part(default: Any, schema: Schema) -> Any:
    """An object's default lists its fields' defaults, so it grows with each new field."""
    if not isinstance(default, dict) or "properties" not in schema:
        return default
    fields = schema["properties"]
    return {key: _known_part(each, fields[key]) for key, each in default.items() if key in fields}


def _are_mappings(*values: Any) -> bool:
    return all(isinstance(value, dict) for value in values)
