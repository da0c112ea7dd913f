# Its run, with no dispatcher, was stopped after one of its four steps, with a warm front in the pipe.
# The water takes 1.5 h to pass, so by hand it reaches the street at 70, 75, 80 and 80 °C.
version: 1
time: {start: "2024-01-01", end: "2024-01-01 04:00", step: 1h}
supplies:
  gas: {carrier: gas, buy_price: 0.05}
heat_network:
  supply_c: 80
  delta_k: 30
  initial_supply_c: 70
  initial_return_c: 40
  water: {density_kg_per_m3: 1000, heat_j_per_kg_k: 4000}
  nodes: {plant: {source: true}, street: {min_supply_c: 60}}
  pipes:
    main: {from: plant, to: street, length_m: 2000, diameter_m: 0.1, loss_w_per_m_k: 0}
hubs:
  works:
    heat_node: plant
    devices:
      boiler: {type: boiler, efficiency: 0.9}
  houses:
    heat_node: street
    devices:
      rooms: {type: demand, carrier: heat, power_kw: 349.066}
