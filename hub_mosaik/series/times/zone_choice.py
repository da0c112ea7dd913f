"""The zone in which a file's times are read, from what the file says, what its rows show, and the key."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from hub_mosaik.series.advice import RemediableError, Remedy, settling
from hub_mosaik.series.times.clock import Clock
from hub_mosaik.series.times.statements import StatedZone
from hub_mosaik.series.times.zones import fixed_zone, in_words, is_fixed, offsets_s, standard_offset_s


class ZoneChoice:
    """`standard` is for a file that has no summer time, whichever zone it is in."""

    def __init__(self, clock: Clock, name: str, standard: bool, doubt: Callable[[str], None]) -> None:
        self._clock, self._times = clock, clock.times
        self._name, self._standard, self._doubt = name, standard, doubt

    def choose(self, key: str | None, scenario_zone: str, overrule: bool) -> str:
        stated, own, stamps = self._times.zone, key or scenario_zone, self._times.stamps
        if self._times.zone_by_row or not np.isnan(stamps.offset_s).any():
            if key and self._times.zone_by_row and stated:
                given_s = offsets_s(key, self._clock.in_utc(key)[0])
                if (np.abs(given_s - stamps.offset_s) > 0).any():
                    raise self._contradiction(stated, stated.readings, key)
            return own
        if stated is None:
            return self._unstated(key, own)
        if key and overrule:
            return self._unstated(key, own)
        if not stated.readings:
            return self._in_winter(own)
        akin = standard_offset_s(own, int(stamps.wall_s[0])) in stated.kin_s
        readings = dict.fromkeys([*stated.readings, *[own] * akin])
        fewest = min(map(self._flaws, readings))
        fitting = [zone for zone in readings if self._flaws(zone) == fewest][: 1 if stated.ranked else None]
        if fewest and self._flaws(own) < fewest:
            self._doubt(
                f"{self._says(stated, fitting)}, but the clock changes as in {own}, so it is read in that"
            )
            return own
        if key:
            return self._with_key(stated, fitting, key)
        if all(self._agrees(zone, fitting[:1]) for zone in fitting[1:]):
            return fitting[0]
        if not self._agrees(own, fitting):
            raise RemediableError(self._says(stated, fitting), Remedy.one_of("timezone", fitting))
        self._doubt(f"{self._says(stated, fitting)}; they are read in {own} unless you set `timezone`")
        return own

    def _unstated(self, key: str | None, own: str) -> str:
        if self._is_local(own):
            return "UTC"
        if self._times.unknown_zone and not key:
            unknown = f"{self._name}: {self._times.unknown_zone}, which is not known"
            self._doubt(f"{unknown}; its times are read in {own} unless you set `timezone`")
        if self._times.beside is not None and not key and own != "UTC":
            self._doubt(f"{self._name} has times on two clocks; set `time_columns` and `timezone` to be sure")
        return own

    def _with_key(self, stated: StatedZone, fitting: Sequence[str], key: str) -> str:
        if self._agrees(key, fitting):
            return key
        # The key may describe the file's local column, or be the zone that the file names beside its offset.
        if self._is_local(key, fitting[0]) or (stated.ranked and self._agrees(key, stated.readings[1:])):
            return fitting[0]
        if not (stated.custom and is_fixed(key)):
            raise self._contradiction(stated, fitting, key)
        self._doubt(f"{self._says(stated, fitting)}, but they are read in {key}, as `timezone` says")
        return key

    def _says(self, stated: StatedZone, zones: Sequence[str]) -> str:
        return f"{self._name}: {stated.place} says that the times are in {' or '.join(map(in_words, zones))}"

    def _contradiction(self, stated: StatedZone, zones: Sequence[str], key: str) -> RemediableError:
        return RemediableError(f"{self._says(stated, zones)}, but `timezone` is {key}", *settling("timezone"))

    def _in_winter(self, zone: str) -> str:
        return fixed_zone(standard_offset_s(zone, int(self._times.stamps.wall_s[0])))

    def _as_read(self, zone: str) -> str:
        return self._in_winter(zone) if self._standard else zone

    def _flaws(self, zone: str) -> int:
        return self._clock.flaws(self._as_read(zone))

    def _agrees(self, zone: str, others: Sequence[str]) -> bool:
        """Whether each row is at the time that one of the other zones gives it."""
        times_s, agreed = self._clock.in_utc(self._as_read(zone))
        for other in others:
            other_s, skipped = self._clock.in_utc(self._as_read(other))
            agreed = agreed | skipped | (other_s == times_s)
        return bool(agreed.all())

    def _is_local(self, local_zone: str, zone: str = "UTC") -> bool:
        """Whether the file's second clock is in `local_zone`, if its times are in `zone`."""
        if self._times.beside is None:
            return False
        rows, local_s = self._times.beside
        wall_s = self._times.stamps.wall_s[rows]
        times_s = wall_s - offsets_s(zone, wall_s)
        return bool(np.mean(times_s + offsets_s(local_zone, times_s) == local_s) > 0.9)
