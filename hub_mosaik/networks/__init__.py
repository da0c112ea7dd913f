"""The power grid and the gas network: their descriptions, their limits and their physics."""
