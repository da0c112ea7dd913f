"""Distributions, their fits, draws and quantiles: plain statistics on arrays."""
