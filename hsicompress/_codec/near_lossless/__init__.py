"""Near-lossless coding: each sample becomes the number of its bin, and those are coded exactly.

`planning` makes each band's `bins` as wide as its noise allows. `levels` turns samples into the
bins' numbers and back, and `tile` makes the streams.
"""
