"""What `design` may choose: the optional parts, their sizes and costs, and the days to judge them on."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from datetime import date
from typing import Annotated

from pydantic import BeforeValidator, Field, StrictBool

from hub_mosaik.errors import hint
from hub_mosaik.spec import Count, Damaged, Fraction, Mistakes, Name, NonNegative, Positive, Spec


def _parse_day(value: object) -> str:
    try:
        return date.fromisoformat(str(value)).isoformat()
    except ValueError:
        raise ValueError(f"{value!r} is no date; write 2016-01-18") from None


class Size(Spec):
    """A size to choose. All powers, energies and areas of the option's parts keep their ratio to it."""

    key: str | None = None
    """The first part's parameter that the size is, such as `capacity_kwh`; by default a multiple of it."""
    min: NonNegative = 0.0
    """If it is built at all."""
    max: Positive
    investment: NonNegative = 0.0
    """For each unit of size."""

    def mistakes(self) -> Mistakes:
        if self.min > self.max:
            yield ("min",), f"{self.min:g} is above max ({self.max:g})"


class Option(Spec):
    """Devices and links that are built together or not at all."""

    parts: tuple[str, ...]
    """Each is `<hub>.<device>`, or a link's name."""
    required: StrictBool = False
    """It is always built, and at most its size is chosen."""
    size: Size | None = None
    investment: NonNegative = 0.0
    """For building it at any size."""
    lifetime_years: Positive | None = None
    """Needed with an investment."""
    upkeep_per_year: Fraction = 0.0
    """As a share of the investment."""

    def mistakes(self) -> Mistakes:
        if not self.parts:
            yield ("parts",), "needs at least one device or link"
        if self.lifetime_years is None and (self.investment or (self.size and self.size.investment)):
            yield ("lifetime_years",), "is needed to spread the investment over the years"


class DesignSpace(Spec):
    """What `hub-mosaik design` chooses from. `run` and `plan` ignore it, and take everything as built."""

    options: dict[Name, Option] = Field(default_factory=dict)
    at_least_one: tuple[tuple[Name, ...], ...] = ()
    """Groups of options."""
    at_most_one: tuple[tuple[Name, ...], ...] = ()
    """Groups of options."""
    interest_rate: Fraction = 0.0
    """A year, for the annuities."""
    days: dict[Annotated[str, BeforeValidator(_parse_day)], Positive] = Field(default_factory=dict)
    """Days of the period, each with the number of days that it stands for."""
    typical_days: Count | None = None
    """How many days to pick by clustering, to stand for those of the period that `days` does not list."""

    def mistakes(self) -> Mistakes:
        for rule in ("at_least_one", "at_most_one"):
            for index, group in enumerate(getattr(self, rule)):
                if not group or len(set(group)) < len(group):
                    yield (rule, index), "must name at least one option, and each only once"
                for name in group:
                    if name not in self.options:
                        yield (rule, index), f"there is no option '{name}'{hint(name, self.options)}"

    def allows(self, built: Collection[str], undecided: Collection[str] = ()) -> bool:
        """Whether no rule is broken yet, if the `undecided` options may still be built."""
        possible = {*built, *undecided}
        return (
            all(name in built for name, option in self.options.items() if option.required)
            and not any(possible.isdisjoint(group) for group in self.at_least_one)
            and all(sum(name in built for name in group) <= 1 for group in self.at_most_one)
        )

    def annuity(self, option: Option) -> float:
        """The share of the investment that each year bears, upkeep included."""
        rate, years = self.interest_rate, option.lifetime_years or 1.0
        return float(rate / (1 - (1 + rate) ** -years) if rate > 1e-9 else 1 / years) + option.upkeep_per_year

    def part_mistakes(self, parts: Mapping[str, Spec], damaged: Damaged) -> Mistakes:
        """`parts` holds all of the scenario's devices and links."""
        taken: dict[str, str] = {}
        for name, option in self.options.items():
            key = ("design", "options", name)
            for part in option.parts:
                if part in taken:
                    yield (*key, "parts"), f"'{part}' already belongs to the option '{taken[part]}'"
                elif part not in parts and not damaged(key_of(part)):
                    yield (*key, "parts"), f"there is no device or link '{part}'{hint(part, parts)}"
                taken[part] = name
            first = option.parts[0]
            if option.size and option.size.key and first in parts and not damaged(key_of(first)):
                known = [
                    field
                    for field, value in parts[first]
                    if grows_with_size(field) and isinstance(value, float) and 0 < value < float("inf")
                ]
                if option.size.key not in known:
                    what = f"'{first}' gives no such power, energy or area as a number above zero"
                    yield (*key, "size", "key"), f"{what}{hint(option.size.key, known)}"


def key_of(part: str) -> tuple[str, ...]:
    """Where a device or link stands in the scenario."""
    hub, dot, device = part.partition(".")
    return ("hubs", hub, "devices", device) if dot else ("links", part)


def grows_with_size(parameter: str) -> bool:
    """Told by the unit in its name, so that it also holds for a user's devices."""
    amount = parameter.removesuffix("_per_h")
    is_amount = amount.endswith(("_kw", "_kwh", "_m2", "volume_l")) and "_per_" not in amount
    return is_amount or parameter in ("cost_per_h", "start_cost")
