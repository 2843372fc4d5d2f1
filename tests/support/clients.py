"""Reading a served cube as other programs do.

These libraries hold the GIL while they wait for a server, so they run in a process of their own.
"""

import os

import netCDF4
import numpy as np
import rasterio


def ignore_proxies():
    os.environ["no_proxy"] = "127.0.0.1"


def by_rasterio(source, window=None):
    with rasterio.open(source) as file:
        return {
            "samples": file.read(window=window),
            "grid": (file.crs and file.crs.to_epsg(), file.transform.to_gdal()),
            "values": (file.nodata, file.scales, file.offsets),
            "names": file.descriptions,
            "wavelengths": tuple(float(file.tags(n)["wavelength"]) for n in file.indexes),
        }


def shape_by_rasterio(source):
    with rasterio.open(source) as file:
        return file.count, *file.shape


def by_netcdf(url, index=...):
    with netCDF4.Dataset(f"{url}#mode=bytes") as file:
        file.set_auto_maskandscale(False)
        lists = "x", "y", "wavelength", "gain", "band_name"
        return {name: tuple(np.array(file[name][:]).tolist()) for name in lists} | {
            "samples": file["band_data"][index],
            "fill": file["band_data"]._FillValue,
            "crs": file["spatial_ref"].crs_wkt,
        }
