"""One tile of all bands to streams and back. No files and no threads here.

A tile has a stream of what its bands share, then a stream for each group of bands: one band in
band mode, all in spectral mode.
"""
