# Its run was stopped after three of its six steps. By hand, the whole run costs 2.6.
version: 1
time: {start: "2024-01-01", end: "2024-01-01 06:00", step: 1h, timezone: Europe/Berlin}
supplies:
  power: {carrier: electricity, buy_price: [0.1, 0.4, 0.1, 0.5, 0.2, 0.3]}
  gas: {carrier: gas, buy_price: 0.05}
hubs:
  home:
    gas_node: street
    devices:
      lights: {type: demand, carrier: electricity, power_kw: 2}
      battery: {type: storage, carrier: electricity, capacity_kwh: 2, initial_kwh: 0}
      radiators: {type: demand, carrier: heat, power_kw: 3}
      boiler: {type: boiler, efficiency: 0.9}
gas:
  nodes: {station: {pressure_bar: 1.06}, street: {}}
  pipes: {main: {from: station, to: street, k_kw_per_bar: 100}}
