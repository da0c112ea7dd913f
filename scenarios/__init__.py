"""Shipped scenarios and mosaik scripts. `hub-mosaik examples` lists them."""
