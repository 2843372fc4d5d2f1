"""Compress hyperspectral cubes with a loss about the size of their own noise."""
