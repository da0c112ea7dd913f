"""Simulators as a user would write them. As a script: python other_simulators.py HOST:PORT."""

import mosaik_api_v3


class Battery(mosaik_api_v3.Simulator):
    """In watts, positive when it discharges. `faults` replaces outputs, by time; "drop" leaves one out."""

    def __init__(self):
        description = {"public": True, "params": [], "trigger": [], "non-persistent": []}
        description |= {"non-trigger": ["set_w"], "persistent": ["p_w", "e"]}
        super().__init__({"type": "hybrid", "models": {"Battery": description}})

    def init(self, sid, time_resolution=1.0, step_s=60, kwh=(0.0, 10.0), efficiencies=(1, 1), faults=()):
        self.size, self.step_h = round(step_s / time_resolution), step_s / 3600
        (self.e, self.capacity), self.efficiencies, self.faults = kwh, efficiencies, dict(faults)
        return self.meta

    def create(self, num, model):
        return [{"eid": "Battery", "type": model}]

    def step(self, time, inputs, max_advance):
        charging, discharging = self.efficiencies
        kw = sum(inputs.get("Battery", {}).get("set_w", {}).values()) / 1000
        kw = min(
            max(kw, (self.e - self.capacity) / charging / self.step_h), self.e * discharging / self.step_h
        )
        self.e -= self.step_h * (kw / discharging if kw > 0 else kw * charging)
        self.outputs = {"p_w": 1000 * kw, "e": self.e} | self.faults.get(time, {})
        return time + self.size

    def get_data(self, outputs):
        return {
            "Battery": {key: self.outputs[key] for key in outputs["Battery"] if self.outputs[key] != "drop"}
        }


class Events(mosaik_api_v3.Simulator):
    """Sends `value` at the given times alone."""

    def __init__(self):
        description = {"public": True, "params": [], "attrs": ["value"]}
        super().__init__({"type": "event-based", "models": {"Events": description}})

    def init(self, sid, time_resolution=1.0, values=()):
        self.values = dict(values)
        return self.meta

    def create(self, num, model):
        return [{"eid": "Events", "type": model}]

    def step(self, time, inputs, max_advance):
        self.time = time
        return min((later for later in self.values if later > time), default=None)

    def get_data(self, outputs):
        return {"Events": {"value": self.values[self.time]}} if self.time in self.values else {}


class Answering(Events):
    """Answers each input with the number of inputs so far."""

    def step(self, time, inputs, max_advance):
        self.time, self.values = time, self.values | {time: float(len(self.values) + 1)}


if __name__ == "__main__":
    mosaik_api_v3.start_simulation(Battery(), configure_logging=False)
