"""Reads a tariff of OpenEI's Utility Rate Database (URDB) into the keys of a supply."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hub_mosaik.errors import InputError, nearest
from hub_mosaik.textfile import read_text
from hub_mosaik.values.when import WEEKDAYS

_LIMIT_MB = 50
_ENERGY_UNITS = {"kWh": "up_to_kwh", "kWh daily": "up_to_kwh_per_day", "kWh/kW": "up_to_kwh_per_kw"}
_PERIODS = {"$/day": "day", "$/month": "month", "$/year": "year"}
_REFUSED = {
    "mincharge": "a minimum charge",
    "minmonthlycharge": "a minimum charge",
    "annualmincharge": "a minimum charge",
    "demandratchetpercentage": "a demand ratchet",
    "lookbackpercent": "a demand ratchet",
    "coincidentratestructure": "a charge on the demand at the utility's own peak",
    "demandreactivepowercharge": "a charge on reactive power",
}
_READ = (
    *("energyratestructure", "energyweekdayschedule", "energyweekendschedule", "fueladjustmentsmonthly"),
    *("demandratestructure", "demandweekdayschedule", "demandweekendschedule", "demandrateunit"),
    *("flatdemandstructure", "flatdemandmonths", "flatdemandunit", "demandwindow"),
    *("fixedchargefirstmeter", "fixedchargeunits", "fixedmonthlycharge"),
)
# Text, the terms of eligibility, and what counts only with a refused key or a second meter.
_NO_CHARGES = (
    *(
        "label",
        "uri",
        "name",
        "utility",
        "eiaid",
        "country",
        "sector",
        "servicetype",
        "description",
        "source",
    ),
    *("sourceparent", "approved", "is_default", "startdate", "enddate", "supersedes", "supercedes"),
    *("revisions", "latest_update", "phasewiring", "voltagecategory", "voltageminimum", "voltagemaximum"),
    *("peakkwcapacitymin", "peakkwcapacitymax", "peakkwcapacityhistory", "demandunits"),
    *("peakkwhusagemin", "peakkwhusagemax", "peakkwhusagehistory", "usenetmetering", "dgrules"),
    *("basicinformationcomments", "energycomments", "demandcomments", "energyattrs", "demandattrs"),
    *("fixedattrs", "fixedchargeeaaddl", "minchargeunits", "lookbackrange", "lookbackmonths"),
    *("coincidentrateunit", "coincidentrateschedule"),
)


class _Tier(NamedTuple):
    price: float
    limit: float | None
    unit: str
    sell_price: float


class Rate(NamedTuple):
    keys: dict[str, Any]
    """Of a supply."""
    export_rule: str | None
    """The key by which the file says how exports are credited. That is not taken over."""


def read_urdb(path: Path) -> Rate:
    """Raises `InputError` for what is malformed or cannot be represented, by its key in the file."""
    text = read_text(path, _LIMIT_MB)
    try:
        rate = _only_rate(json.loads(text, object_pairs_hook=_without_repeats))
        if causes := list(_refusals(rate)):
            raise InputError(f"{'; '.join(causes)}. Remove from the file what the bill may leave out")
        export_rule = next((key for key in ("dgrules", "usenetmetering") if rate.get(key)), None)
        return Rate(_energy(rate) | _demand(rate) | _fixed(rate), export_rule)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path.name} is not valid JSON: {error}") from error
    except InputError as error:
        raise InputError(f"in {path.name}, {error}") from error


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if found.setdefault(key.strip().lower(), value) not in [value]:  # `in` takes NaN for itself
            raise InputError(f"`{key}` is given twice")
    return {key: value for key, value in found.items() if value is not None}


def _only_rate(data: object) -> dict[str, Any]:
    """The API wraps its answer in `items`."""
    if isinstance(data, dict) and "items" in data:
        data = data["items"]
    if isinstance(data, list):
        if len(data) != 1:
            raise InputError(f"there are {len(data)} tariffs; keep just one")
        data = data[0]
    if not isinstance(data, dict) or not data.keys() & {key for key in _READ if key.endswith("structure")}:
        raise InputError("there is no `energyratestructure` or demand structure; save it with `detail=full`")
    return data


def _holds_a_charge(value: object) -> bool:
    if isinstance(value, dict):
        return _holds_a_charge([entry for key, entry in value.items() if key not in ("max", "unit")])
    return any(map(_holds_a_charge, value)) if isinstance(value, list) else bool(value)


def _refusals(rate: Mapping[str, Any]) -> Iterator[str]:
    for key, value in rate.items():
        if key in _REFUSED and _holds_a_charge(value):
            yield f"`{key}` is {_REFUSED[key]}, which cannot be represented"
        elif key not in (*_REFUSED, *_READ, *_NO_CHARGES) and _holds_a_charge(value):
            meant = nearest(key, _READ)
            yield f"`{key}` is unknown, and may be a charge" + (
                f" (did you mean `{meant}`?)" if meant else ""
            )
    for prefix in ("energy", "demand", "flatdemand"):
        key = "flatdemandstructure" if prefix == "flatdemand" else f"{prefix}ratestructure"
        schedule = "flatdemandmonths" if prefix == "flatdemand" else f"{prefix}weekdayschedule"
        if key not in rate and _holds_a_charge(rate.get(schedule)):
            yield f"`{schedule}` names periods, but there is no `{key}`"


def _number(value: object, place: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e100:
        raise InputError(f"`{place}` must be a number, but is {value!r:.40}")
    return float(value)


def _structure(rate: Mapping[str, Any], key: str, units: tuple[str, ...], unit: object) -> list[list[_Tier]]:
    """By period. `unit` holds for a tier that names none, unless the tier before does."""
    periods = rate[key]
    if not isinstance(periods, list) or not all(isinstance(tiers, list) and tiers for tiers in periods):
        raise InputError(f"`{key}` must be a list of periods, each a list of tiers")
    return [list(_tiers(tiers, f"{key}[{at}]", units, unit)) for at, tiers in enumerate(periods)]


def _tiers(entries: list[Any], period: str, units: tuple[str, ...], unit: object) -> Iterator[_Tier]:
    below = 0.0
    for at, entry in enumerate(entries):
        place = f"{period}[{at}]"
        if not isinstance(entry, dict) or not entry.keys() & {"rate", "adj"}:
            raise InputError(f"`{place}` has no `rate`")
        if unknown := entry.keys() - {"rate", "adj", "max", "unit", "sell"}:
            raise InputError(f"`{place}.{min(unknown)}` is unknown, and may be a charge")
        rate, adjustment, sell = (
            _number(entry.get(key, 0), f"{place}.{key}") for key in ("rate", "adj", "sell")
        )
        unit, limit = entry.get("unit", unit), _number(entry.get("max", 1e38), f"{place}.max")
        if unit not in units:
            raise InputError(
                f"`{place}` counts in {unit}, which cannot be represented; only {', '.join(units)} can"
            )
        if (limit >= 1e9) != (at == len(entries) - 1):
            cause = (
                "has no `max`, though a tier follows"
                if limit >= 1e9
                else "has a `max`, but no price beyond it"
            )
            raise InputError(f"`{place}` {cause}")
        if limit <= below:
            raise InputError(f"`{place}.max` must be above {below:g}, but is {limit:g}")
        below = limit
        yield _Tier(rate + adjustment, limit if limit < 1e9 else None, str(unit), sell)


def _periods(rate: Mapping[str, Any], key: str, shape: tuple[int, ...], count: int) -> np.ndarray:
    if key not in rate:
        raise InputError(f"`{key}` is missing")
    table = np.array(rate[key], dtype=object)
    if table.shape != shape:
        raise InputError(f"`{key}` must have 12 months{' of 24 hours each' * (len(shape) - 1)}")
    for period in table.flat:
        if isinstance(period, bool) or period not in range(count):
            raise InputError(
                f"`{key}` names the period {period!r:.40}, but there are {count}, counted from 0"
            )
    return table.astype(int)


def _schedule(rate: Mapping[str, Any], prefix: str, count: int) -> np.ndarray:
    """By weekday or weekend, month and hour."""
    return np.array(
        [_periods(rate, f"{prefix}{days}schedule", (12, 24), count) for days in ("weekday", "weekend")]
    )


def _times(mask: np.ndarray) -> list[dict[str, Any]]:
    """The entries of a `when` that cover a part of a schedule."""
    months: defaultdict[tuple[tuple[str, ...], tuple[str, ...]], list[int]] = defaultdict(list)
    for month in range(12):
        weekday, weekend = mask[:, month].tolist()
        kinds = (
            [(WEEKDAYS, weekday)]
            if weekday == weekend
            else [(WEEKDAYS[:5], weekday), (WEEKDAYS[5:], weekend)]
        )
        for days, hours in kinds:
            runs = [list(run) for on, run in groupby(range(24), hours.__getitem__) if on]
            if spans := tuple(f"{run[0]:02}:00-{run[-1] + 1:02}:00" for run in runs):
                months[days, spans].append(month + 1)
    return [{"months": found, "days": days, "hours": spans} for (days, spans), found in months.items()]


def _calendar(prices: np.ndarray) -> float | dict[str, Any]:
    *others, last = np.unique(prices).tolist()
    entries = [when | {"value": price} for price in others for when in _times(prices == price)]
    return {"calendar": [*entries, {"value": last}]} if entries else float(last)


def _interval(rate: Mapping[str, Any]) -> dict[str, str]:
    minutes = _number(rate.get("demandwindow", 0), "demandwindow")
    if minutes and (minutes < 1 or 1440 % minutes):
        raise InputError(f"`demandwindow` is {minutes:g} minutes, which does not divide a day")
    return {"interval": f"{minutes:g}min"} if minutes else {}


def _energy(rate: Mapping[str, Any]) -> dict[str, Any]:
    """The first tier's price is the `buy_price`, and what later tiers add to it is an energy charge."""
    key, fuel = "energyratestructure", rate.get("fueladjustmentsmonthly") or [0] * 12
    if not isinstance(fuel, list) or len(fuel) != 12:
        raise InputError("`fueladjustmentsmonthly` must have 12 months")
    prices = np.zeros((2, 12, 24)) + [[_number(entry, "fueladjustmentsmonthly")] for entry in fuel]
    if key not in rate:
        return {"buy_price": _calendar(prices)}
    periods = _structure(rate, key, tuple(_ENERGY_UNITS), "kWh")
    schedule = _schedule(rate, "energy", len(periods))
    found: dict[str, Any] = {
        "buy_price": _calendar(prices + np.take([p[0].price for p in periods], schedule))
    }
    for at, tiers in enumerate(periods):
        if len({tier.sell_price for tier in tiers}) > 1:
            raise InputError(f"`{key}[{at}]` has tiers of `sell`, which cannot be represented")
        if len({tier.unit for tier in tiers[:-1]}) > 1:
            raise InputError(f"`{key}[{at}]` has tiers in different units, which cannot be represented")
    if any(tiers[0].sell_price for tiers in periods):
        found["sell_price"] = _calendar(np.take([tiers[0].sell_price for tiers in periods], schedule))
    months: defaultdict[tuple[_Tier, ...], list[int]] = defaultdict(list)
    for month in range(12):
        used = np.unique(schedule[:, month]).tolist()
        if len(kinds := {_surcharges(periods[at]) for at in used}) > 1:
            raise InputError(
                f"the periods {used} of `{key}` share month {month + 1} and differ in their tiers, which "
                "cannot be represented: the file does not say how they share the month's energy"
            )
        months[kinds.pop()].append(month + 1)
    tiered = [(tiers, found_in) for tiers, found_in in months.items() if len(tiers) > 1]
    found["energy_charges"] = {
        f"block{number}": {
            "when": {"months": found_in},
            "tiers": [{"price": tier.price, _ENERGY_UNITS[tiers[0].unit]: tier.limit} for tier in tiers],
            **(_interval(rate) if tiers[0].unit == "kWh/kW" else {}),
        }
        for number, (tiers, found_in) in enumerate(tiered)
    }
    return found


