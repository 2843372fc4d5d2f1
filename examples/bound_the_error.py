"""Compress an array so that no sample moves by more than 5, and restore a part as GeoTIFF."""

import numpy as np

import hsicompress

cube = np.random.default_rng(0).normal(1000, 10, (20, 100, 100)).astype(np.float32)
cube[:, :10, :10] = np.nan

hsicompress.compress(cube, "cube.h5", max_error=5, band_axis=0, overwrite=True)
print(f"largest error: {np.nanmax(np.abs(hsicompress.open('cube.h5').values - cube)):.2f}")

hsicompress.decompress("cube.h5", "part.tif", bands="1-3", window="0:50,0:50", overwrite=True)
