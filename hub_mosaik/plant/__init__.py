"""The hubs as they really behave: set-points meet exact physics and actual demand."""
