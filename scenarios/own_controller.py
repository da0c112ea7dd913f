"""A controller of your own in place of the optimiser: it fills the batteries of `community` at night.

Devices that get no set-point follow their hub's demand. Results go to the folder results/own-controller.
"""

from typing import Any

import mosaik
import mosaik_api_v3

import hub_mosaik

OUT = "results/own-controller"


class NightCharger(mosaik_api_v3.Simulator):
    """Charges from midnight to six, and discharges from 16:00 until a fifth of the energy is left."""

    def __init__(self) -> None:
        description = {"public": True, "params": [], "attrs": ["energy_kwh", "setpoint_kw"]}
        meta = {"type": "time-based", "models": {"Charger": description}}
        super().__init__(meta)  # type: ignore[no-untyped-call]
        self.setpoints_kw: dict[str, float] = {}

    def create(self, num: int, model: str, **model_params: Any) -> list[Any]:
        return [{"eid": f"Charger-{index}", "type": model} for index in range(num)]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        hour = time // 3600 % 24
        for eid, given in inputs.items():
            (energy_kwh,) = given["energy_kwh"].values()
            if hour < 6:
                self.setpoints_kw[eid] = -2.0  # a store's set-point is positive into the hub
            else:
                self.setpoints_kw[eid] = 1.5 if hour >= 16 and energy_kwh > 2.1 else 0.0
        return time + 3600

    def get_data(self, outputs: Any) -> Any:
        return {eid: {"setpoint_kw": self.setpoints_kw[eid]} for eid in outputs}


def main() -> None:
    scenario = hub_mosaik.load_scenario("community")
    with mosaik.World({**hub_mosaik.SIM_CONFIG, "Charger": {"python": f"{__name__}:NightCharger"}}) as world:
        system = hub_mosaik.add_system(world, scenario, out=OUT, dispatch=False, overwrite=True)
        hubs = [hub for name, hub in system.hubs.items() if "battery" in scenario.hubs[name].devices]
        for hub, charger in zip(hubs, world.start("Charger").Charger.create(len(hubs)), strict=True):
            world.connect(charger, hub, ("setpoint_kw", "battery.setpoint_kw"))
            # The measurement closes a loop, so it arrives one step later.
            initial = {"battery.energy_kwh": 5.25}
            world.connect(
                hub, charger, ("battery.energy_kwh", "energy_kwh"), time_shifted=True, initial_data=initial
            )
        world.run(until=system.until)

    print(hub_mosaik.load_results(OUT))


if __name__ == "__main__":
    main()
