# 57 homes on a low-voltage grid in a winter week, of which some have a car, a heat pump or PV.
# The grid is Kerber's village grid, with a 400 kVA transformer. Sizes, shares, habits and prices are assumed.
# Try --set populate.home.shares.car=0.9, or `hub-mosaik expand suburb` to see each home.
version: 1
# It starts at noon, when no car is plugged in: those that are would all begin to charge in the first step.
time: {start: "2025-02-17 12:00", end: "2025-02-24 12:00", step: 15min, timezone: Europe/Berlin}
baseline: rules
series:
  air: {weather: temperature_c}
  sun: {weather: irradiance_w_per_m2}
  spot: {daily: [0.08, 0.06, 0.09, 0.15, 0.11, 0.07, 0.07, 0.1, 0.17, 0.19, 0.13, 0.1]}
supplies:
  power: {carrier: electricity, buy_price: {product: [{sum: [spot, 0.13]}, 1.19]}, sell_price: 0.08, meter: hub}
grid:
  network: create_kerber_dorfnetz
  limits: {min_vm_pu: 0.95, max_vm_pu: 1.03}   # with the slack at 1 pu: what is left of ±10 % for this level
populate:
  home:
    keep_load: false   # the grid has only peak loads
    shares: {car: 0.3, pump: 0.3, pv: 0.3, battery: 0.5, dishwasher: 0.7}
    devices:
      appliances:
        type: demand
        carrier: electricity
        power_kw: {vdi4655: electricity, annual_kwh: {between: [2000, 4500]}, delay: {between: [0min, 2h]}}
      dishwasher: {type: appliance_cycle, profile_kw: [1.8, 0.1, 0.1, 1.2], duration: 1h,
                   windows: {weekly: [{start: {one_of: ["19:00", "20:00", "21:00"]}, end: "06:00", probability: 0.6}]}}
      car:
        type: ev
        capacity_kwh: {between: [45, 80]}
        max_charge_kw: 11
        charge_efficiency: 0.9
        sessions:
          weekly: [{arrive: "18:00", leave: "07:00", spread: 1h, probability: 0.9,
                    energy_kwh: {between: [8, 20]}, spread_kwh: 4}]
      pump: {type: carnot_heat_pump, source_c: air, supply_c: 35, max_heat_kw: {between: [8, 13], draw: house}}
      rooms: {type: building, with: pump, floor_area_m2: {between: [110, 190], draw: house},
              year: {between: [1995, 2015]}, outdoor_c: air, irradiance_w_per_m2: sun, max_c: 23}
      shower: {type: demand, with: pump, carrier: hot_water,
               power_kw: {daily: [0, 0, 1.2, 0.2, 0.2, 0.2, 0.8, 0.2], scale: {between: [0.7, 1.3]}}}
      tank: {type: hot_water_tank, with: pump, volume_l: {one_of: [200, 300]}}
      tap: {type: carnot_heat_pump, with: pump, source_c: air, supply_c: 60, max_heat_kw: 5, carrier: hot_water}
      compressor: {type: shared_limit, with: pump, devices: [tap, pump], max_kw: {between: [3, 5], draw: house}}
      pv: {type: pv, peak_kw: {between: [6, 15], draw: roof}, irradiance_w_per_m2: sun, tilt_deg: 35,
           azimuth_deg: {between: [120, 240]}, latitude_deg: 52.4, longitude_deg: 13.1}
      battery: {type: storage, with: pv, carrier: electricity, capacity_kwh: {between: [5, 12], draw: roof},
                initial_kwh: 0, charge_efficiency: 0.92, max_charge_kw: 4}
      inverter: {type: shared_limit, with: pv, devices: [pv, battery], max_kw: {between: [5, 12], draw: roof}}
