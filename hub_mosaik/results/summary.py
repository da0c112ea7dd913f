"""Sums a run up as it goes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from platform import python_version
from typing import Any

import numpy as np
import pandas as pd

from hub_mosaik.events import Event
from hub_mosaik.results.end_state import EndState
from hub_mosaik.results.headline import Headline
from hub_mosaik.results.limits_held import Exceeded, limits_held
from hub_mosaik.results.losses import add_loss
from hub_mosaik.results.text import not_checked
from hub_mosaik.scenario.case import Case

_PACKAGES = ("hub-mosaik", "mosaik", "highspy", "pandapower", "demandlib", "numpy", "scipy", "pandas")
_VIOLATIONS = ("voltage", "loading", "pressure", "flow", "diverged")
_MAX_SPELLS = 1000


class Summary:
    def __init__(self, case: Case, mode: str) -> None:
        self._case, self._mode = case, mode
        self._versions = {"python": python_version(), **{name: version(name) for name in _PACKAGES}}
        self._cost: dict[str, float] = {}
        self._emissions: dict[str, float] = {}
        self._losses = {"unserved_kwh": 0.0, "spilled_kwh": 0.0}
        self._steps_with: Counter[str] = Counter()
        self._warnings: dict[tuple[str, str], dict[str, Any]] = {}
        self._binding: dict[tuple[str, str], dict[str, Any]] = {}
        self._exceeded = Exceeded()
        self._end_state = EndState(case)
        self._notes: dict[str, None] = {}
        self._not_checked = {at: kind for kind, places in case.networks.unchecked.items() for at in places}
        """The kind of limit, by place."""
        self._dispatch: dict[str, float] = {}
        self._convergence: list[dict[str, float]] = []
        self._off_plan_kwh: dict[str, float] = {}
        self.expect({"hubs": {}, "supplies": {}, "networks": {}}, [])

    def expect(self, system: Mapping[str, Any], columns: list[str]) -> None:
        """Before the first rows."""
        timeline = self._case.timeline
        self._headline = Headline(system, columns, timeline.step_s, timeline.timezone)

    def add_events(self, step: int, events: Sequence[Event]) -> None:
        """Events of one kind at one place become one warning, so that a year's list stays short."""
        self._steps_with.update({event.kind.replace("gas_undelivered", "pressure") for event in events})
        self._exceeded.steps.update({event.place for event in events if event.kind == "exceeded"})
        time = self._case.timeline.label(step) if events else ""
        for kind, place, amount, unit, detail in events:
            if kind == "exceeded":
                continue
            if kind == "end_state":
                self._end_state.add_gain(place, amount)
                continue
            if kind == "binding":
                self._add_binding(step, place, detail, amount)
                continue
            if kind == "convergence":
                self._convergence.append({"evaluations": int(place), "objective": amount})
                continue
            if kind == "note":
                self._notes[f"{place}: {detail}"] = None
                continue
            warning = self._warnings.setdefault(
                (kind, place), {"kind": kind, "place": place, "steps": 0, "first": time, "worst": -1.0}
            )
            warning.update(steps=warning["steps"] + 1, last=time)
            if amount > warning["worst"]:
                warning.update(worst=amount, unit=unit, worst_time=time, detail=detail)
            if unit == "kW":
                warning["energy_kwh"] = warning.get("energy_kwh", 0.0) + amount * self._case.timeline.step_h

    def events_to_json(self) -> dict[str, Any]:
        """What `add_events` has counted. All else can be rebuilt from the rows."""
        return {
            "steps_with": dict(self._steps_with),
            "exceeded": [self._exceeded.first_step, dict(self._exceeded.steps)],
            "warnings": list(self._warnings.values()),
            "binding": list(self._binding.values()),
            "notes": list(self._notes),
            "convergence": list(self._convergence),
        }

    def restore_events(self, data: dict[str, Any]) -> None:
        self._steps_with = Counter(data["steps_with"])
        self._warnings = {(warning["kind"], warning["place"]): warning for warning in data["warnings"]}
        self._binding = {(entry["place"], entry["limit"]): entry for entry in data["binding"]}
        first_step, steps = data.get("exceeded", (self._case.first_step, {}))
        self._exceeded = Exceeded(first_step, Counter(steps))
        self._notes = dict.fromkeys(data["notes"])
        self._convergence = list(data["convergence"])

    def _add_binding(self, step: int, place: str, limit: str, price: float) -> None:
        start, end = map(self._case.timeline.label, (step, step + 1))
        entry = self._binding.setdefault(
            (place, limit), {"place": place, "limit": limit, "steps": 0, "max_price": 0.0, "spells": []}
        )
        entry.update(steps=entry["steps"] + 1, max_price=max(entry["max_price"], price))
        if entry["spells"] and entry["spells"][-1][1] == start:
            entry["spells"][-1][1] = end
        elif len(entry["spells"]) < _MAX_SPELLS:
            entry["spells"].append([start, end])

    def _add_unreported(self, rows: pd.DataFrame) -> None:
        """Our own grid leaves a value empty only where it is dead or has diverged, and reports the latter."""
        if self._case.scenario.grid is not None and "grid.converged" not in rows:
            reported = set(rows.columns[rows.notna().all()])
            limits = self._case.networks.grid_limits()
            self._not_checked |= {limit.place: limit.kind for limit in limits if limit.column not in reported}

    def add_rows(self, rows: pd.DataFrame) -> None:
        self._add_unreported(rows)
        self._end_state.add_rows(rows)
        self._headline.add_rows(rows)
        for column, value in rows.sum().items():
            match str(column).split("."):
                case ["cost", part]:
                    self._cost[part] = self._cost.get(part, 0.0) + value
                case ["emissions", name]:
                    self._emissions[name] = self._emissions.get(name, 0.0) + value
                case _:
                    add_loss(self._losses, self._case, str(column), value)
        for carrier in dict.fromkeys(meter.carrier for meter in self._case.meters):
            if (planned := f"dispatch.planned_{carrier}_kw") in rows:
                taken = rows.filter([f"{hub}.exchange.{carrier}_kw" for hub in self._case.scenario.hubs])
                off_kwh = (taken.sum(axis=1) - rows[planned]).abs().sum() * self._case.timeline.step_h
                self._off_plan_kwh[carrier] = self._off_plan_kwh.get(carrier, 0.0) + float(off_kwh)
        if "dispatch.gap" in rows:
            before = self._dispatch
            self._dispatch = {
                "planned_cost": before.get("planned_cost", 0.0) + float(rows["dispatch.planned_cost"].sum()),
                "max_gap": max(before.get("max_gap", 0.0), float(rows["dispatch.gap"].max())),
                "milp_steps": before.get("milp_steps", 0) + int(np.count_nonzero(rows["dispatch.binaries"])),
            }

    def to_json(self, steps_recorded: int) -> dict[str, Any]:
        scenario, timeline = self._case.scenario, self._case.timeline
        off_plan = sum(self._cost.values()) - self._dispatch.get("planned_cost", 0.0)
        deviation = {"cost": float(off_plan), "exchange_kwh": self._off_plan_kwh}
        kinds = [*_VIOLATIONS, *(["unbalance"] if scenario.grid and scenario.grid.opendss else [])]
        kinds += ["temperature", "mass_flow"] if scenario.heat_network else []
        unchecked: dict[str, list[str]] = {}
        for place, kind in self._not_checked.items():
            unchecked.setdefault(kind, []).append(place)
        return {
            "status": "complete" if steps_recorded == timeline.steps else "incomplete",
            "mode": self._mode,
            "time": {
                "start": timeline.label(0),
                "end": timeline.label(timeline.steps),
                "step_s": timeline.step_s,
                "steps": timeline.steps,
                "timezone": timeline.timezone,
            },
            "steps_recorded": steps_recorded,
            "currency": scenario.currency,
            "cost": {"total": float(sum(self._cost.values())), **self._cost},
            **self._losses,
            "baseline": scenario.baseline,
            "end_state": self._end_state.to_json(),
            "emissions": {
                "cost": self._emissions.get("cost", 0.0),
                "kg": {name[:-3]: kg for name, kg in self._emissions.items() if name.endswith("_kg")},
            },
            "violations": {f"{kind}_steps": self._steps_with[kind] for kind in kinds},
            "binding_steps": self._steps_with["binding"],
            **self._headline.to_json(),
            "confidence": scenario.dispatch.confidence if self._dispatch else None,
            "limits_held": limits_held(self._warnings.values(), self._exceeded, steps_recorded),
            "not_checked": unchecked,
            "dispatch": self._dispatch and {**self._dispatch, "deviation": deviation},
            "warnings": list(self._warnings.values()),
            "binding": list(self._binding.values()),
            "notes": [*self._notes, *(f"grid: {text}" for text in not_checked(unchecked).values())],
            "solver": scenario.dispatch.solver,
            "convergence": list(self._convergence),
            "seed": scenario.seed,
            "versions": self._versions,
        }
