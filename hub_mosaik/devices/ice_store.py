"""A store of cooling."""

from hub_mosaik.devices.parts.registry import register_device
from hub_mosaik.devices.storage import Storage
from hub_mosaik.spec import Name


@register_device
class IceStore(Storage):
    """A store of cooling, which the hub's chillers charge (Ha et al., 7a to 7g)."""

    type = "ice_store"

    carrier: Name = "cooling"
