"""What lies beyond a window: a long, coarse plan, and the terminal cost that it gives each state."""
