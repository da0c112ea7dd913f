"""Which devices to build, and how large."""
