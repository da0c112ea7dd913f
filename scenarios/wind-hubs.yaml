# Two hubs with correlated wind farms and demand that answers to a chosen price (chapter 5 of Huo's thesis).
#
# The parameters are Table 5-1's and section 5.6's, with 1 p.u. read as 100 kW, 0.4 kV and 1 bar. The line's
# impedance is a tenth of the table's, at which it could not carry its own limit of 1.6 p.u. The thesis gives
# demand, wind and tariff only as figures, so these are assumed. So are the bounds of the price, the selling
# price, the heat pumps' COP and the least pressure. The hubs of chapter 5 have no store.
version: 1
time: {start: "2025-03-03", end: "2025-03-04", step: 1h, timezone: Europe/Berlin}
currency: GBP

series:
  tariff: {daily: [0.06, 0.06, 0.06, 0.10, 0.10, 0.09, 0.09, 0.10, 0.16, 0.16, 0.14, 0.12]}
  power: {vdi4655: electricity, house: multi_family, size: 40, annual_kwh: 1200000}
  heat: {vdi4655: heat, house: multi_family, size: 40, annual_kwh: 700000}
  wind1: &wind  # kW from a farm of 300 kW
    distribution: weibull
    shape: 3
    scale_m_per_s: 12
    turbine: {cut_in_m_per_s: 4, rated_m_per_s: 16, cut_out_m_per_s: 25}
    scale: 300
  wind2: {<<: *wind, correlated_with: wind1, correlation: 0.9}

supplies:
  power: {carrier: electricity, buy_price: tariff, sell_price: 0.02}
  gas: {carrier: gas, buy_price: 0.04}

x-load: &load
  type: elastic_demand
  reference_price: tariff
  min_price: {series: tariff, scale: 0.8}
  max_price: {series: tariff, scale: 1.2}
  segments: 2

x-devices: &devices
  heat: {type: demand, carrier: heat, power_kw: heat}
  chp: {type: chp, electric_efficiency: 0.33, heat_efficiency: 0.57, max_electric_kw: 33}
  furnace: {type: boiler, efficiency: 0.75, max_heat_kw: 112.5}
  pump: {type: heat_pump, cop: 3, max_heat_kw: 450}

hubs:
  hub1:
    bus: bus1
    gas_node: node1
    devices:
      <<: *devices
      power: {<<: *load, power_kw: {series: power, scale: 1.3}, elasticity: -0.8}
      wind: {type: renewable, power_kw: wind1}
  hub2:
    bus: bus2
    gas_node: node2
    devices:
      <<: *devices
      power: {<<: *load, power_kw: power, elasticity: -1.4}
      wind: {type: renewable, power_kw: wind2}

grid:
  buses: {bus1: {vn_kv: 0.4, vm_pu: 1}, bus2: {vn_kv: 0.4}}
  lines:
    line12: {from: bus1, to: bus2, r_ohm: 0.048, x_ohm: 0.144, b_us: 0.9375, max_ka: 0.231}
  limits: {min_vm_pu: 0.8, max_vm_pu: 1.2}

gas:
  nodes:
    node1: {pressure_bar: 1}
    node2: {min_pressure_bar: 0.8, max_pressure_bar: 1.2}
    outlet12: {}
  compressors:
    c12: {from: node1, to: outlet12, min_ratio: 1.2, max_ratio: 1.8, fuel_per_bar: 0.5}
  pipes:
    pipe12: {from: outlet12, to: node2, k_kw_per_bar: 450, max_kw: 180}

dispatch: {horizon: 24h, interval: 6h, gap: 0.001, confidence: 0.9}
