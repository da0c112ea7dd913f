"""Borehole fields: how the wall temperature answers the heat that is drawn."""
