"""The base of converters whose efficiency may depend on their load."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial, reduce
from itertools import pairwise
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, PlainValidator, TypeAdapter, model_validator

from hub_mosaik.algebra import Program, Quantity, apply, total
from hub_mosaik.devices.parts.base import HubModel, Now, Outcome, Surroundings
from hub_mosaik.devices.parts.linear import Linear
from hub_mosaik.devices.parts.piecewise import declare_segments
from hub_mosaik.devices.parts.proportional import Proportional
from hub_mosaik.errors import hint
from hub_mosaik.spec import Fraction, Mistakes, Name, Positive, Spec

_EVERY_OUTPUT = "*"
_CHORD_ERROR = 0.003
"""How far the dispatcher's chords may be from a smooth curve, as a share of the full-load flow."""


def _parse_columns(value: object) -> object:
    column = tuple[Annotated[Positive, Field(allow_inf_nan=False)], ...]
    return TypeAdapter(dict[Name, column] if isinstance(value, Mapping) else column).validate_python(value)


class PartLoad(Spec):
    """A table of efficiency against load. Between its points, the flows are linear."""

    load: Sequence[Fraction]
    """Set-points as shares of the maximum, rising to 1. The first is the least load."""
    relative_efficiency: Annotated[
        Sequence[float] | Mapping[str, Sequence[float]],
        PlainValidator(_parse_columns),
    ]
    """What multiplies the device's efficiency at each load: one list, or one for each output."""

    @property
    def columns(self) -> Mapping[str, Sequence[float]]:
        given = self.relative_efficiency
        return given if isinstance(given, Mapping) else {_EVERY_OUTPUT: given}

    def mistakes(self) -> Mistakes:
        if len(self.load) < 2 or self.load[-1] != 1 or any(a >= b for a, b in pairwise(self.load)):
            yield ("load",), "must be two or more shares of the maximum that rise to 1"
        for column in self.columns.values():
            if len(column) != len(self.load):
                yield ("relative_efficiency",), f"has {len(column)} entries for {len(self.load)} loads"


def _parse(value: object) -> PartLoad | str | None:
    return value if isinstance(value, str | None) else PartLoad.model_validate(value)


