# One house in a winter week: a car, a heat pump for rooms and hot water, PV, a battery and a dynamic tariff.
# Sizes, habits and prices are assumed. Weather and demand are standard profiles.
version: 1
time: {start: "2025-02-17", end: "2025-02-24", step: 15min, timezone: Europe/Berlin}
baseline: rules
series:
  air: {weather: temperature_c}
  sun: {weather: irradiance_w_per_m2}
  spot: {daily: [0.08, 0.06, 0.09, 0.15, 0.11, 0.07, 0.07, 0.1, 0.17, 0.19, 0.13, 0.1], forecast: {published: "13:00"}}
  fee: {calendar: [{days: [sat, sun], value: 0.06}, {hours: "17:00-20:00", value: 0.14}, {value: 0.08}]}
supplies:
  power:
    carrier: electricity
    buy_price: {product: [{sum: [spot, fee, 0.05]}, 1.19]}
    sell_price: 0.08
    fixed_charge: 12
    demand_charges: {hourly: {price_per_kw: 2, interval: 1h, initial_kw: 6}}
hubs:
  home:
    devices:
      appliances: {type: demand, carrier: electricity, power_kw: {vdi4655: electricity, annual_kwh: 3000}}
      dishwasher: {type: appliance_cycle, profile_kw: [1.8, 0.1, 0.1, 1.2], duration: 1h,
                   windows: {weekly: [{start: "20:00", end: "06:00", probability: 0.6}]}}
      car: {type: ev, capacity_kwh: 60, max_charge_kw: 11, charge_efficiency: 0.9,
            sessions: {weekly: [{arrive: "18:00", leave: "07:00", energy_kwh: 9, spread: 1h, spread_kwh: 4}]}}
      rooms: {type: building, floor_area_m2: 140, year: 2005, outdoor_c: air, irradiance_w_per_m2: sun, max_c: 23}
      shower: {type: demand, carrier: hot_water, power_kw: {daily: [0, 0, 1.2, 0.2, 0.2, 0.2, 0.8, 0.2]}}
      tank: {type: hot_water_tank, volume_l: 300}
      pump: {type: carnot_heat_pump, source_c: air, supply_c: 35, max_heat_kw: 9}
      tap: {type: carnot_heat_pump, source_c: air, supply_c: 60, max_heat_kw: 5, carrier: hot_water}
      compressor: {type: shared_limit, devices: [tap, pump], max_kw: 3}
      pv: {type: pv, peak_kw: 9, irradiance_w_per_m2: sun, tilt_deg: 35, latitude_deg: 52.4, longitude_deg: 13.1}
      battery: {type: storage, carrier: electricity, capacity_kwh: 8, charge_efficiency: 0.92, max_charge_kw: 4}
      inverter: {type: shared_limit, devices: [pv, battery], max_kw: 6}
