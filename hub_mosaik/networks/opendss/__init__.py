"""Unbalanced grids, solved by OpenDSS."""
