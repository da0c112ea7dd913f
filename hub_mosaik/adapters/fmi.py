"""An FMU for co-simulation by FMI 2, through FMPy. Loading one runs its code."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from typing import Any

from hub_mosaik.errors import RunError, hint, needs_extra

_TYPES = {"Real": float, "Integer": round, "Enumeration": round, "Boolean": bool}


class FmuFile:
    """Unpacked until `close`."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        with needs_extra("fmi", "an FMU"):
            import fmpy
        self.name = Path(path).name
        if not Path(path).is_file():
            raise FileNotFoundError(f"there is no FMU {path}")
        try:
            self.description = description = fmpy.read_model_description(os.fspath(path))
        except Exception as error:  # FMPy raises plain ones
            raise ValueError(f"{path} is no readable FMU: {error}") from error
        if not description.fmiVersion.startswith("2.") or description.coSimulation is None:
            kind = "model exchange" if description.coSimulation is None else "co-simulation"
            found = f"FMI {description.fmiVersion} for {kind}"
            raise ValueError(f"{path} is {found}; export it as FMI 2 for co-simulation")
        self.variables = {one.name: one for one in description.modelVariables if one.type in _TYPES}
        self.folder: str = fmpy.extract(os.fspath(path))

    def names(self, *causalities: str) -> list[str]:
        return [name for name, variable in self.variables.items() if variable.causality in causalities]

    def close(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)


class FmuInstance:
    def __init__(self, file: FmuFile, name: str, parameters: Mapping[str, float]) -> None:
        """`parameters` may also give the values that inputs and states start with."""
        from fmpy.fmi2 import FMU2Slave

        self._file, self._name, description = file, name, file.description
        settable = [key for key, variable in file.variables.items() if variable.start is not None]
        if unknown := [key for key in parameters if key not in settable]:
            raise ValueError(f"{file.name} has no parameter '{unknown[0]}'{hint(unknown[0], settable)}")
        with self._failing("to start"):
            self._slave = FMU2Slave(
                guid=description.guid,
                unzipDirectory=file.folder,
                modelIdentifier=description.coSimulation.modelIdentifier,
                instanceName=name,
            )
            self._slave.instantiate()
            self._slave.setupExperiment(startTime=0.0)
            self._write(parameters)
            self._slave.enterInitializationMode()
            self._slave.exitInitializationMode()

    def step(self, time_s: float, step_s: float, inputs: Mapping[str, Any]) -> None:
        with self._failing(f"at {time_s:g} s"):
            self._write(inputs)
            self._slave.doStep(currentCommunicationPoint=time_s, communicationStepSize=step_s)

    def read(self, name: str) -> float:
        variable = self._file.variables[name]
        with self._failing(f"to give {name}"):
            return float(self._access("get", variable)([variable.valueReference])[0])

    def close(self) -> None:
        self._slave.terminate()
        self._slave.freeInstance()

    def _write(self, values: Mapping[str, Any]) -> None:
        for name, value in values.items():
            if not isinstance(value, Real) or value != value:
                raise ValueError(f"{name} must be a number, but is {value!r}")
            variable = self._file.variables[name]
            convert: Any = _TYPES[variable.type]
            self._access("set", variable)([variable.valueReference], [convert(value)])

    def _access(self, verb: str, variable: Any) -> Any:
        return getattr(self._slave, verb + variable.type.replace("Enumeration", "Integer"))

    @contextmanager
    def _failing(self, when: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            raise RunError(f"{self._name} of {self._file.name} failed {when}: {error}") from error
