"""Advice that works: a message suggests a key only after the file has been read with it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeVar

from hub_mosaik.errors import InputError
from hub_mosaik.values import FileColumn

_T = TypeVar("_T")
_MOST_KEYS = 3


class Remedy(NamedTuple):
    key: str
    choices: Mapping[str, object]
    """The values to try, by their spelling in a scenario."""
    wording: str
    """With {} for the choices that work."""
    always: bool = False
    """Whether it is offered beside an earlier remedy that works, since only the user can choose."""

    @classmethod
    def one_of(cls, key: str, choices: Iterable[str], wording: str | None = None) -> Remedy:
        return cls(key, {choice: choice for choice in choices}, wording or f"set `{key}` to {{}}")


ENDS = Remedy.one_of("labels", ["end"], "if its times are the ends of their intervals, set `labels: end`")
ROW_A_STEP = Remedy("time_columns", {"[]": ()}, "set `time_columns: []` to read one row a step")


def filling(wording: str) -> Remedy:
    return Remedy.one_of("fill", ["hold"], wording)


def settling(key: str) -> tuple[Remedy, Remedy]:
    """For a key that contradicts the file."""
    overruling = Remedy("overrule", {"true": True}, "if the file is wrong, set `overrule: true`", always=True)
    return Remedy(key, {"": None}, f"leave `{key}` out"), overruling


class RemediableError(InputError):
    """Its message names the cause alone. The remedies are untried, and the likeliest comes first."""

    def __init__(self, message: str, *remedies: Remedy) -> None:
        super().__init__(message)
        self.remedies = remedies


def with_advice(read: Callable[[FileColumn], _T], source: FileColumn) -> _T:
    """What `read` gives, or its error with the fewest keys that let it succeed."""
    try:
        return read(source)
    except RemediableError as error:
        trials = _Trials(read)
        groups = [[remedy for remedy in error.remedies if remedy.always == kind] for kind in (False, True)]
        if advice := [found for group in groups if (found := trials.shortest(source, group))]:
            raise InputError(f"{error}; {', or '.join(advice)}") from error
        raise InputError("; beyond that, ".join([str(error), *trials.obstacle(source, error)])) from error


def with_tried_keys(
    read: Callable[[FileColumn], object], source: FileColumn, doubts: Iterable[RemediableError]
) -> list[str]:
    """The warnings about a `source` that was read, each with those of its keys that work."""
    trials = _Trials(read)
    return [
        "; ".join(filter(None, [str(doubt), trials.shortest(source, doubt.remedies)])) for doubt in doubts
    ]


class _Trials:
    def __init__(self, read: Callable[[FileColumn], object]) -> None:
        self._read = read
        self._errors: dict[str, InputError | None] = {}

    def _error(self, source: FileColumn) -> InputError | None:
        key = repr(source)
        if key not in self._errors:
            try:
                self._read(source)
                self._errors[key] = None
            except InputError as error:
                self._errors[key] = error
        return self._errors[key]

    def shortest(self, source: FileColumn, remedies: Sequence[Remedy]) -> str | None:
        tried = (self._advice(source, remedies, keys) for keys in range(1, _MOST_KEYS + 1))
        return next(filter(None, tried), None)

    def _advice(self, source: FileColumn, remedies: Sequence[Remedy], keys: int) -> str | None:
        for remedy in remedies:
            working: dict[str, list[str]] = {}  # by the advice that must follow
            for spelling, value in remedy.choices.items():
                changed = source.model_copy(update={remedy.key: value})
                error = self._error(changed)
                if error is None:
                    working.setdefault("", []).append(spelling)
                elif keys > 1 and isinstance(error, RemediableError):
                    others = [other for other in error.remedies if other.key != remedy.key]
                    if further := self._advice(changed, others, keys - 1):
                        working.setdefault(f", and {further}", []).append(spelling)
            for further, spellings in working.items():
                return remedy.wording.replace("{}", " or ".join(spellings)) + further
        return None

    def obstacle(self, source: FileColumn, error: RemediableError) -> list[str]:
        """What stands in the way once an open question is settled."""
        for remedy in error.remedies:
            if remedy.key in ("decimal", "date_order", "where"):
                value = next(iter(remedy.choices.values()))
                return [str(self._error(source.model_copy(update={remedy.key: value})))]
        return []
