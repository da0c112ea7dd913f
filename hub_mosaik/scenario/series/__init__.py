"""Reads time series from files as they were saved. What it cannot read for certain, it refuses.

A file becomes sheets of text (`opening`), a sheet a table (`table`), and the table's cells numbers
(`numbers`) and clock readings (`times`), which `clock` and `typical` place in time. `column` joins them.
"""
