"""A transform-coded tile, as band mode and spectral mode write it.

A tile has a stream of what its bands share, then a stream for each group of bands. What turns
stabilised planes into a group's payload is the mode's choice: see `planes.py`.
"""
