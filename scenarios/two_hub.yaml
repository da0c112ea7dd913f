# Two houses share electricity, heat from two unequal heat pumps, and one battery.
#
# The first system of Huo et al. (2018), on a winter day. Values are the paper's unless marked. Its tariff
# and demand were printed only as figures, so its costs cannot be compared. Demand here is VDI 4655.
version: 1
time: {start: "2025-01-20", end: "2025-01-21", step: 1h}
currency: GBP

supplies:
  power:
    carrier: electricity
    meter: community  # `hub` ends the sharing of electricity
    buy_price:  # levels assumed; the periods are those of the paper's Table I
      daily: [0.07, 0.07, 0.07, 0.07, 0.07, 0.07, 0.07, 0.14, 0.14, 0.14, 0.14, 0.14,
              0.14, 0.14, 0.07, 0.07, 0.25, 0.25, 0.25, 0.14, 0.14, 0.07, 0.07, 0.07]

hubs:  # demand and solar power are assumed
  house1:
    devices:
      appliances: {type: demand, carrier: electricity, power_kw: {vdi4655: electricity, annual_kwh: 3000, size: 3}}
      radiators: {type: demand, carrier: heat, power_kw: {vdi4655: heat, annual_kwh: 12000}}
      pump: {type: heat_pump, cop: 3.0}
      pv: {type: pv, irradiance_w_per_m2: {weather: irradiance_w_per_m2}, peak_kw: 3}
      battery:
        type: storage
        carrier: electricity
        capacity_kwh: 17.376
        min_kwh: 4
        initial_kwh: 4
        max_charge_kw: 3
        max_discharge_kw: 2.85  # the paper's 3 kW are counted at the battery's side
        charge_efficiency: 0.95
        discharge_efficiency: 0.95
  house2:
    devices:
      appliances: {type: demand, carrier: electricity, power_kw: {vdi4655: electricity, annual_kwh: 3600, size: 4, delay: 20min}}
      radiators: {type: demand, carrier: heat, power_kw: {vdi4655: heat, annual_kwh: 11000, delay: 20min}}
      pump: {type: heat_pump, cop: 4.2}

links:
  pipe: {carrier: heat, from: house1, to: house2}

dispatch: {horizon: 24h}
