"""The validated description of a system, and the reading of its files and time series."""
