# Its run with no dispatcher was stopped at 01:30: within a session, a cycle and a demand charge's interval.
# By hand: 10 + 4 + 2 kWh cost 4.80, their tiers 0.20, and the peak of 4 + 1 + 2 kW costs 14.
version: 1
time: {start: "2024-01-01", end: "2024-01-01 04:00", step: 30min}
supplies:
  power:
    carrier: electricity
    buy_price: 0.3
    demand_charges: {hourly: {price_per_kw: 2, interval: 1h}}
    energy_charges: {block: {tiers: [{up_to_kwh: 12, price: 0}, {price: 0.05}]}}
hubs:
  home:
    devices:
      car: {type: ev, capacity_kwh: 60, max_charge_kw: 4,
            sessions: [{arrive: "2024-01-01 00:00", leave: "2024-01-01 04:00", energy_kwh: 10}]}
      rooms: {type: building, loss_w_per_k: 100, capacity_kwh_per_k: 5, outdoor_c: 0}
      pump: {type: heat_pump, cop: 2}
      washer: {type: appliance_cycle, profile_kw: [2], duration: 1h,
               windows: [{start: "2024-01-01 01:00", end: "2024-01-01 04:00"}]}
