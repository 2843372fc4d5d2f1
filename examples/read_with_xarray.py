"""Compute a vegetation index from a compressed scene, decoding only two of its bands."""

import xarray as xr

import hsicompress

hsicompress.simulate("scene.hdr", lines=64, overwrite=True)
hsicompress.compress("scene.hdr", "scene.h5", overwrite=True)

cube = xr.open_dataset("scene.h5").band_data[:, 1:-1]  # without the separator rows
red, infrared = (cube.sel(band=number).astype(float) for number in (31, 49))
ndvi = (infrared - red) / (infrared + red)
print(f"NDVI of radiance, {red.wavelength:.0f} and {infrared.wavelength:.0f} nm: {ndvi.mean():.2f}")
