"""From a product's files to a compressed file: list them, find the cubes, cut the samples out."""
