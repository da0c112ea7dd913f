# A micro energy grid with a gas turbine, three stores and compressed air, priced for money and emissions.
#
# One day of the system of Li et al. (2021). Values are those of their Table I and text unless marked.
# Their loads, prices, wind and sun were printed only as figures, so their costs cannot be compared.
version: 1
time: {start: "2025-04-14", end: "2025-04-15", step: 1h}
currency: CNY

series:
  tariff:  # assumed: a time-of-use tariff with the paper's two peaks, at noon and in the evening
    daily: [0.20, 0.18, 0.17, 0.17, 0.18, 0.22, 0.35, 0.55, 0.80, 1.05, 1.25, 1.20,
            0.75, 0.40, 0.30, 0.32, 0.60, 0.95, 1.30, 1.40, 1.15, 0.75, 0.45, 0.25]

supplies:
  power:
    carrier: electricity
    buy_price: tariff
    sell_price: {series: tariff, scale: 0.7692308}  # buying costs 1.3 times what selling earns
    emissions_g_per_kwh: {co2: 968, nox: 2.5, sox: 0.1}
  gas:
    carrier: gas
    m3_per_kwh: 0.0925
    buy_price_per_m3: {daily: [2.7, 2.7, 2.7, 2.7, 3.1, 3.1, 2.9, 2.9, 3.1, 3.1, 3.1, 2.7]}  # assumed
    emissions_g_per_m3: {co2: 220, nox: 0.019, sox: 0.000262}

emission_prices_per_kg: {co2: 0.025, nox: 8, sox: 6}

hubs:
  microgrid:
    devices:
      # All five curves are assumed. The loads peak in the evening, at night and at noon.
      electric_load:
        type: demand
        carrier: electricity
        power_kw: {daily: [900, 800, 850, 1200, 1600, 1800, 1700, 1750, 1800, 2200, 2000, 1200]}
      heat_load:
        type: demand
        carrier: heat
        power_kw: {daily: [2400, 2500, 2300, 2000, 1600, 1300, 1200, 1200, 1400, 1800, 2100, 2400]}
      cooling_load:
        type: demand
        carrier: cooling
        power_kw: {daily: [300, 250, 250, 400, 650, 950, 1100, 1000, 750, 550, 400, 350]}
      wind: {type: wind_turbine, wind_m_per_s: {weather: wind_m_per_s, scale: 1.5}, rated_kw: 800}
      pv: {type: pv, irradiance_w_per_m2: {weather: irradiance_w_per_m2}, peak_kw: 600}

      chp:
        type: chp
        part_load: li
        max_electric_kw: 870  # 3000 kW of gas at 29 %
        ramp_kw_per_h: 348  # 1200 kW of gas, likewise
        heat_efficiency: 0.5  # assumed
      boiler: {type: boiler, efficiency: 0.8, max_heat_kw: 2800}  # 3500 kW of gas
      heater: {type: electric_heater, efficiency: 0.85, max_heat_kw: 850}  # 1000 kW of electricity
      chiller: {type: absorption_chiller, cop: 0.98, max_cooling_kw: 1470}  # 1500 kW of heat
      battery: {type: storage, carrier: electricity, capacity_kwh: 600, min_kwh: 60, max_charge_kw: 150,
                max_discharge_kw: 150, charge_efficiency: 0.94, discharge_efficiency: 0.94, loss_per_h: 0.005}
      tank: {type: storage, carrier: heat, capacity_kwh: 500, min_kwh: 50, max_charge_kw: 125,
             max_discharge_kw: 125, charge_efficiency: 0.96, discharge_efficiency: 0.96, loss_per_h: 0.01}
      caes:  # efficiencies, shares and least times are the type's defaults, which are Table I
        type: caes
        capacity_kwh: 2000  # assumed
        max_charge_kw: 500
        max_discharge_kw: 500
        max_cycles_per_day: 2
        # For the paper's own schedule, add `sliding_window: {length: 2h, cycles: 2}`.

dispatch: {horizon: 24h, weights: {money: 1, emissions: 1}}
