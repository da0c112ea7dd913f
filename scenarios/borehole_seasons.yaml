# Ten years of a block of flats on a small borehole field, which solar heat recharges in summer.
#
# The ground and the COP follow chapter 6 of Huo's thesis (Tables 6-1 and 6-2). Demand is VDI 4655, and the
# sun that of the DWD reference year for Potsdam. All sizes, temperatures and prices are assumed.
#
#   a plain 24 h horizon   --set boreholes.field.foresight=horizon
#   no recharge            --set hubs.block.devices.recharge=null
#   one year               --set time.end=2026-05-01
version: 1
time: {start: "2025-05-01", end: "2035-05-01", step: 6h}
currency: EUR

supplies:
  power: {carrier: electricity, buy_price: {daily: [0.22, 0.32, 0.28, 0.34]}}

boreholes:
  field:
    model: g_function
    count: 6
    spacing_m: 5
    depth_m: 80
    initial_c: 11
    min_fluid_c: -3
    max_fluid_c: 35
    foresight: year

hubs:
  block:
    devices:
      radiators: {type: demand, carrier: heat, power_kw: {vdi4655: heat, house: multi_family, annual_kwh: 70000}}
      pump: {type: heat_pump, borehole: field, supply_c: 45, max_heat_kw: 30}
      heater: {type: converter, input: electricity, outputs: {heat: 1}}
      collectors: {type: solar_heat, area_m2: 80, efficiency: 0.5, irradiance_w_per_m2: {weather: irradiance_w_per_m2}}
      recharge: {type: recharge, borehole: field, max_kw: 30, pumping: 0.02}

dispatch: {horizon: 24h}
