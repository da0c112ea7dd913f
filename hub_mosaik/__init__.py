"""Energy hubs, borehole and compressed-air storage for mosaik, dispatched by an optimiser in closed loop.

The public interface is what `__init__.pyi` and `hub_mosaik.devices.__all__` name. All else is private.
"""

import lazy_loader

# Each name is imported on first use, so that `hub-mosaik --help` does not wait for pandas and mosaik.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
