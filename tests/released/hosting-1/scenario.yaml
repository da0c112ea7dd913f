version: 1
time: {start: "2025-01-20 12:00", end: "2025-01-20 13:00", step: 1h}
supplies:
  power: {carrier: electricity, buy_price: 0.3}
grid: {network: simple_four_bus_system, load_scale: 0.2}
populate:
  home:
    devices:
      heater: {type: demand, carrier: electricity, power_kw: 32}
