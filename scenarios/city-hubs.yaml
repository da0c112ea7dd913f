# Three hubs on a meshed power grid and a gas ring with compressors (chapter 4 of Huo's thesis).
#
# The parameters are Table 4-1's, with 1 p.u. read as 100 kW, 0.4 kV and 1 bar. The thesis gives its demand
# and weather only as figures, so these are assumed: VDI 4655 demand, sun fitted to the DWD reference year, and
# the Weibull parameters of a windy day. So are the places of the compressors, the heat pumps' COP, the sizes of
# sun and wind, the lines' ratings, the least pressure and who absorbs. The pipes' 0.8 p.u. is the thesis's.
# The tanks' `min_kwh` makes them lose their `standby_kw` always: one that may be left empty is slow to plan.
version: 1
time: {start: "2025-03-03", end: "2025-03-04", step: 1h, timezone: Europe/Berlin}
currency: GBP

series:
  power: {vdi4655: electricity, house: multi_family, size: 40, annual_kwh: 300000}
  heat: {vdi4655: heat, house: multi_family, size: 40, annual_kwh: 500000}
  sun:  # kW from 1,000 m² at 11.7 %
    distribution: beta
    history: {weather: irradiance_w_per_m2}
    months: [2, 3]
    scale: 0.117
  wind:  # kW from a turbine of 30 kW
    distribution: weibull
    shape: 3
    scale_m_per_s: 12
    turbine: {cut_in_m_per_s: 4, rated_m_per_s: 16, cut_out_m_per_s: 25}
    scale: 30

supplies:
  g1: {carrier: electricity, meter: slack, buy_price: 0.10, quadratic_cost: 1.0e-7}
  n: {carrier: gas, buy_price: 0.05}

x-devices: &devices
  power: {type: demand, carrier: electricity, power_kw: power}
  heat: {type: demand, carrier: heat, power_kw: heat}
  chp: {type: chp, electric_efficiency: 0.33, heat_efficiency: 0.57, max_electric_kw: 33}
  furnace: {type: boiler, efficiency: 0.75, max_heat_kw: 112.5}
  pump: {type: heat_pump, cop: 3, max_heat_kw: 450}
  tank: {type: storage, carrier: heat, capacity_kwh: 600, max_charge_kw: 300, max_discharge_kw: 300,
         charge_efficiency: 0.9, discharge_efficiency: 0.9, standby_kw: 50, min_kwh: 0.1}

hubs:
  hub1: {bus: bus1, gas_node: node1, devices: {<<: *devices, pv: {type: renewable, power_kw: sun}}}
  hub2: {bus: bus2, gas_node: node2, devices: {<<: *devices, wind: {type: renewable, power_kw: wind}}}
  hub3: {bus: bus3, gas_node: node3, devices: *devices}
  g2:
    bus: bus2
    devices: {generator: {type: generator, max_kw: 400, cost: 0.12, quadratic_cost: 1.2e-7}}
    max_apparent_kva: {generator: 500}

grid:
  buses: {bus1: {vn_kv: 0.4, vm_pu: 1}, bus2: {vn_kv: 0.4}, bus3: {vn_kv: 0.4}}
  lines:
    line12: {from: bus1, to: bus2, r_ohm: 0.48, x_ohm: 1.44, b_us: 0.9375, max_ka: 0.035}
    line13: {from: bus1, to: bus3, r_ohm: 0.32, x_ohm: 0.96, b_us: 1.5625, max_ka: 0.035}
    line23: {from: bus2, to: bus3, r_ohm: 0.16, x_ohm: 0.64, b_us: 2.1875, max_ka: 0.035}
  limits: {min_vm_pu: 0.8, max_vm_pu: 1.2}

gas:
  nodes:
    node1: {pressure_bar: 1}
    node2: {min_pressure_bar: 0.8, max_pressure_bar: 1.2}
    node3: {min_pressure_bar: 0.8, max_pressure_bar: 1.2}
    outlet12: {}
    outlet13: {}
  compressors:
    c12: {from: node1, to: outlet12, min_ratio: 1.2, max_ratio: 1.8, fuel_per_bar: 0.5}
    c13: {from: node1, to: outlet13, min_ratio: 1.2, max_ratio: 1.8, fuel_per_bar: 0.5}
  pipes:
    pipe12: {from: outlet12, to: node2, k_kw_per_bar: 450, max_kw: 80}
    pipe13: {from: outlet13, to: node3, k_kw_per_bar: 300, max_kw: 80}
    pipe23: {from: node2, to: node3, k_kw_per_bar: 200, max_kw: 80}

dispatch:
  horizon: 24h
  interval: 6h
  gap: 0.001
  confidence: 0.9
  absorb:  # hub2's CHP takes half of the wind's error, and its heat pump evens out the CHP's heat
    electricity: {hub2.chp: 0.5}
    heat: {hub2.pump: 1}
