"""The power grid: where it comes from, and its AC power flow."""
