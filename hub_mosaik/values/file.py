"""A value that comes from a file."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from hub_mosaik.spec import FilePath, Zone
from hub_mosaik.values.profile import Profile


class FileColumn(Profile):
    """A column of a CSV file."""

    file: FilePath
    column: Annotated[str, Field(coerce_numbers_to_str=True)] | None = None
    """May be left out if the file has only one column of values."""
    timezone: Zone | None = None
    """For times without an offset; by default the scenario's."""
