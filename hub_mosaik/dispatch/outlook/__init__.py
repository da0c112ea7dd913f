"""What lies beyond a window."""
