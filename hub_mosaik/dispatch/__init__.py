"""The optimiser: one formulation, compiled once, and solved over a receding horizon."""
