"""What is not linear, and so is linearised between solves: the networks and the ground."""
