"""Opening cubes that are already Python objects."""
