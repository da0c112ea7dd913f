"""OpenDSS as a HELICS federate: python grid_federate.py CIRCUIT PORT STEPS ENDING."""

import os
import sys

import helics
import opendssdirect as dss

circuit, port, steps, ending = sys.argv[1:]
dss.Text.Commands(
    [
        f'Redirect "{circuit}"',
        "New Load.hub phases=1 bus1=end.1 kv=0.23 vminpu=0.5 vmaxpu=1.5",
        "Set tolerance=1e-9 maxiterations=99",
    ]
)
info = helics.helicsCreateFederateInfo()
helics.helicsFederateInfoSetCoreTypeFromString(info, "zmq")
options = f"--federates=1 --broker_address=127.0.0.1:{port} --local_interface=127.0.0.1 --loglevel=error"
helics.helicsFederateInfoSetCoreInitString(info, options)
helics.helicsFederateInfoSetFlagOption(info, helics.HELICS_FLAG_UNINTERRUPTIBLE, True)
helics.helicsFederateInfoSetFlagOption(info, helics.HELICS_FLAG_ONLY_TRANSMIT_ON_CHANGE, ending == "quiet")
federate = helics.helicsCreateValueFederate("grid", info)
power = helics.helicsFederateRegisterSubscription(federate, "hubs/home/power", "")
volts = helics.helicsFederateRegisterGlobalTypePublication(federate, "grid/end", "complex", "V")
sent = helics.helicsFederateRegisterGlobalTypePublication(federate, "grid/kw", "double", "kW")
helics.helicsFederateEnterExecutingMode(federate)
for step in range(int(steps)):
    helics.helicsFederateRequestTime(federate, 3600 * step + 1)
    if helics.helicsInputIsUpdated(power):
        power_va = helics.helicsInputGetComplex(power)
        dss.Text.Command(f"Edit Load.hub kw={power_va.real / 1000} kvar={power_va.imag / 1000}")
        dss.Solution.Solve()
        dss.Circuit.SetActiveBus("end")
        helics.helicsPublicationPublishComplex(volts, complex(*(round(v, 5) for v in dss.Bus.Voltages()[:2])))
        helics.helicsPublicationPublishDouble(sent, round(-dss.Circuit.TotalPower()[0], 7))
if ending != "leaves":
    helics.helicsFederateRequestTime(federate, 3600 * int(steps))
if ending == "dies":
    os._exit(1)
helics.helicsFederateDisconnect(federate)
