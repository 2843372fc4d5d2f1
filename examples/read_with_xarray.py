"""Compute a vegetation index from a compressed scene, in radiance and by wavelength."""

import hsicompress

hsicompress.simulate("scene.hdr", lines=64, overwrite=True)
hsicompress.compress("scene.hdr", "scene.h5", overwrite=True)

cube = hsicompress.open("scene.h5", mask_and_scale=True)  # NaN where nothing was measured
red, infrared = (cube.sel(wavelength=centre, method="nearest") for centre in (660, 845))
ndvi = float(((infrared - red) / (infrared + red)).mean())
centres = float(red.wavelength), float(infrared.wavelength)
print(f"NDVI of radiance, {centres[0]:.0f} and {centres[1]:.0f} nm: {ndvi:.2f}")
