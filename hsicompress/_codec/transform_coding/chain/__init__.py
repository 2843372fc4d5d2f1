"""Band mode's chains: bands that are quantised one by one, and entropy-coded from each other.

Each band is cut into `blocks`, whose DCT coefficients are rounded on a `trellis`. Nothing so far
looks at another band. Only then are the `levels` predicted from the same levels in the bands
before, so prediction changes the file's size and never a sample. `choice` says which bands join.
"""
