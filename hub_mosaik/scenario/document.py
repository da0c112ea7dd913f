"""A scenario file as plain data, with the line that each key stands on."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import yaml

from hub_mosaik.errors import InputError, KeyPath, Problem, ScenarioError
from hub_mosaik.textfile import read_text

MAX_FILE_MB = 20
MAX_DEPTH = 32
MAX_VALUES = 5_000_000
"""After aliases are expanded."""

# YAML 1.2's plain scalars. Under PyYAML's 1.1, `no` is false, `010` is 8 and `1e-3` is text.
_INTEGER = re.compile(r"[-+]?\d{1,30}")
_FLOAT = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?")
_WORDS: dict[str, Any] = {
    "": None,
    "~": None,
    "null": None,
    "true": True,
    "false": False,
    ".inf": float("inf"),
    "-.inf": float("-inf"),
    ".nan": float("nan"),
}
# Where YAML needs a plain space: in the indentation, and after a colon, a dash or a comma.
_ODD_SPACE = re.compile(r"(?:^|[:,{\[-]) *([^\S \n]|\u200b)|([^\S \n])\s*$")
_PLAIN_TAG = "tag:hub-mosaik:plain"
_KNOWN_TAGS = {_PLAIN_TAG, *(f"tag:yaml.org,2002:{name}" for name in ("str", "map", "seq"))}


class _Loader(yaml.SafeLoader):
    def resolve(self, kind: Any, value: Any, implicit: Any) -> Any:
        if kind is yaml.ScalarNode and implicit[0]:
            return _PLAIN_TAG
        return super().resolve(kind, value, implicit)  # type: ignore[no-untyped-call]

    def fetch_flow_collection_start(self, token_class: Any) -> None:
        # The scanner looks far ahead, and takes seconds for a few thousand open brackets.
        if self.flow_level > MAX_DEPTH:
            raise InputError(f"nested deeper than {MAX_DEPTH} levels")
        super().fetch_flow_collection_start(token_class)


@dataclass
class Document:
    """The data of a scenario. Aliases are expanded to copies, so that each can be changed alone."""

    data: Any = None
    name: str | None = None
    folder: Path = field(default_factory=Path.cwd)
    lines: dict[KeyPath, int] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)
    _overridden: list[KeyPath] = field(default_factory=list)
    _odd_spaces: dict[int, str] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path) -> Document:
        document = cls(name=str(path), folder=path.absolute().parent)
        try:
            text = read_text(path, MAX_FILE_MB)
        except InputError as error:
            raise ScenarioError([Problem((), str(error))]) from error
        # JSON may be indented with tabs, which YAML forbids. It holds none inside its strings.
        text = text.replace("\t", " ") if text.lstrip()[:1] == "{" else text
        document._odd_spaces = _odd_spaces(text)
        document.data = document._parse(text, ())
        if not isinstance(document.data, dict):
            problem = Problem((), "a scenario is a mapping of keys to values", document.name)
            raise ScenarioError([*document.odd_spaces(), problem])
        return document

    def override(self, assignment: str) -> None:
        """Apply `a.b=value`, with the value in YAML. `null` removes the key."""
        dotted, equals, text = assignment.partition("=")
        key = tuple(part.strip() for part in dotted.split("."))
        if not equals or not all(key) or not text.strip():
            raise ScenarioError([Problem((), f"'{assignment}' is not of the form a.b=value", "--set")])
        self.set(key, Document(name="--set")._parse(text, key))

    def set(self, key: tuple[str, ...], value: object) -> None:
        parent = self.data
        for depth, part in enumerate(key[:-1], start=1):
            parent = parent[int(part)] if isinstance(parent, list) else parent.setdefault(part, {})
            indexed = isinstance(parent, list) and key[depth] in map(str, range(len(parent)))
            if not isinstance(parent, dict) and not indexed:
                message = f"{'.'.join(key[:depth])} is {parent!r:.40}, which has no keys"
                if isinstance(parent, list) and parent:
                    message += f" but the positions 0 to {len(parent) - 1}"
                raise ScenarioError([Problem(key, message, "--set")])
        if isinstance(parent, list):
            parent[int(key[-1]) : int(key[-1]) + 1] = [] if value is None else [value]
        elif value is not None:
            parent[key[-1]] = value
        elif parent.pop(key[-1], None) is None:
            raise ScenarioError([Problem(key, "there is no such key to remove", "--set")])
        self._overridden.append(key)

    def locate(self, problem: Problem) -> Problem:
        """The problem with the file and line of its key, or of the nearest key above it."""
        if any(problem.key[: len(key)] == key for key in self._overridden):
            return replace(problem, file="--set")
        key = problem.key
        while key and key not in self.lines:
            key = key[:-1]
        return replace(problem, file=self.name, line=problem.line or self.lines.get(key))

    def odd_spaces(self) -> list[Problem]:
        """To be told once a scenario has failed: in a quoted text they are harmless, and elsewhere unseen."""
        if not self._odd_spaces:
            return []
        (line, what), *others = self._odd_spaces.items()
        more = f", here and on {len(others)} more line{'s' * (len(others) > 1)}" if others else ""
        return [
            Problem(
                (), f"this line has {what}, which YAML does not take; use plain spaces{more}", self.name, line
            )
        ]

    def _parse(self, text: str, key: KeyPath) -> Any:
        try:
            node = yaml.compose(text, _Loader)
            if node is not None and _measure(node, {}, 0)[0] > MAX_VALUES:
                raise InputError(f"its aliases expand to more than {MAX_VALUES:,} values")
        except yaml.MarkedYAMLError as error:
            message = "not valid YAML: " + ", ".join(filter(None, [error.context, error.problem]))
            line = error.problem_mark.line + 1 if error.problem_mark else None
            causes = [problem for problem in self.odd_spaces() if (problem.line or 0) <= (line or 0)]
            raise ScenarioError(causes or [Problem(key, message, self.name, line)]) from error
        except RecursionError:
            raise ScenarioError([Problem(key, f"nested deeper than {MAX_DEPTH} levels", self.name)]) from None
        except (yaml.YAMLError, InputError) as error:
            raise ScenarioError([Problem(key, str(error), self.name)]) from error
        return None if node is None else self._convert(node, key)

    def _refuse(self, node: yaml.Node, key: KeyPath, message: str) -> ScenarioError:
        return ScenarioError([Problem(key, message, self.name, node.start_mark.line + 1)])

    def _convert(self, node: yaml.Node, key: KeyPath) -> Any:
        if node.tag not in _KNOWN_TAGS:
            raise self._refuse(node, key, f"the tag {node.tag} is not allowed: a scenario is plain data")
        if isinstance(node, yaml.SequenceNode):
            return [self._convert(entry, (*key, index)) for index, entry in enumerate(node.value)]
        if isinstance(node, yaml.ScalarNode):
            return _plain_scalar(node.value) if node.tag == _PLAIN_TAG else _join_surrogates(node.value)
        mapping = {}
        for name, (key_node, value_node) in self._entries(node, key).items():
            self.lines[(*key, name)] = key_node.start_mark.line + 1
            mapping[name] = self._convert(value_node, (*key, name))
        return mapping

    def _entries(self, node: yaml.Node, key: KeyPath) -> dict[str, tuple[yaml.Node, yaml.Node]]:
        if not isinstance(node, yaml.MappingNode):
            raise self._refuse(node, key, "only mappings can be merged with <<")
        merged: dict[str, tuple[yaml.Node, yaml.Node]] = {}
        own: dict[str, tuple[yaml.Node, yaml.Node]] = {}
        for key_node, value_node in node.value:
            if not isinstance(key_node, yaml.ScalarNode):
                raise self._refuse(key_node, key, "a key must be a name")
            name = _join_surrogates(key_node.value)
            if name == "<<":
                for source in value_node.value if isinstance(value_node, yaml.SequenceNode) else [value_node]:
                    merged = self._entries(source, key) | merged
            elif name in own:
                message = f"this key is given twice, first on line {own[name][0].start_mark.line + 1}"
                self.problems.append(Problem((*key, name), message, line=key_node.start_mark.line + 1))
            else:
                own[name] = key_node, value_node
        return merged | own


class _Dumper(yaml.SafeDumper):
    def represent_text(self, text: str) -> yaml.Node:
        """PyYAML quotes by YAML 1.1, where 1e3 and 08 are text."""
        style = None if isinstance(_plain_scalar(text), str) else "'"
        return self.represent_scalar("tag:yaml.org,2002:str", text, style)


_Dumper.add_representer(str, _Dumper.represent_text)


def to_yaml(data: object) -> str:
    """Text that `Document.read` reads back as the same data."""
    return yaml.dump(
        data, None, _Dumper, sort_keys=False, default_flow_style=None, allow_unicode=True, width=110
    )


def _odd_spaces(text: str) -> dict[int, str]:
    """By line, the white space outside quotes and comments that looks like a space and is none."""
    found = {}
    for number, line in enumerate(text.split("\n") if "\t" in text or not text.isascii() else (), 1):
        if match := _ODD_SPACE.search(re.sub(r"\"[^\"]*\"|'[^']*'|(?:^| )#.*", "x", line)):
            space = match[1] or match[2]
            found[number] = {"\t": "a tab", "\xa0": "a no-break space"}.get(
                space, f"the space U+{ord(space):04X}"
            )
    return found


def _plain_scalar(text: str) -> Any:
    if _INTEGER.fullmatch(text):
        return int(text)
    if _FLOAT.fullmatch(text):
        return float(text)
    return _WORDS.get(text.lower(), text)


def _measure(node: yaml.Node, known: dict[int, tuple[int, int]], depth: int) -> tuple[int, int]:
    """How many values and levels a node has once its aliases are expanded."""
    if isinstance(node, yaml.ScalarNode):
        return 1, 0
    if id(node) not in known and depth <= MAX_DEPTH:
        children = [value for _, value in node.value] if isinstance(node, yaml.MappingNode) else node.value
        measures = [(0, 0), *(_measure(child, known, depth + 1) for child in children)]
        known[id(node)] = 1 + sum(size for size, _ in measures), 1 + max(levels for _, levels in measures)
    if depth > MAX_DEPTH or depth + known[id(node)][1] > MAX_DEPTH:
        raise InputError(f"nested deeper than {MAX_DEPTH} levels, or an alias holds itself")
    return known[id(node)]


def _join_surrogates(text: str) -> str:
    """JSON writes a character beyond U+FFFF as two escapes, which YAML reads one by one."""
    return text if text.isascii() else text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
