# A heat network whose supply temperature is dispatched, with a borehole field, a CHP, a pit store and a CAES.
#
# Three winter days of about 600 homes. Every figure is assumed. See docs/heat-dispatch.md.
# In summer its water would stand and cool: give `park` and `hill` a `bypass_kg_per_s` of 1.
# For a constant supply temperature:  --set heat_network.supply_range_c=null --set heat_network.supply_c=80
version: 1
time: {start: "2025-01-20", end: "2025-01-23", step: 1h}
currency: EUR

series:
  spot:
    daily: [0.08, 0.07, 0.07, 0.07, 0.07, 0.08, 0.11, 0.15, 0.16, 0.14, 0.12, 0.11,
            0.10, 0.10, 0.11, 0.13, 0.17, 0.22, 0.21, 0.17, 0.13, 0.11, 0.10, 0.09]

supplies:
  power: {carrier: electricity, buy_price: {sum: [spot, 0.03]}, sell_price: spot}
  gas: {carrier: gas, buy_price: 0.07}

boreholes:
  field: {model: g_function, count: 225, depth_m: 200, initial_c: 12, min_fluid_c: 0}

x-pipes:  # pre-insulated steel
  - &dn150 {diameter_m: 0.160, wall_thickness_m: 0.0040, loss_w_per_m_k: 0.38}
  - &dn100 {diameter_m: 0.107, wall_thickness_m: 0.0036, loss_w_per_m_k: 0.29}
  - &dn80 {diameter_m: 0.0825, wall_thickness_m: 0.0032, loss_w_per_m_k: 0.27}

heat_network:
  supply_c: 80
  supply_range_c: [62, 95]
  initial_supply_c: 75
  return_c: 40
  ground_c: 6
  max_velocity_m_per_s: 1.0
  max_substep: 30min
  pump_hub: works
  nodes:
    plant: {source: true}
    market: {min_supply_c: 60}
    park: {min_supply_c: 60}
    school: {min_supply_c: 60}
    hill: {min_supply_c: 60}
  pipes:
    trunk: {<<: *dn150, from: plant, to: market, length_m: 2500}
    park_road: {<<: *dn80, from: market, to: park, length_m: 600}
    school_road: {<<: *dn100, from: market, to: school, length_m: 800}
    hill_road: {<<: *dn80, from: school, to: hill, length_m: 700}

x-houses:  # by VDI 4655
  - &heating {vdi4655: heat, house: multi_family, size: 40}
  - &taps {vdi4655: hot_water, house: multi_family, size: 40}
  - &heat {type: demand, carrier: heat}

hubs:
  works:
    heat_node: plant
    devices:
      pump: {type: heat_pump, borehole: field, carnot_share: 0.55, follows_network: true, max_heat_kw: 2000}
  station:
    heat_node: plant
    max_import_kw: {heat: 0}  # the pit stays hot enough for any supply temperature, so the pump cannot fill it
    devices:
      chp: {type: chp, electric_efficiency: 0.4, heat_efficiency: 0.45, max_electric_kw: 1000}
      pit:
        type: storage
        carrier: heat
        capacity_kwh: 100000
        initial_kwh: 50000
        max_charge_kw: 1500
        max_discharge_kw: 1500
        loss_per_h: 0.0001
      caes:
        type: caes
        capacity_kwh: 3000
        max_charge_kw: 500
        max_discharge_kw: 500
        loss_per_h: 0.002
        electricity_share: 0.6
        heat_share: 0.3
        cooling_share: 0
  market:
    heat_node: market
    devices:
      heating: {<<: *heat, power_kw: {<<: *heating, annual_kwh: 2200000}}
      taps: {<<: *heat, power_kw: {<<: *taps, annual_kwh: 300000}}
  park:
    heat_node: park
    devices:
      heating: {<<: *heat, power_kw: {<<: *heating, annual_kwh: 1700000, delay: 30min}}
      taps: {<<: *heat, power_kw: {<<: *taps, annual_kwh: 220000, delay: 30min}}
  school:
    heat_node: school
    devices:
      heating: {<<: *heat, power_kw: {<<: *heating, annual_kwh: 1500000, delay: 45min}}
      taps: {<<: *heat, power_kw: {<<: *taps, annual_kwh: 200000, delay: 45min}}
  hill:
    heat_node: hill
    devices:
      heating: {<<: *heat, power_kw: {<<: *heating, annual_kwh: 1400000, delay: 1h}}
      taps: {<<: *heat, power_kw: {<<: *taps, annual_kwh: 180000, delay: 1h}}

dispatch: {horizon: 24h}
