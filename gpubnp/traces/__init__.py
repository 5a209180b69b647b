"""Draws, in memory and in Zarr."""
