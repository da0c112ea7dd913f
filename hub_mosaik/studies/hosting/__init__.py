"""How many homes of a grid can have some devices, under each way to control them."""
