"""Values that may vary in time."""

from hub_mosaik.values.file import FileColumn
from hub_mosaik.values.parsing import Allowed, Efficiency, Limit, Loss, Power, Price, Ratio, Varying
from hub_mosaik.values.profile import Array, Profile
from hub_mosaik.values.sources import Daily, Household, Listed, Named, Timed, Weather

__all__ = [
    "Allowed",
    "Array",
    "Daily",
    "Efficiency",
    "FileColumn",
    "Household",
    "Limit",
    "Listed",
    "Loss",
    "Named",
    "Power",
    "Price",
    "Profile",
    "Ratio",
    "Timed",
    "Varying",
    "Weather",
]
