"""Reads values from files and standard profiles, and lays them onto a run's steps.

What it cannot read for certain, it refuses.
"""
