"""Our samples, masks, wavelengths and grid are those of GDAL, netCDF4, tifffile and spectral.

Every library is asked about every file. Where one opens it and differs, DIFFERENCES says why, and
an entry that is no longer needed fails too.
"""

from dataclasses import replace
from pathlib import Path

import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio
import rasterio.shutil
import spectral
import tifffile

from format_helpers import GRIDS, RICH, add_variable, geotiff, netcdf, samples, save, scene
from hsicompress._core.fields import fits
from hsicompress._io.formats.envi.keys import portable_crs
from hsicompress._io.nodata import other_bands_nodata
from hsicompress._io.opening import open_source
from hsicompress._io.samples.cached import CachedStore

pytestmark = pytest.mark.filterwarnings("ignore")
CUBE = scene((5, 20, 30))
CUBE[:, :3, :4] = -9999
HEADER = (
    "ENVI\nsamples = 30\nlines = 20\nbands = 5\ndata type = 2\ninterleave = bsq\nbyte order = 0\n"
)
UTM = "map info = {{UTM, 1, 1, 500, 4100, 0.03, 0.03, 33, North, WGS-84, units={}}}\n"
LAT_LON = "map info = {{Geographic Lat/Lon, 1.5, 1.5, 1.2, 0.9, 0.001, 0.001, WGS-84, units={}}}\n"
WKT = (
    f"coordinate system string = {{{rasterio.CRS.from_epsg(32633).to_wkt(version='WKT1_ESRI')}}}\n"
)
LENGTHS = ("Meters", "Km", "Feet", "Yards", "Miles", "Nautical Miles")
FIRST_PAGE = "samples mask", "GDAL reads only the first page of a stack"
FLIPPED = "samples mask", "with no y coordinate, GDAL takes the last line to be the top"
DIFFERENCES = {
    ("imagej.tif", "gdal"): FIRST_PAGE,
    ("ome.tif", "gdal"): FIRST_PAGE,
    ("truncated.tif", "gdal"): FIRST_PAGE,
    ("NETCDF3_CLASSIC.nc", "gdal"): FLIPPED,
    ("NETCDF4.nc", "gdal"): FLIPPED,
    ("gdal.nc", "netcdf4"): ("samples mask", "GDAL wrote the last line first, and we undo that"),
    ("south_up_nc.nc", "gdal"): (
        "samples mask grid",
        "GDAL turns the lines over; we keep their order",
    ),
    ("EMIT_L2A_RFL_001_20241006T165148_2428011_003_crop.nc", "gdal"): (
        "samples",
        FLIPPED[1],
    ),
    ("neon_sjer.h5", "gdal"): ("samples mask", "GDAL takes the first axis for bands, and it is y"),
    ("hysu.tif", "spectral"): ("samples", "spectral reads a TIFF as flat samples, tags and all"),
}


def envi(path, more):
    path.write_bytes(CUBE.tobytes())
    path.with_suffix(".hdr").write_text(HEADER + more)


def generated(folder):
    for name, grid in GRIDS.items():
        for suffix in "bil", "tif", "nc":
            save(folder / f"{name}_{suffix}.{suffix}", CUBE, replace(RICH, transform=grid))
    for unit in LENGTHS:
        envi(folder / f"{unit}.img", UTM.format(unit))
        envi(folder / f"{unit} and WKT.img", UTM.format(unit) + WKT)
    for unit in "Degrees", "Minutes", "Seconds", "Radians":
        envi(folder / f"{unit}.img", LAT_LON.format(unit))
    envi(
        folder / "underscores.img",
        UTM.format("Meters").replace("map info", "map_info")
        + "data_ignore_value = -9999\nwavelength_units = Micrometers\nwavelength = {1,2,3,4,5}\n",
    )
    spectral.envi.SpectralLibrary(CUBE[:, :, 9].T, {"wavelength": [4, 5, 6, 7, 8]}).save(
        str(folder / "library")
    )
    source = geotiff(folder / "lzw.tif", CUBE, nodata=-9999, compress="lzw", tiled=True)
    for name, driver in {
        "esri.bil": "EHdr",
        "erdas.img": "HFA",
        "cog.tif": "COG",
        "gdal.nc": "netCDF",
        "isis.cub": "ISIS3",
    }.items():
        rasterio.shutil.copy(source, folder / name, driver)
    with rasterio.open(geotiff(folder / "mask.tif", CUBE), "r+") as file:
        file.write_mask(CUBE[0] > 0)
    marks = "".join(
        f'<PAMRasterBand band="{band + 1}"><NoDataValue>{CUBE[band, 3 * band, 0]}</NoDataValue>'
        "</PAMRasterBand>"
        for band in range(5)
    )
    geotiff(folder / "by band.tif", CUBE)
    (folder / "by band.tif.aux.xml").write_text(f"<PAMDataset>{marks}</PAMDataset>")
    grey = {"photometric": "minisblack", "metadata": {"axes": "CYX"}}
    tifffile.imwrite(folder / "truncated.tif", CUBE, truncate=True, **grey)
    tifffile.imwrite(folder / "ome.tif", CUBE, ome=True, compression="zlib", **grey)
    tifffile.imwrite(folder / "imagej.tif", CUBE, imagej=True, **grey)
    for form in "NETCDF4", "NETCDF3_CLASSIC":
        marks = {"missing_value": np.int16(-9999), "valid_max": np.int16(3000)}
        with netcdf(folder / f"{form}.nc", CUBE, form=form, **marks) as file:
            add_variable(file, "wavelength", ["band"], RICH.wavelengths, units="nm")
    return sorted(path for path in folder.iterdir() if path.suffix not in (".hdr", ".xml", ".prj"))


