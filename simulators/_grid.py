"""GridSim: AC power flow, with the models and attributes of mosaik-pandapower-2, and transformers."""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from mosaik_api_v3.types import CreateResult, InputData, Meta, OutputData, OutputRequest

from hub_mosaik.errors import RunError
from hub_mosaik.messages import Measurements
from hub_mosaik.networks.power.grid import Grid
from hub_mosaik.networks.power.own_elements import OwnElements
from hub_mosaik.networks.power.sources import Net, build_network
from hub_mosaik.scenario.case import Case

from ._base import clocked, model, open_case, refuse_others, summed
from ._rates import AveragingSimulator

if TYPE_CHECKING:
    from hub_mosaik.networks.power.power_flow import PowerFlow


class DivergenceWarning:
    """Given once, since a script that reads neither the flag nor the record must still hear of it."""

    def __init__(self) -> None:
        self._is_given = False

    def give(self, sid: str, time: int, outputs: OutputRequest) -> None:
        if "Grid" not in outputs and not self._is_given:
            self._is_given = True
            message = f"{sid}: the power flow diverged at time {time}, so its outputs are NaN"
            warnings.warn(message, stacklevel=1)


@dataclass(frozen=True)
class _Element:
    table: str
    buses: tuple[str, ...]
    outputs: dict[str, str]
    """pandapower's result column, by attribute."""


_POWER = {"P[MW]": "p_mw", "Q[MVar]": "q_mvar"}
_VOLTAGE = {"Vm[pu]": "vm_pu", "Va[deg]": "va_degree"}
_LOADING = {"loading[%]": "loading_percent"}
_ELEMENTS = {
    "Bus": _Element("bus", (), _POWER | _VOLTAGE),
    "Load": _Element("load", ("bus",), _POWER),
    "StaticGen": _Element("sgen", ("bus",), _POWER),
    "Gen": _Element("gen", ("bus",), _POWER | _VOLTAGE),
    "ExternalGrid": _Element("ext_grid", ("bus",), _POWER),
    "ControlledGen": _Element("gen", ("bus",), {}),
    "Line": _Element("line", ("from_bus", "to_bus"), {"I[kA]": "i_ka"} | _LOADING),
    "Transformer": _Element(
        "trafo", ("hv_bus", "lv_bus"), {"P[MW]": "p_hv_mw", "Q[MVar]": "q_hv_mvar"} | _LOADING
    ),
    "Transformer3w": _Element("trafo3w", ("hv_bus", "mv_bus", "lv_bus"), _LOADING),
}
# What one unit of each input adds to the complex power drawn at a bus.
BUS_INPUTS = {"P_load[MW]": 1, "Q_load[MVar]": 1j, "P_gen[MW]": -1, "Q_gen[MVar]": -1j}
_SOURCES = {
    "json": "file",
    "xlsx": "file",
    "net": "net",
    "simbench": "simbench",
    "network_function": "network",
}
_PROFILE_STEP_S = 900


def _plain(cell: object) -> object:
    """A table's cell as JSON can hold it, with None for an empty one."""
    value = cell.item() if isinstance(cell, np.generic) else cell
    known = isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value))
    return value if known else None


def hub_loads_mva(
    sid: str, case: Case | None, bundles: Iterable[Mapping[str, list[float]]], places: int
) -> np.ndarray:
    """By place in the grid."""
    if case is None:
        raise RunError(f"{sid} takes `loads` only for the grid of the `scenario` that it was started with")
    load_mva = np.zeros(places, dtype=complex)
    for bundle in bundles:
        np.add.at(
            load_mva,
            case.networks.bus_positions,
            np.array(bundle["P[MW]"]) + 1j * np.array(bundle["Q[MVar]"]),
        )
    return load_mva