class PartLoadConverter(Proportional):
    """flow = ratio · maximum · shape(load), for each carrier. The first of its `carriers` is the input."""

    curves: ClassVar[dict[str, dict[str, float]]] = {}
    """The curves that it knows by name, each with the parameters that it gives a default."""

    part_load: Annotated[PartLoad | str | None, PlainValidator(_parse)] = None
    """How the efficiency depends on the load: a table, or the name of a curve."""

    @model_validator(mode="before")
    @classmethod
    def _take_defaults_from_curve(cls, data: Any) -> Any:
        if isinstance(data, Mapping) and isinstance(name := data.get("part_load"), str):
            return {**cls.curves.get(name, {}), **data}
        return data

    @property
    def steered(self) -> str:
        """The carrier whose flow is the set-point."""
        return self.carriers[1]

    @property
    def least_load(self) -> float:
        table = self.part_load
        return max(self.min_load, table.load[0]) if isinstance(table, PartLoad) else self.min_load

    @property
    def needs_rating(self) -> bool:
        return self.part_load is not None or super().needs_rating

    def mistakes(self) -> Mistakes:
        yield from super().mistakes()
        curve, outputs = self.part_load, self.carriers[1:]
        if isinstance(curve, str) and curve not in self.curves:
            yield ("part_load",), f"this type has no curve '{curve}'; give a table{hint(curve, self.curves)}"
        elif isinstance(curve, PartLoad) and outputs:
            key = ("part_load", "relative_efficiency")
            for carrier in curve.columns.keys() - {*outputs, _EVERY_OUTPUT}:
                yield (*key, carrier), f"is no output of this device{hint(carrier, outputs)}"
            for carrier, shares in self._tabled(curve).items():
                if any(a >= b for a, b in pairwise(shares)):
                    yield key, f"the flow of {carrier} must rise with the load, but this table makes it fall"

    def _tabled(self, table: PartLoad) -> dict[str, list[float]]:
        source, *outputs = self.carriers
        plain = table.columns.get(_EVERY_OUTPUT, [1.0] * len(table.load))
        factors = {source: np.ones(len(table.load))}
        factors |= {carrier: np.array(table.columns.get(carrier, plain)) for carrier in outputs}
        taken = np.array(table.load) / factors[self.steered]
        return {carrier: (taken * factor).tolist() for carrier, factor in factors.items()}

    def shape(self, load: float) -> dict[str, float]:
        """Each flow while it runs, as a share of ratio · maximum. Named curves override this."""
        table = self.part_load
        if not isinstance(table, PartLoad):
            return dict.fromkeys(self.carriers, load)
        return {key: float(np.interp(load, table.load, row)) for key, row in self._tabled(table).items()}

    def step(self, now: Now, setpoint_kw: float) -> Outcome:
        outcome = super().step(now, setpoint_kw)
        if self.part_load is not None and setpoint_kw > 0:
            load = setpoint_kw / now.value(self.bounds_kw[1])
            for carrier, share in self.shape(load).items():
                if carrier != self.steered:
                    outcome.flows_kw[carrier] *= share / load
        return outcome

    def _linear(self, at: Surroundings[Quantity]) -> Linear | None:
        return super()._linear(at) if self.part_load is None else None

    def _useful_kw(self, hub: HubModel) -> Quantity:
        # With a borehole or a custom model, the flows are not these ratios alone.
        if (
            self.part_load is not None
            or self.boreholes
            or type(self).constrain is not PartLoadConverter.constrain
        ):
            return math.inf
        ratios = self.ratios(hub)
        outputs = [hub.most_taken_kw(carrier) / ratios[carrier] for carrier in self.carriers[1:]]
        return reduce(partial(apply, np.maximum), outputs)

    def _knots(self) -> list[float]:
        """The loads between which the dispatcher takes the flows as linear."""
        least = self.least_load
        if isinstance(self.part_load, PartLoad):
            return [least, *(load for load in self.part_load.load if load > least)]
        loads = np.linspace(least, 1.0, 201 if least < 1 else 1)
        shares = np.array([list(self.shape(load).values()) for load in loads.tolist()])

        def fits(first: int, last: int) -> bool:
            chord = np.linspace(shares[first], shares[last], last - first + 1)
            return bool(np.abs(chord - shares[first : last + 1]).max() <= _CHORD_ERROR)

        chosen = [0]
        while (first := chosen[-1]) < len(loads) - 1:
            chosen.append(next(last for last in range(len(loads) - 1, first, -1) if fits(first, last)))
        return [loads.item(index) for index in chosen]

    def constrain(self, program: Program, hub: HubModel) -> None:
        if self.part_load is None:
            super().constrain(program, hub)
            return
        power, running = self.declare_operation(program, hub)
        rated, knots = hub.value(self.bounds_kw[1]), self._knots()
        widths, shapes = np.diff(knots).tolist(), [self.shape(load) for load in knots]
        above_least = power - running * (rated * knots[0])
        pieces = [above_least / width for width in widths]  # a single piece needs no variable
        if len(widths) > 1:
            pieces = [
                fill * rated for fill in declare_segments(program, [0.0] * len(widths), present=running)
            ]
            filled = total(piece * width for piece, width in zip(pieces, widths, strict=True))
            program.require(above_least.equals(filled))
        for carrier, ratio in self.ratios(hub).items():
            shares = [shape[carrier] for shape in shapes]
            rises = [piece * (b - a) for piece, (a, b) in zip(pieces, pairwise(shares), strict=True)]
            flow = power if carrier == self.steered else total([running * (rated * shares[0]), *rises])
            hub.inject(carrier, flow * ratio)
