"""The heat network in the program: linear around a trajectory of the plant's own model."""
