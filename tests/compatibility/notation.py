"""Writes the types and signatures of rustdoc's JSON much as Rust does, to compare them as text.

The names of parameters and lifetimes are left out, since no caller depends on them.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from compatibility.linking import Json


@dataclass(frozen=True)
class Notation:
    name_of: Callable[[int], str]
    """Names a type or a trait by its ID."""
    self_type: str = "Self"

    def type(self, described: Json | None) -> str:
        match described:
            case None:
                return "()"
            case {"generic": "Self"}:
                return self.self_type
            case {"generic": name} | {"primitive": name}:
                return str(name)
            case {"resolved_path": path}:
                return self.path(path)
            case {"tuple": items}:
                return f"({self._types(items)})"
            case {"slice": item}:
                return f"[{self.type(item)}]"
            case {"array": {"type": item, "len": length}}:
                return f"[{self.type(item)}; {length}]"
            case {"borrowed_ref": {"lifetime": lifetime, "is_mutable": mutable, "type": target}}:
                lasting = "'static " if lifetime == "'static" else ""
                return f"&{lasting}{'mut ' if mutable else ''}{self.type(target)}"
            case {"raw_pointer": {"is_mutable": mutable, "type": target}}:
                return f"*{'mut' if mutable else 'const'} {self.type(target)}"
            case {"impl_trait": bounds}:
                return f"impl {self.bounds(bounds)}"
            case {"dyn_trait": {"traits": traits}}:
                return "dyn " + " + ".join(sorted(self.path(each["trait"]) for each in traits))
            case {"function_pointer": {"sig": signature}}:
                return self._signature(signature)
            case {"qualified_path": {"self_type": owner, "name": name}}:
                return f"{self.type(owner)}::{name}"
        raise ValueError(f"rustdoc describes a type in a way that is not known here: {described}")

    def path(self, path: Json) -> str:
        return self.name_of(path["id"]) + self._arguments(path["args"])

    def function(self, function: Json) -> str:
        asynchronous = "async " if function["header"]["is_async"] else ""
        return asynchronous + self._signature(function["sig"]) + self.where(function["generics"])

    def bounds(self, bounds: list[Json]) -> str:
        return " + ".join(sorted(filter(None, map(self._bound, bounds))))

    def where(self, generics: Json) -> str:
        """All bounds as one clause, whether they were written there or beside a parameter."""
        clauses = []
        for parameter in generics["params"]:
            details = parameter["kind"].get("type")
            if details and not details["is_synthetic"]:
                clauses += self._clauses(parameter["name"], details["bounds"])
        for predicate in generics["where_predicates"]:
            if details := predicate.get("bound_predicate"):
                clauses += self._clauses(self.type(details["type"]), details["bounds"])
        return f" where {', '.join(sorted(clauses))}" if clauses else ""

    def _clauses(self, subject: str, bounds: list[Json]) -> list[str]:
        return [f"{subject}: {bound}" for bound in map(self._bound, bounds) if bound]

    def _bound(self, bound: Json) -> str | None:
        match bound:
            case {"trait_bound": {"trait": trait, "modifier": modifier}}:
                return ("?" if modifier == "maybe" else "") + self.path(trait)
            case {"outlives": "'static"}:
                return "'static"
        return None

    def _signature(self, signature: Json) -> str:
        inputs = self._types([described for _, described in signature["inputs"]])
        return f"fn({inputs}) -> {self.type(signature['output'])}"

    def _types(self, types: list[Json]) -> str:
        return ", ".join(map(self.type, types))

    def _arguments(self, arguments: Any) -> str:
        match arguments:
            case {"parenthesized": {"inputs": inputs, "output": output}}:
                return f"({self._types(inputs)}) -> {self.type(output)}"
            case {"angle_bracketed": {"args": plain, "constraints": constraints}}:
                words = [self._term(each) for each in plain if "lifetime" not in each]
                words += [self._constraint(each) for each in constraints]
                return f"<{', '.join(words)}>" if words else ""
        return ""

    def _constraint(self, constraint: Json) -> str:
        binding = constraint["binding"]
        if "equality" in binding:
            return f"{constraint['name']} = {self._term(binding['equality'])}"
        return f"{constraint['name']}: {self.bounds(binding['constraint'])}"

    def _term(self, term: Json) -> str:
        match term:
            case {"type": described}:
                return self.type(described)
            case {"const": {"expr": expression}}:
                return str(expression)
        return json.dumps(term)