class GridSim(AveragingSimulator):
    """`Grid(...)` has a child for each element, such as `Bus-7`."""

    _flow: PowerFlow

    def __init__(self) -> None:
        models = {name: model(element.outputs, public=False) for name, element in _ELEMENTS.items()}
        models["Bus"]["attrs"] += BUS_INPUTS
        models["Grid"] = model(["converged", "loads", "state", "record"], [*_SOURCES, "params"])
        models["ControlledGen"] = model(["P[MW]"], ["bus"])
        methods = ["get_extra_info", "get_net", "disable_elements", "enable_elements"]
        super().__init__({"type": "event-based", "models": models, "extra_methods": methods})
        self._elements: dict[str, tuple[_Element, int]] = {}
        self._extra_info: dict[str, dict[str, Any]] = {}
        self._profiles: dict[tuple[str, str], Any] = {}
        self._divergence = DivergenceWarning()

    def init(
        self, sid: str, time_resolution: float = 1.0, step_size: int | None = 900, **case_params: Any
    ) -> Meta:
        """With `step_size=None` it steps whenever an input arrives. With `scenario`, `Grid()` is its grid."""
        self._case = open_case(sid, case_params) if case_params else None
        self._sid, self._time_resolution = sid, time_resolution
        if step_size:
            self.meta["type"], self.meta["models"] = "hybrid", clocked(self.meta["models"])
            self.keep_time(sid, int(step_size))
        return self.meta

    def create(self, num: int, model: str, **model_params: Any) -> list[CreateResult]:
        if model == "Grid" and (num != 1 or self._elements):
            raise ValueError(f"{self._sid} holds exactly one Grid")
        if model == "Grid":
            return [self._create_grid(model_params)]
        if not self._elements:
            raise ValueError(f"create the Grid before a {model}")
        return [self._create_controlled_gen(**model_params) for _ in range(num)]

    def _create_grid(self, params: dict[str, Any]) -> CreateResult:
        from hub_mosaik.networks.power.power_flow import PowerFlow

        self._case = None if params else self._case
        if self._case is None:
            net = self._load(params)
        elif (net := self._case.networks.net) is None:
            raise ValueError("the scenario has no pandapower grid")
        children = [
            self._describe(name, element, position, row)
            for name, element in _ELEMENTS.items()
            for position, row in enumerate(net[element.table].itertuples())
        ]
        if self._case is None:
            self._flow = PowerFlow(net)
        else:
            self._flow = cast(PowerFlow, self._case.networks.open_grid())
            self._flow.state = self._case.initial_state().grid_state
        return {"eid": "Grid", "type": "Grid", "children": children}

    def _load(self, params: dict[str, Any]) -> Net:
        given = [key for key in _SOURCES if params.get(key) is not None]
        if len(given) != 1:
            raise ValueError(f"a Grid needs exactly one of {', '.join(_SOURCES)}")
        source = {_SOURCES[given[0]]: params[given[0]]}
        if given == ["network_function"]:
            source = {"net": build_network(params["network_function"], params.get("params", {}))}
        net = Grid(**source).load()
        if given == ["simbench"]:
            import simbench

            profiles = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
            self._profiles = {key: table for key, table in profiles.items() if len(table.columns)}
        return net

    def _describe(self, name: str, element: _Element, position: int, row: Any) -> Any:
        eid = f"{name}-{row.Index}"
        info: dict[str, Any] = {"name": _plain(row.name), "index": int(row.Index)}
        if name == "Bus":
            info["nominal voltage [kV]"] = float(row.vn_kv)
        if element.buses == ("bus",) and name != "ControlledGen":
            info["bus"] = int(row.bus)
            if hasattr(row, "profile"):
                info["profile"] = _plain(row.profile)
        self._elements[eid], self._extra_info[eid] = (element, position), info
        related = [f"Bus-{getattr(row, bus)}" for bus in element.buses]
        return {"eid": eid, "type": name, "rel": related, "extra_info": info}

    def _create_controlled_gen(self, bus: int) -> CreateResult:
        import pandapower

        index = int(pandapower.create_gen(self._flow.net, bus, p_mw=0.0))
        self._flow.forget()
        return {"eid": f"ControlledGen-{index}", "type": "ControlledGen", "rel": [f"Bus-{bus}"]}

    def get_extra_info(self) -> dict[str, dict[str, Any]]:
        return copy.deepcopy(self._extra_info)

    def get_net(self) -> Net:
        """The live net, with the last step's results. Since it may be changed, later steps use `runpp`."""
        self._flow.fill_tables()
        self._flow.steady = False
        return self._flow.net

    def disable_elements(self, elements: list[str]) -> None:
        self._switch(elements, in_service=False)

    def enable_elements(self, elements: list[str]) -> None:
        self._switch(elements, in_service=True)

    def _switch(self, elements: list[str], *, in_service: bool) -> None:
        for eid in elements:
            if eid not in self._elements:
                raise ValueError(f"the grid has no element {eid}")
            table, index = self._elements[eid][0].table, self._extra_info[eid]["index"]
            self._flow.net[table].loc[index, "in_service"] = in_service
            if self._follows_series(table, index):  # the fast method would go on drawing its power
                self._flow.steady = False
        self._flow.forget()

    def _follows_series(self, table: str, index: int) -> bool:
        return self._case is not None and cast(OwnElements, self._case.networks.own_elements).sets(
            table, index
        )

    def step(self, time: int, inputs: InputData, max_advance: int) -> int | None:
        if self.meta["type"] == "hybrid":
            return super().step(time, inputs, max_advance)
        self.inputs.begin(time, inputs)
        self.compute(time, self.inputs.latest)
        return None

    def remember(self) -> Callable[[], None]:
        return partial(setattr, self._flow, "state", self._flow.state)

    def compute(self, start: int, inputs: InputData) -> None:
        flow, seconds = self._flow, start * self._time_resolution
        if case := self._case:
            step = case.first_step + int(seconds // case.timeline.step_s)
            flow.set_time(step, case.own_factors(step))
        else:
            flow.set_time(start // self.step_size)
        self._apply_profiles(int(seconds // _PROFILE_STEP_S))
        load_mva = np.zeros(len(flow.position), dtype=complex)
        for eid, given in inputs.items():
            if eid == "Grid":
                refuse_others(eid, given, ["loads"])
                load_mva += hub_loads_mva(self._sid, self._case, given["loads"].values(), len(load_mva))
            elif eid.startswith("ControlledGen-"):
                self._set_gen(int(eid.partition("-")[2]), summed(f"{eid}.P[MW]", given["P[MW]"]))
            else:
                refuse_others(eid, given, BUS_INPUTS if eid.startswith("Bus-") else ())
                for key, by_source in given.items():
                    load_mva[self._elements[eid][1]] += BUS_INPUTS[key] * summed(f"{eid}.{key}", by_source)
        try:
            flow.solve(load_mva)
        except RunError as error:
            raise RunError(f"{self._sid} at time {start}: {error}") from error
        self._time = start

    def _set_gen(self, index: int, power_mw: float) -> None:
        if self._follows_series("gen", index):
            raise RunError(f"ControlledGen-{index} takes no P[MW], since it follows the grid's `profiles`")
        self._flow.net.gen.loc[index, "p_mw"] = power_mw

    def _apply_profiles(self, row: int) -> None:
        for (table, column), profile in self._profiles.items():
            if row >= len(profile):
                raise RunError(f"{self._sid}: the SimBench profiles end after {len(profile)} quarter hours")
            self._flow.net[table].loc[profile.columns, column] = profile.iloc[row]
            self._flow.steady = False

    def get_data(self, outputs: OutputRequest) -> OutputData:
        if not self._flow.converged:
            self._divergence.give(self._sid, self._time, outputs)
        return {eid: {key: self._output(eid, key) for key in keys} for eid, keys in outputs.items()}

    def _output(self, eid: str, attribute: str) -> Any:
        if eid == "Grid" and attribute == "state":
            return Measurements(grid_state=self._flow.state).to_json()
        if eid == "Grid":
            return self._flow.record().to_json() if attribute == "record" else float(self._flow.converged)
        if eid not in self._elements or attribute not in self._elements[eid][0].outputs:
            raise RunError(f"{eid} has no output {attribute}")
        element, position = self._elements[eid]
        return self._flow.result(element.table, element.outputs[attribute]).item(position)
