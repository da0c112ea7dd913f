"""Solves a program: LP, branch and bound, decomposition. It knows no hub, carrier or network."""
