"""The exceptions that users see."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches

KeyPath = tuple[str | int, ...]

_OPPOSITES = ({"min", "max"}, {"import", "export"}, {"buy", "sell"}, {"charge", "discharge"})
_MOST_CHOICES = 40


class HubMosaikError(Exception):
    """Base of every error that this package raises on purpose."""


@dataclass(frozen=True)
class Problem:
    """One mistake in a scenario: where it is and what is wrong."""

    key: KeyPath
    message: str
    file: str | None = None
    line: int | None = None

    def __str__(self) -> str:
        position = ":".join(str(part) for part in (self.file, self.line) if part is not None)
        place = " ".join(filter(None, [position, ".".join(map(str, self.key))]))
        return f"{place}: {self.message}" if place else self.message


class ScenarioError(HubMosaikError, ValueError):
    """Bad input. `problems` holds every mistake that was found."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class RunError(HubMosaikError):
    """A run or plan that could not go on."""


class ResultsError(HubMosaikError):
    """A results folder that cannot be read, or must not be written."""


class RefusedError(ResultsError):
    """A folder that a job must not or cannot use, so that it did not start."""


class InputError(HubMosaikError):
    """A file or value that cannot be used. The caller knows its key and makes it a `Problem`."""


@contextmanager
def needs_extra(extra: str, what: str) -> Iterator[None]:
    """Around the import of a package that only an extra brings."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(f"{what} needs {error.name}: pip install 'hub-mosaik[{extra}]'") from error


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known name that `word` most likely stands for."""
    by_lower = {name.lower(): name for name in known if not _opposed(word, name)}
    matches = get_close_matches(word.lower(), by_lower, n=1)
    return by_lower[matches[0]] if matches else None


def _opposed(one: str, other: str) -> bool:
    """Names such as min_kw and max_kw look alike, but neither is a slip for the other."""
    differing = set(one.lower().split("_")) ^ set(other.lower().split("_"))
    return any(pair <= differing for pair in _OPPOSITES)


def hint(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest one, or else the choices."""
    names = list(known)
    if match := nearest(word, names):
        return f"; did you mean '{match}'?"
    if not names:
        return "; there are none"
    if len(names) > _MOST_CHOICES:
        return f"; choose from {', '.join(names[:12])} and {len(names) - 12:,} more"
    return f"; choose from {', '.join(names)}"
