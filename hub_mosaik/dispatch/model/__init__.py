"""A scenario as a program: balances, meters and forecasts. It knows no solver."""
