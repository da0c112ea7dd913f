"""Values that may vary in time."""

from hub_mosaik.values.composed import Calendar, Composed, Product, Sum
from hub_mosaik.values.drawn import Drawn, Readings
from hub_mosaik.values.file import FileColumn
from hub_mosaik.values.forecast import Persistence, Published, SeededError
from hub_mosaik.values.parsing import Allowed, Celsius, Efficiency, Limit, Loss, Power, Price, Ratio, Varying
from hub_mosaik.values.profile import Array, Profile
from hub_mosaik.values.sources import Daily, Household, Listed, Named, Timed, Weather
from hub_mosaik.values.when import When

__all__ = [
    "Allowed",
    "Array",
    "Calendar",
    "Celsius",
    "Composed",
    "Daily",
    "Drawn",
    "Efficiency",
    "FileColumn",
    "Household",
    "Limit",
    "Listed",
    "Loss",
    "Named",
    "Persistence",
    "Power",
    "Price",
    "Product",
    "Profile",
    "Published",
    "Ratio",
    "Readings",
    "SeededError",
    "Sum",
    "Timed",
    "Varying",
    "Weather",
    "When",
]
