# One hub with twelve devices to choose from, in the 144 structures of Ha et al. (2018).
#
# Efficiencies, stores and supply limits are the paper's Tables 1 and 2. Its demand, prices and weather were
# printed only as figures, so its costs cannot be compared: the shapes here are assumed, with the paper's
# peaks of demand. So are the heater's efficiency and the converters' maxima, which never bind.
# As in the paper, nothing has an investment cost.
version: 1
time: {start: "2025-06-16", end: "2025-06-17", step: 1h}
currency: USD

supplies:
  power:
    carrier: grid_electricity
    max_buy_kw: 5000
    buy_price:
      daily: [0.05, 0.045, 0.04, 0.04, 0.045, 0.05, 0.07, 0.09, 0.11, 0.12, 0.12, 0.13,
              0.12, 0.11, 0.11, 0.12, 0.13, 0.15, 0.17, 0.17, 0.14, 0.11, 0.08, 0.06]
  gas: {carrier: gas, buy_price: 0.05, max_buy_kw: 5000}

x-store: &store
  type: storage
  capacity_kwh: 4200
  min_kwh: 50
  initial_kwh: 50  # assumed; the paper only asks that the day ends where it began
  max_charge_kw: 450
  max_discharge_kw: 450
  loss_per_h: 0.02

hubs:
  hub:
    devices:
      power:
        type: demand
        carrier: electricity
        power_kw: {daily: [900, 800, 850, 1200, 1600, 1750, 1700, 1650, 1900, 2200, 1850, 1250]}
      heat:
        type: demand
        carrier: heat
        power_kw: {daily: [220, 200, 230, 380, 400, 330, 300, 290, 360, 450, 480, 320]}
      cooling:
        type: demand
        carrier: cooling
        power_kw: {daily: [250, 200, 200, 320, 560, 800, 950, 920, 780, 620, 480, 330]}

      transformer: {type: transformer, efficiency: 0.95}
      turbine: {type: chp, electric_efficiency: 0.4, heat_efficiency: 0.5}
      boiler: {type: boiler, efficiency: 0.9, max_heat_kw: 4500}
      heater: {type: electric_heater, efficiency: 0.95, max_heat_kw: 4500}
      air_conditioner: {type: electric_chiller, cop: 0.88, max_cooling_kw: 1500}
      absorber: {type: absorption_chiller, cop: 0.9, max_cooling_kw: 1500}
      pv: {type: renewable, power_kw: {daily: [0, 0, 10, 110, 320, 480, 500, 380, 170, 20, 0, 0]}}
      wind: {type: renewable, power_kw: {daily: [260, 280, 240, 190, 150, 130, 140, 170, 200, 220, 250, 270]}}
      collector: {type: renewable, carrier: heat, power_kw: {daily: [0, 0, 0, 50, 170, 260, 280, 200, 80, 0, 0, 0]}}
      # The paper's one efficiency for each store is taken to hold in each direction.
      battery: {<<: *store, carrier: electricity, charge_efficiency: 0.93, discharge_efficiency: 0.93}
      tank: {<<: *store, carrier: heat, charge_efficiency: 0.96, discharge_efficiency: 0.96}
      ice: {<<: *store, carrier: cooling, charge_efficiency: 0.95, discharge_efficiency: 0.95}

design:  # Table A1: the transformer and the turbine are always there, and 3 · 3 · 2⁴ = 144
  options:
    boiler: {parts: [hub.boiler]}
    heater: {parts: [hub.heater]}
    air_conditioner: {parts: [hub.air_conditioner]}
    absorber: {parts: [hub.absorber]}
    renewables: {parts: [hub.pv, hub.wind, hub.collector]}
    battery: {parts: [hub.battery]}
    tank: {parts: [hub.tank]}
    ice: {parts: [hub.ice]}
  at_least_one: [[boiler, heater], [air_conditioner, absorber]]

dispatch: {gap: 1.0e-7}
