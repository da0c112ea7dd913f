"""Dispatch under uncertain forecasts: chance constraints, and two stages."""