def _surcharges(tiers: list[_Tier]) -> tuple[_Tier, ...]:
    unit = tiers[0].unit if len(tiers) > 1 else ""
    return tuple(_Tier(round(tier.price - tiers[0].price, 12), tier.limit, unit, 0.0) for tier in tiers)


def _demand(rate: Mapping[str, Any]) -> dict[str, Any]:
    charges = {}
    for name, key, unit in (
        ("flat", "flatdemandstructure", "flatdemandunit"),
        ("tou", "demandratestructure", "demandrateunit"),
    ):
        if not _holds_a_charge(rate.get(key)):
            continue
        if rate.get(unit, "kW") != "kW":
            raise InputError(f"`{unit}` is {rate[unit]!r:.40}, which cannot be represented; only kW can")
        periods = _structure(rate, key, ("kW",), "kW")
        if name == "flat":
            by_month = _periods(rate, "flatdemandmonths", (12,), len(periods))
            schedule = np.broadcast_to(by_month[:, None], (2, 12, 24))
        else:
            schedule = _schedule(rate, "demand", len(periods))
        for at, tiers in enumerate(periods):
            if min(tier.price for tier in tiers) < 0:
                raise InputError(f"`{key}[{at}]` has a negative price, which cannot be represented")
            if any(tier.price for tier in tiers) and (when := _times(schedule == at)):
                prices = [{"price_per_kw": tier.price, "up_to_kw": tier.limit} for tier in tiers]
                charges[f"{name}{at}"] = {"when": when, "tiers": prices, **_interval(rate)}
    return {"demand_charges": charges}


def _fixed(rate: Mapping[str, Any]) -> dict[str, Any]:
    """`fixedmonthlycharge` is the older key."""
    monthly = _number(rate.get("fixedmonthlycharge", 0), "fixedmonthlycharge")
    if "fixedchargefirstmeter" not in rate:
        return {"fixed_charge": monthly, "fixed_period": "month"}
    charge = _number(rate["fixedchargefirstmeter"], "fixedchargefirstmeter")
    unit = rate.get("fixedchargeunits", "$/month")
    if not isinstance(unit, str) or unit not in _PERIODS:
        raise InputError(f"`fixedchargeunits` is {unit!r:.40}, and none of {', '.join(_PERIODS)}")
    if monthly and (monthly, "$/month") != (charge, unit):
        raise InputError("`fixedmonthlycharge` and `fixedchargefirstmeter` differ; keep the one that holds")
    return {"fixed_charge": charge, "fixed_period": _PERIODS[unit]}
