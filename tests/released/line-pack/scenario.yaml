# Its run was stopped after three of its six steps, with the pipe drawn down.
# By hand: the whole run costs 475, and the idle pipe of the first step holds 34,178 kWh.
version: 1
time: {start: "2024-01-01", end: "2024-01-01 06:00", step: 1h}
supplies:
  gas: {carrier: gas, buy_price: 0.05}
hubs:
  works:
    gas_node: town
    devices:
      kiln: {type: demand, carrier: gas, power_kw: [0, 3500, 3500, 2500, 0, 0]}
gas:
  final_line_pack_kwh: 30000
  nodes: {station: {pressure_bar: 5}, town: {min_pressure_bar: 3.5}}
  pipes: {main: {from: station, to: town, k_kw_per_bar: 1000, length_m: 10000, diameter_m: 0.3}}