def corners(crs, transform, shape):
    """Where a grid's corners lie, in degrees if it has a CRS."""
    rows, columns = np.array([0, 0, shape[1], shape[1]]), np.array([0, shape[2]] * 2)
    x, y = (transform[at] + transform[at + 1] * columns + transform[at + 2] * rows for at in (0, 3))
    if not crs:
        return np.array([x, y])
    crs = pyproj.CRS(crs)
    degrees = np.degrees(crs.geodetic_crs.axis_info[0].unit_conversion_factor)
    return degrees * np.array(
        pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform(x, y)
        if crs.is_projected
        else (x, y)
    )


def nanometres(values, unit):
    return np.array(values, float) * (1000 if (unit or "").lower().startswith(("um", "mic")) else 1)


def ours(path):
    cube = open_source(path)
    values, found = samples(cube), cube.metadata
    missing, others = np.isnan(values), other_bands_nodata(found, len(values))
    for band, plane in enumerate(values):
        for mark in {found.nodata, *found.missing_values} - {
            None,
            *others[band],
        }:
            missing[band] |= fits(mark, values.dtype) and plane == values.dtype.type(mark)
    low, high = found.valid_range or (None, None)
    missing |= (values < (-np.inf if low is None else low)) | (
        values > (np.inf if high is None else high)
    )
    if found.mask:
        missing |= ~found.mask.window(slice(0, cube.shape[1]), slice(0, cube.shape[2]))
    return cube, {
        "samples": values,
        "mask": missing,
        "wavelengths": found.wavelengths and nanometres(found.wavelengths, found.wavelength_units),
        "grid": found.transform and corners(portable_crs(found), found.transform, cube.shape),
    }


def by_gdal(path, _):
    with rasterio.open(path) as file:
        values, tags = file.read(), [file.tags(band) for band in file.indexes]
        found = {"samples": values, "mask": (file.read_masks() == 0) | np.isnan(values)}
        if not file.transform.is_identity and file.driver != "PNM":  # which leaves it unset
            found["grid"] = corners(file.crs, file.transform.to_gdal(), values.shape)
    if "wavelength" in tags[0]:
        waves = [band["wavelength"] for band in tags]
        found["wavelengths"] = nanometres(waves, tags[0].get("wavelength_units"))
    return found


def by_netcdf4(path, cube):
    with netCDF4.Dataset(path) as file:
        file.set_auto_scale(False)
        values = np.ma.stack([file[name][:] for name in cube.variables])
        values = (values[0] if len(values) == 1 else values).transpose(
            (cube.store.source if isinstance(cube.store, CachedStore) else cube).axes
        )
        found = {"samples": values.data, "mask": np.ma.getmaskarray(values) | np.isnan(values.data)}
        if "wavelength" in file.variables:
            found["wavelengths"] = nanometres(file["wavelength"][:], file["wavelength"].units)
    return found


def by_tifffile(path, _):
    with tifffile.TiffFile(path) as file:
        values, axes = file.asarray(), file.series[0].axes
    return {"samples": np.moveaxis(values, [axes.index("Y"), axes.index("X")], [1, 2])}


def by_spectral(path, _):
    headers = path.with_suffix(".hdr"), path.with_name(f"{path.name}.hdr")
    image = spectral.envi.open(next(filter(Path.exists, headers)), path)
    is_library = hasattr(image, "spectra")
    found = {
        "samples": image.spectra.T[..., None] if is_library else image.open_memmap(interleave="bsq")
    }
    if image.bands.centers:
        unit = image.metadata.get("wavelength units", image.metadata.get("wavelength_units"))
        found["wavelengths"] = nanometres(image.bands.centers, unit)
    return found


def agree(aspect, own, theirs):
    if own is None or np.shape(own) != np.shape(theirs):
        return False
    if aspect in ("samples", "mask"):
        return np.array_equal(own, theirs, equal_nan=True)
    return np.allclose(own, theirs, rtol=1e-6 if aspect == "wavelengths" else 1e-9, atol=1e-7)


def check(files, fewest):
    differences, opened = {}, dict.fromkeys(fewest, 0)
    for path in files:
        cube, own = ours(path)
        for judge in fewest:
            try:
                theirs = judge(path, cube)
            except Exception:  # it does not read this format; `fewest` says how often it must
                continue
            opened[judge] += 1
            if aspects := [key for key in theirs if not agree(key, own[key], theirs[key])]:
                differences[path.name, judge.__name__[3:]] = " ".join(aspects)
    names = {path.name for path in files}
    assert differences == {key: why[0] for key, why in DIFFERENCES.items() if key[0] in names}, (
        differences
    )
    assert all(opened[judge] >= count for judge, count in fewest.items()), opened


def test_generated_files(tmp_path):
    # tifffile opens two more if imagecodecs is installed.
    check(generated(tmp_path), {by_gdal: 38, by_netcdf4: 6, by_tifffile: 8, by_spectral: 21})


def test_real_files(shared):
    suffixes = ("", ".tif", ".pgm", ".h5", ".nc", ".img", ".raw")
    files = [path for path in sorted((shared / "data").glob("*/*")) if path.suffix in suffixes]
    check(files, {by_gdal: 19, by_netcdf4: 2, by_tifffile: 5, by_spectral: 6})
