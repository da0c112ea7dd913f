# Eleven houses on twelve boreholes for a winter day: chapter 6 of Huo's thesis.
#
# The devices, the gas price and the field are the thesis's (Tables 6-1 to 6-3). Its demand and tariff were
# printed only as figures, so its costs cannot be reproduced: those here, and the links, are assumed.
#
# As it stands this is the thesis's case 3. For the others:
#   no sharing (1 and 2)          --set series.sharing=0
#   transfer function (2 and 4)   --set boreholes.field.model=transfer_function
#                                 --set boreholes.field.fit_to=finite_elements
version: 1
time: {start: "2025-01-20", end: "2025-01-21", step: 1h}
currency: GBP

series:
  sharing: 1  # scales the capacity of every link
  tariff:  # assumed
    daily: [0.08, 0.07, 0.07, 0.07, 0.07, 0.08, 0.11, 0.15, 0.16, 0.14, 0.13, 0.12,
            0.12, 0.12, 0.12, 0.14, 0.22, 0.30, 0.29, 0.21, 0.16, 0.13, 0.10, 0.09]

supplies:
  power: {carrier: electricity, buy_price: tariff, meter: hub}
  gas: {carrier: gas, buy_price: 0.04, meter: hub}

boreholes:
  field: {model: finite_elements, count: 12, depth_m: 150, initial_c: 20}

x-devices:
  - &appliances {type: demand, carrier: electricity}
  - &radiators {type: demand, carrier: heat}
  - &pump {type: heat_pump, borehole: field, supply_c: 55, max_heat_kw: 8.3}
  - &chp {type: chp, electric_efficiency: 0.3, heat_efficiency: 0.57, max_electric_kw: 0.3, ramp_kw_per_h: 9}
  # A CHP of 0.3 kW cannot heat a house, so houses 2 and 5 are assumed to have a furnace too.
  - &furnace {type: boiler, efficiency: 0.75, max_heat_kw: 12}  # size assumed

hubs:  # demand by VDI 4655; its sizes and delays are assumed
  house1:
    devices:
      appliances: {<<: *appliances, power_kw: {vdi4655: electricity, annual_kwh: 3000, size: 3}}
      radiators: {<<: *radiators, power_kw: {vdi4655: heat, annual_kwh: 12000}}
      pump: *pump
  house2:
    devices:
      appliances: {<<: *appliances, power_kw: {vdi4655: electricity, annual_kwh: 3600, size: 4, delay: 20min}}
      radiators: {<<: *radiators, power_kw: {vdi4655: heat, annual_kwh: 10000, delay: 20min}}
      chp: *chp
      furnace: *furnace
  house3:
    devices:
      appliances: {<<: *appliances, power_kw: {vdi4655: electricity, annual_kwh: 4200, size: 4, delay: 45min}}
      radiators: {<<: *radiators, power_kw: {vdi4655: heat, annual_kwh: 13000, delay: 45min}}
      pump: *pump
  house4:
    devices:
      appliances: {<<: *appliances, power_kw: {vdi4655: electricity, annual_kwh: 2400, size: 2, delay: 70min}}
      radiators: {<<: *radiators, power_kw: {vdi4655: heat, annual_kwh: 9000, delay: 70min}}
      pump: *pump
  house5:
    devices:
      appliances: {<<: *appliances, power_kw: {vdi4655: electricity, annual_kwh: 4800, size: 5, delay: 10min}}
      radiators: {<<: *radiators, power_kw: {vdi4655: heat, annual_kwh: 14000, delay: 10min}}
      chp: *chp
      furnace: *furnace
  house6:
    devices:
      appliances: {<<: *appliances, power_kw: {vdi4655: electricity, annual_kwh: 3300, size: 3, delay: 35min}}
      radiators: {<<: *radiators, power_kw: {vdi4655: heat, annual_kwh: 11000, delay: 35min}}
      pump: *pump
  house7:
    devices:
      appliances: {<<: *appliances, power_kw: {vdi4655: electricity, annual_kwh: 3900, size: 4, delay: 55min}}
      radiators: {<<: *radiators, power_kw: {vdi4655: heat, annual_kwh: 15000, delay: 55min}}
      furnace: *furnace
  house8:
    devices:
      appliances: {<<: *appliances, power_kw: {vdi4655: electricity, annual_kwh: 2700, size: 2, delay: 80min}}
      radiators: {<<: *radiators, power_kw: {vdi4655: heat, annual_kwh: 12000, delay: 80min}}
      pump: *pump
  house9:
    devices:
      appliances: {<<: *appliances, power_kw: {vdi4655: electricity, annual_kwh: 3000, size: 3, delay: 5min}}
      radiators: {<<: *radiators, power_kw: {vdi4655: heat, annual_kwh: 9000, delay: 5min}}
      furnace: *furnace
  house10:
    devices:
      appliances: {<<: *appliances, power_kw: {vdi4655: electricity, annual_kwh: 4500, size: 5, delay: 30min}}
      radiators: {<<: *radiators, power_kw: {vdi4655: heat, annual_kwh: 13000, delay: 30min}}
      pump: *pump
  house11:
    devices:
      appliances: {<<: *appliances, power_kw: {vdi4655: electricity, annual_kwh: 3600, size: 3, delay: 60min}}
      radiators: {<<: *radiators, power_kw: {vdi4655: heat, annual_kwh: 10000, delay: 60min}}
      pump: *pump

x-links:  # assumed: a chain along the street
  - &pipe {carrier: heat, max_kw: {series: sharing, scale: 5}}
  - &cable {carrier: electricity, max_kw: {series: sharing, scale: 5}}
links:
  pipe1: {<<: *pipe, from: house1, to: house2}
  pipe2: {<<: *pipe, from: house2, to: house3}
  pipe3: {<<: *pipe, from: house3, to: house4}
  pipe4: {<<: *pipe, from: house4, to: house5}
  pipe5: {<<: *pipe, from: house5, to: house6}
  pipe6: {<<: *pipe, from: house6, to: house7}
  pipe7: {<<: *pipe, from: house7, to: house8}
  pipe8: {<<: *pipe, from: house8, to: house9}
  pipe9: {<<: *pipe, from: house9, to: house10}
  pipe10: {<<: *pipe, from: house10, to: house11}
  cable1: {<<: *cable, from: house1, to: house2}
  cable2: {<<: *cable, from: house2, to: house3}
  cable3: {<<: *cable, from: house3, to: house4}
  cable4: {<<: *cable, from: house4, to: house5}
  cable5: {<<: *cable, from: house5, to: house6}
  cable6: {<<: *cable, from: house6, to: house7}
  cable7: {<<: *cable, from: house7, to: house8}
  cable8: {<<: *cable, from: house8, to: house9}
  cable9: {<<: *cable, from: house9, to: house10}
  cable10: {<<: *cable, from: house10, to: house11}
