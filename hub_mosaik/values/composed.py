"""Values that are made of other values."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from hub_mosaik.errors import KeyPath
from hub_mosaik.spec import Mistakes
from hub_mosaik.values.parsing import SOURCES, Allowed, Varying
from hub_mosaik.values.profile import Array, Profile
from hub_mosaik.values.when import When

_Term = Annotated[Varying, Allowed(unlimited=True)]


class Composed(Profile):
    """Unless it states a `forecast`, it is foreseen from the forecasts of its terms."""

    @property
    @abstractmethod
    def terms(self) -> dict[KeyPath, Varying]:
        """By their keys within it."""

    @abstractmethod
    def combine(self, terms: Sequence[Array], shares: Array) -> Array:
        """Steps are the last axis. `shares` is for a calendar: by entry, its part of each step."""

    def mistakes(self) -> Mistakes:
        if not self.terms:
            yield (type(self).__name__.lower(),), "needs at least one entry"


class Sum(Composed):
    """The sum of some values."""

    sum: tuple[_Term, ...]

    @property
    def terms(self) -> dict[KeyPath, Varying]:
        return {("sum", at): term for at, term in enumerate(self.sum)}

    def combine(self, terms: Sequence[Array], shares: Array) -> Array:
        with np.errstate(invalid="ignore", over="ignore"):
            return np.asarray(sum(terms))


class Product(Composed):
    """The product of some values."""

    product: tuple[_Term, ...]

    @property
    def terms(self) -> dict[KeyPath, Varying]:
        return {("product", at): term for at, term in enumerate(self.product)}

    def combine(self, terms: Sequence[Array], shares: Array) -> Array:
        with np.errstate(invalid="ignore", over="ignore"):
            return np.asarray(math.prod(terms))


class CalendarEntry(When):
    """A value for the times that fit all of the other keys."""

    value: _Term


class Calendar(Composed):
    """The first entry that fits, on the scenario's clock."""

    calendar: tuple[CalendarEntry, ...]

    @property
    def terms(self) -> dict[KeyPath, Varying]:
        return {("calendar", at, "value"): entry.value for at, entry in enumerate(self.calendar)}

    def combine(self, terms: Sequence[Array], shares: Array) -> Array:
        # An infinite limit must not reach the steps of other entries.
        parts = (np.where(share > 0, term, 0.0) * share for term, share in zip(terms, shares, strict=True))
        return np.asarray(sum(parts))

    def mistakes(self) -> Mistakes:
        yield from super().mistakes()
        for at, entry in enumerate(self.calendar[:-1]):
            if entry.is_always:
                yield ("calendar", at), "fits at all times, so those after it never count; put it last"


# Their terms are parsed like any value, so the parser cannot import them.
SOURCES.update(sum=Sum, product=Product, calendar=Calendar)
