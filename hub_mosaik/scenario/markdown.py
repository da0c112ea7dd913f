"""The manual's reference of scenario keys, written from the JSON Schema."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator

from hub_mosaik.scenario.schema import Schema

_HEAD = """# Scenario reference

Every key of a [scenario](scenario.md). A key's suffix is its unit, and an absent maximum is no limit.
`hub-mosaik schema --markdown > docs/reference.md` writes this page from the classes that check a scenario,
and `hub-mosaik schema` prints the same as a [JSON Schema for editors](safety.md#editors).
"""
_WORDS = {"string": "text", "boolean": "true or false", "integer": "whole number"}
_SIGNS = {"exclusiveMinimum": ">", "minimum": "≥", "exclusiveMaximum": "<", "maximum": "≤"}


def reference(schema: Schema) -> str:
    return "\n".join([_HEAD, *_Page(schema).lines()]).rstrip() + "\n"


class _Page:
    def __init__(self, schema: Schema) -> None:
        self._root = schema
        self._definitions: dict[str, Schema] = schema["definitions"]

    def _target(self, schema: Schema) -> Schema:
        return self._definitions[schema["$ref"].rpartition("/")[2]]

    def _kinds(self, schema: Schema) -> list[Schema]:
        """The kinds of device, or the sources of a series."""
        choices = [entry.get("then", entry) for entry in schema.get("allOf") or schema["anyOf"]]
        return [self._target(choice) for choice in choices if "$ref" in choice]

    def lines(self) -> Iterator[str]:
        families = [self._definitions["device"], self._definitions["series"]]
        members = [kind for family in families for kind in self._kinds(family)]
        for part in (self._root, *self._definitions.values()):
            if part not in families + members:
                yield from self._section("##", part, {})
        for family in families:
            kinds = self._kinds(family)
            shared = {
                key: value
                for key, value in kinds[0]["properties"].items()
                if all(kind["properties"].get(key) == value for kind in kinds)
            }
            yield from self._section(
                "##", {**family, "properties": family.get("properties", {}) | shared}, {}
            )
            for kind in kinds:
                yield from self._section("###", kind, {"type": {}, **shared})

    def _section(self, level: str, schema: Schema, left_out: Schema) -> Iterator[str]:
        yield from (f"{level} {self._heading(schema)}", "")
        if schema["description"]:
            yield from (schema["description"], "")
        yield from ("| Key | Value | Default | Meaning |", "|---|---|---|---|")
        for key, value in schema["properties"].items():
            if key not in left_out:
                default = "required" if key in schema.get("required", ()) else _default(value)
                if key in schema.get("else", {}).get("required", ()):
                    default = "required, or from a named `part_load`"
                cells = f"`{key}`", self._words(value), default, value.get("description", "")
                yield f"| {' | '.join(cell.replace('|', '&#124;') for cell in cells)} |"
        yield ""

    def _heading(self, schema: Schema) -> str:
        """A source goes by the key that names it."""
        if schema in self._kinds(self._definitions["series"]):
            return f"{next(iter(schema['properties']))} source"
        return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", schema["title"]).lower()

    def _words(self, schema: Schema) -> str:
        if "$ref" in schema:
            heading = self._heading(self._target(schema))
            return f"[{heading}](#{heading.replace(' ', '-')})"
        if choices := schema.get("anyOf", schema.get("allOf")):
            return " or ".join(self._words(choice) for choice in choices if choice.get("type") != "null")
        if "enum" in schema or "const" in schema:
            return ", ".join(f"`{choice}`" for choice in schema.get("enum", [schema.get("const")]))
        kind: str = schema.get("title") or schema.get("type", "any")
        if kind == "object":
            return f"by name: {self._words(schema['additionalProperties'])}"
        if kind == "array":
            items = schema["items"]
            entries = map(self._words, items) if isinstance(items, list) else [self._words(items), "…"]
            return f"[{', '.join(entries)}]"
        bounds = [f"{sign} {schema[key]:.10g}" for key, sign in _SIGNS.items() if key in schema]
        return f"{_WORDS.get(kind, kind)} {' and '.join(bounds)}".strip()


def _default(schema: Schema) -> str:
    value = schema.get("default", "")
    if isinstance(value, str):
        return f"`{value}`" if value else ""
    return json.dumps(value) if isinstance(value, bool) else f"{value:.10g}"
