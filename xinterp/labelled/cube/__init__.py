"""Cubes and station networks: all cells fitted together, and `fill`."""
