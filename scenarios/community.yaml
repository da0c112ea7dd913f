# Eleven houses share heat and a borehole field, beside an energy centre with compressed-air storage.
#
# A winter week on the CIGRE low-voltage benchmark. The houses' heaters and the field follow chapter 6 of
# Huo's thesis, the boilers' curve and the weighting of wear Huo et al., and the store's efficiencies Table I
# of Li et al. Demand is VDI 4655 and weather the DWD reference year for Potsdam. All sizes, the tariff, the
# batteries' price and life, and the gas pipes are assumed.
version: 1
time: {start: "2025-01-20", end: "2025-01-27", step: 1h, timezone: Europe/Berlin}
currency: EUR

series:
  sun: {weather: irradiance_w_per_m2, scale: 0.00085}  # kW a kWp, lying flat, at a performance ratio of 0.85
  air: {weather: temperature_c}
  tariff:
    daily: [0.12, 0.11, 0.10, 0.10, 0.11, 0.14, 0.26, 0.38, 0.40, 0.33, 0.28, 0.25,
            0.24, 0.24, 0.26, 0.30, 0.39, 0.48, 0.50, 0.44, 0.34, 0.27, 0.20, 0.15]

supplies:
  power: {carrier: electricity, buy_price: tariff, sell_price: 0.07}
  gas: {carrier: gas, buy_price: 0.09}

boreholes:
  field: {count: 12, depth_m: 150, initial_c: 20}

x-devices:
  - &pump {type: heat_pump, borehole: field, supply_c: 55, max_heat_kw: 8.3}
  - &chp {type: chp, electric_efficiency: 0.3, heat_efficiency: 0.57, max_electric_kw: 3}
  - &boiler {type: boiler, part_load: huo, max_heat_kw: 14}
  - &pv {type: renewable, power_kw: {series: sun, scale: 7}}
  - &battery {type: storage, carrier: electricity, capacity_kwh: 10.5, max_charge_kw: 3, max_discharge_kw: 3,
              charge_efficiency: 0.95, discharge_efficiency: 0.95, wear: {price_per_kwh: 450, lifetime_cycles: 5000}}
  - &tank {type: storage, carrier: heat, capacity_kwh: 15, max_charge_kw: 6, max_discharge_kw: 6, loss_per_h: 0.01}

