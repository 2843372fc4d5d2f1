"""Whole jobs: the stages put in order, and run tile by tile on dask."""
