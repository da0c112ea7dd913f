"""What device types are built from: their base classes, and blocks such as unit commitment."""