hubs:
  house1:
    bus: Bus R2
    devices:
      appliances: {type: demand, carrier: electricity, power_kw: {vdi4655: electricity, annual_kwh: 3000, size: 3}}
      radiators: {type: demand, carrier: heat, power_kw: {vdi4655: heat, annual_kwh: 16000}}
      pump: *pump
      tank: *tank
      pv: *pv
      battery: *battery
  house2:
    bus: Bus R3
    gas_node: west
    devices:
      appliances: {type: demand, carrier: electricity, power_kw: {vdi4655: electricity, annual_kwh: 3600, size: 4, delay: 20min}}
      radiators: {type: demand, carrier: heat, power_kw: {vdi4655: heat, annual_kwh: 14000, delay: 20min}}
      chp: *chp
      tank: *tank
  house3:
    bus: Bus R4
    devices:
      appliances: {type: demand, carrier: electricity, power_kw: {vdi4655: electricity, annual_kwh: 4200, size: 4, delay: 45min}}
      radiators: {type: demand, carrier: heat, power_kw: {vdi4655: heat, annual_kwh: 18000, delay: 45min}}
      pump: *pump
      tank: *tank
      pv: *pv
      battery: *battery
  house4:
    bus: Bus R12
    devices:
      appliances: {type: demand, carrier: electricity, power_kw: {vdi4655: electricity, annual_kwh: 2400, size: 2, delay: 70min}}
      radiators: {type: demand, carrier: heat, power_kw: {vdi4655: heat, annual_kwh: 13000, delay: 70min}}
      pump: *pump
      tank: *tank
  house5:
    bus: Bus R13
    gas_node: north
    devices:
      appliances: {type: demand, carrier: electricity, power_kw: {vdi4655: electricity, annual_kwh: 4800, size: 5, delay: 10min}}
      radiators: {type: demand, carrier: heat, power_kw: {vdi4655: heat, annual_kwh: 19000, delay: 10min}}
      chp: *chp
      tank: *tank
      pv: *pv
      battery: *battery
  house6:
    bus: Bus R14
    devices:
      appliances: {type: demand, carrier: electricity, power_kw: {vdi4655: electricity, annual_kwh: 3300, size: 3, delay: 35min}}
      radiators: {type: demand, carrier: heat, power_kw: {vdi4655: heat, annual_kwh: 15000, delay: 35min}}
      pump: *pump
      tank: *tank
  house7:
    bus: Bus R15
    gas_node: north
    devices:
      appliances: {type: demand, carrier: electricity, power_kw: {vdi4655: electricity, annual_kwh: 3900, size: 4, delay: 55min}}
      radiators: {type: demand, carrier: heat, power_kw: {vdi4655: heat, annual_kwh: 20000, delay: 55min}}
      boiler: *boiler
      tank: *tank
      pv: *pv
      battery: *battery
  house8:
    bus: Bus R7
    devices:
      appliances: {type: demand, carrier: electricity, power_kw: {vdi4655: electricity, annual_kwh: 2700, size: 2, delay: 80min}}
      radiators: {type: demand, carrier: heat, power_kw: {vdi4655: heat, annual_kwh: 16000, delay: 80min}}
      pump: *pump
      tank: *tank
  house9:
    bus: Bus R8
    gas_node: east
    devices:
      appliances: {type: demand, carrier: electricity, power_kw: {vdi4655: electricity, annual_kwh: 3000, size: 3, delay: 5min}}
      radiators: {type: demand, carrier: heat, power_kw: {vdi4655: heat, annual_kwh: 12000, delay: 5min}}
      boiler: *boiler
      tank: *tank
      pv: *pv
      battery: *battery
  house10:
    bus: Bus R17
    devices:
      appliances: {type: demand, carrier: electricity, power_kw: {vdi4655: electricity, annual_kwh: 4500, size: 5, delay: 30min}}
      radiators: {type: demand, carrier: heat, power_kw: {vdi4655: heat, annual_kwh: 17000, delay: 30min}}
      pump: *pump
      tank: *tank
  house11:
    bus: Bus R18
    devices:
      appliances: {type: demand, carrier: electricity, power_kw: {vdi4655: electricity, annual_kwh: 3600, size: 3, delay: 60min}}
      radiators: {type: demand, carrier: heat, power_kw: {vdi4655: heat, annual_kwh: 13000, delay: 60min}}
      pump: *pump
      tank: *tank
      pv: *pv
      battery: *battery
  centre:
    bus: Bus R11
    gas_node: east
    devices:
      servers: {type: demand, carrier: electricity, power_kw: 18}
      server_room: {type: demand, carrier: cooling, power_kw: {series: air, scale: 0.15, offset: 11}}
      offices: {type: demand, carrier: heat, power_kw: {vdi4655: heat, house: multi_family, annual_kwh: 40000}}
      chiller: {type: converter, input: electricity, outputs: {cooling: 3}, max_input_kw: 8}
      boiler: {<<: *boiler, max_heat_kw: 40}
      caes: {type: caes, capacity_kwh: 160, max_charge_kw: 40, max_discharge_kw: 40, loss_per_h: 0.01}

x-pipe: &pipe {carrier: heat, max_kw: 4, loss: 0.02}
links:
  pipe1: {<<: *pipe, from: house1, to: house2}
  pipe2: {<<: *pipe, from: house2, to: house3}
  pipe3: {<<: *pipe, from: house3, to: house4}
  pipe4: {<<: *pipe, from: house4, to: house5}
  pipe5: {<<: *pipe, from: house5, to: house6}
  pipe6: {<<: *pipe, from: house6, to: house7}
  pipe7: {<<: *pipe, from: house7, to: house8}
  pipe8: {<<: *pipe, from: house8, to: house9}
  pipe9: {<<: *pipe, from: house9, to: house10}
  pipe10: {<<: *pipe, from: house10, to: house11}
  trunk: {<<: *pipe, from: centre, to: house6, max_kw: 10}

grid: {network: create_cigre_network_lv, load_scale: 0.1}

gas:
  nodes:
    station: {pressure_bar: 1.063}
    west: {min_pressure_bar: 1.035}
    north: {min_pressure_bar: 1.035}
    east: {min_pressure_bar: 1.035}
  pipes:
    west: {from: station, to: west, k_kw_per_bar: 400}
    northwest: {from: west, to: north, k_kw_per_bar: 250}
    northeast: {from: north, to: east, k_kw_per_bar: 250}
    east: {from: east, to: station, k_kw_per_bar: 400}

dispatch: {horizon: 24h, gap: 0.002}
