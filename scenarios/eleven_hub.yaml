# The three houses of `three-hub`, repeated to make eleven.
#
# Huo et al. (2018) say of this system only that it is as complex as their three hubs.
# Values are the paper's unless marked. Its tariff, demand and solar curves were printed only as figures,
# so its costs cannot be compared. Demand here is VDI 4655, and the sun that of the DWD reference year.
version: 1
time: {start: "2025-01-20", end: "2025-01-21", step: 1h}
currency: GBP

supplies:
  power:
    carrier: electricity
    buy_price:  # assumed, with the paper's peaks in the 11th and the 18th hour
      daily: [0.08, 0.07, 0.07, 0.06, 0.06, 0.07, 0.10, 0.14, 0.17, 0.20, 0.22, 0.18,
              0.14, 0.12, 0.11, 0.13, 0.24, 0.30, 0.27, 0.20, 0.15, 0.12, 0.10, 0.08]
  gas: {carrier: gas, buy_price: 0.03}

x-devices:
  - &pump {type: heat_pump, cop: 4, max_heat_kw: 8.3}  # the size is from Huo's thesis, Table 6-3
  - &chp {type: chp, electric_efficiency: 0.3, heat_efficiency: 0.57, max_electric_kw: 0.3, ramp_kw_per_h: 9}  # all from there
  - &boiler {type: boiler, part_load: huo, max_heat_kw: 12}  # size assumed
  - &pv {type: pv, irradiance_w_per_m2: {weather: irradiance_w_per_m2}, peak_kw: 3}  # assumed
  - &battery
    type: storage
    carrier: electricity
    max_charge_kw: 3  # powers and efficiencies as in the paper's two hubs
    max_discharge_kw: 3
    charge_efficiency: 0.95
    discharge_efficiency: 0.95
    wear: {price_per_ah: 0.534, voltage_v: 12}  # voltage assumed
  - &small {<<: *battery, capacity_kwh: 5.3, initial_kwh: 3.71}  # each starts and ends at 70 %
  - &medium {<<: *battery, capacity_kwh: 10.5, initial_kwh: 7.35}
  - &large {<<: *battery, capacity_kwh: 21, initial_kwh: 14.7}

hubs:  # demand, and which house has which heater, are assumed
  house1:
    devices:
      appliances: {type: demand, carrier: electricity, power_kw: {vdi4655: electricity, annual_kwh: 3000, size: 3}}
      radiators: {type: demand, carrier: heat, power_kw: {vdi4655: heat, annual_kwh: 12000}}
      pump: *pump
      pv: *pv
      battery: *small
  house2:
    devices:
      appliances: {type: demand, carrier: electricity, power_kw: {vdi4655: electricity, annual_kwh: 3600, size: 4, delay: 20min}}
      radiators: {type: demand, carrier: heat, power_kw: {vdi4655: heat, annual_kwh: 11000, delay: 20min}}
      chp: *chp
      boiler: *boiler
      pv: *pv
      battery: *medium
  house3:
    devices:
      appliances: {type: demand, carrier: electricity, power_kw: {vdi4655: electricity, annual_kwh: 4200, size: 4, delay: 45min}}
      radiators: {type: demand, carrier: heat, power_kw: {vdi4655: heat, annual_kwh: 14000, delay: 45min}}
      boiler: *boiler
      pv: *pv
      battery: *large
  house4:
    devices:
      appliances: {type: demand, carrier: electricity, power_kw: {vdi4655: electricity, annual_kwh: 2400, size: 2, delay: 70min}}
      radiators: {type: demand, carrier: heat, power_kw: {vdi4655: heat, annual_kwh: 10000, delay: 70min}}
      pump: *pump
      pv: *pv
      battery: *small
  house5:
    devices:
      appliances: {type: demand, carrier: electricity, power_kw: {vdi4655: electricity, annual_kwh: 4800, size: 5, delay: 10min}}
      radiators: {type: demand, carrier: heat, power_kw: {vdi4655: heat, annual_kwh: 15000, delay: 10min}}
      chp: *chp
      boiler: *boiler
      pv: *pv
      battery: *medium
  house6:
    devices:
      appliances: {type: demand, carrier: electricity, power_kw: {vdi4655: electricity, annual_kwh: 3300, size: 3, delay: 35min}}
      radiators: {type: demand, carrier: heat, power_kw: {vdi4655: heat, annual_kwh: 12000, delay: 35min}}
      boiler: *boiler
      pv: *pv
      battery: *large
  house7:
    devices:
      appliances: {type: demand, carrier: electricity, power_kw: {vdi4655: electricity, annual_kwh: 3900, size: 4, delay: 55min}}
      radiators: {type: demand, carrier: heat, power_kw: {vdi4655: heat, annual_kwh: 15000, delay: 55min}}
      pump: *pump
      pv: *pv
      battery: *small
  house8:
    devices:
      appliances: {type: demand, carrier: electricity, power_kw: {vdi4655: electricity, annual_kwh: 2700, size: 2, delay: 80min}}
      radiators: {type: demand, carrier: heat, power_kw: {vdi4655: heat, annual_kwh: 12000, delay: 80min}}
      chp: *chp
      boiler: *boiler
      pv: *pv
      battery: *medium
  house9:
    devices:
      appliances: {type: demand, carrier: electricity, power_kw: {vdi4655: electricity, annual_kwh: 3000, size: 3, delay: 5min}}
      radiators: {type: demand, carrier: heat, power_kw: {vdi4655: heat, annual_kwh: 9000, delay: 5min}}
      boiler: *boiler
      pv: *pv
      battery: *large
  house10:
    devices:
      appliances: {type: demand, carrier: electricity, power_kw: {vdi4655: electricity, annual_kwh: 4500, size: 5, delay: 30min}}
      radiators: {type: demand, carrier: heat, power_kw: {vdi4655: heat, annual_kwh: 13000, delay: 30min}}
      pump: *pump
      pv: *pv
      battery: *small
  house11:
    devices:
      appliances: {type: demand, carrier: electricity, power_kw: {vdi4655: electricity, annual_kwh: 3600, size: 3, delay: 60min}}
      radiators: {type: demand, carrier: heat, power_kw: {vdi4655: heat, annual_kwh: 10000, delay: 60min}}
      chp: *chp
      boiler: *boiler
      pv: *pv
      battery: *medium

x-pipe: &pipe {carrier: heat, max_kw: 3}  # assumed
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

dispatch: {horizon: 24h, gap: 0.001}
