"""Model predictive control: one formulation, compiled once, and solved over a receding horizon."""
