"""Results as a stream of parts, so that a report or an export never holds a whole run."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from hub_mosaik.results import files

AnyResults: TypeAlias = files.Results | str | os.PathLike[str]


class Reader:
    """Reads a folder, or results that are in memory already."""

    def __init__(self, source: AnyResults) -> None:
        self._source = source
        if isinstance(source, files.Results):
            self.directory, self.summary, self.system = source.directory, source.summary, source._system
            self.columns = list(source.series.columns)
        else:
            self.directory = folder = Path(source)
            self.summary = files.read_summary(folder)
            self.system = files.read_json(folder, files.SYSTEM, ("hubs", "supplies", "limits", "networks"))
            self.columns = files.read_columns(folder) if self.summary["steps_recorded"] else []
        self.steps: int = self.summary["steps_recorded"]

    def parts(self, columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        """On an index in the scenario's time zone."""
        if not isinstance(self._source, files.Results):
            for rows in files.read_parts(Path(self._source), self.steps, columns):
                yield rows.tz_convert(self.summary["time"]["timezone"])
        elif self.steps:
            yield self._source.series[list(columns)]
