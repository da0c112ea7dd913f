"""District heating: supply and return pipes with their temperatures, flows and pressures."""
