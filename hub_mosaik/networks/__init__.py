"""A package for each kind of network, with its description, limits and physics."""
