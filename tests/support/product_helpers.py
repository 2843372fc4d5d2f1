"""Keeping and restoring products, and judging the result by other people's libraries."""

import filecmp
import gzip
import warnings
import zipfile

import h5py
import netCDF4
import numpy as np
import rasterio
import scipy.io

import hsicompress
from hsicompress._container.reader import Container
from hsicompress._product.format.manifest import REMAINDERS
from scenes import scene

NOTE = "HSICOMPRESS-NOTE.txt"
CUBE = scene(6, 50, 70)
HEADER = b"ENVI\nsamples=70\nlines=50\nbands=6\ndata type=2\ninterleave=bsq\nbyte order=0\n"
SCENE = {"scene.hdr": HEADER, "scene.img": CUBE.tobytes()}


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).mkdir() if content is None else (folder / name).write_bytes(content)
    return folder


def zipped(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as bundle:
        for name, content in files.items():
            bundle.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return path


def keep(source, path, **options):
    """Compress a whole product, without loss unless told otherwise; return the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        hsicompress.compress(source, path, whole_product=True, **{"mode": "lossless"} | options)
    return "\n".join(str(warning.message) for warning in caught)


def remainder_bytes(path):
    return Container(path).attachments[REMAINDERS]


def tree(folder):
    """Every file's bytes, and None for every folder."""
    paths = sorted(folder.rglob("*"))
    return {
        p.relative_to(folder).as_posix(): p.read_bytes() if p.is_file() else None for p in paths
    }


def assert_same(original, restored):
    """The same bytes, or all the same to the libraries that read such a file."""
    if not filecmp.cmp(original, restored, shallow=False):
        np.testing.assert_equal(contents(restored), contents(original))


def contents(path):
    with path.open("rb") as file:
        start = file.read(8)
    if h5py.is_hdf5(path):
        return _by_netcdf4(path) | _by_h5py(path) if path.suffix == ".nc" else _by_h5py(path)
    if start.startswith(b"MATLAB"):
        return {key: _plain(value) for key, value in scipy.io.loadmat(path).items()}
    if start.startswith(b"\x1f\x8b"):
        return {"content": gzip.decompress(path.read_bytes())}
    return _by_rasterio(path)


def _plain(value):
    if not isinstance(value, np.ndarray):
        return repr(value)
    if value.dtype.hasobject:
        return [_plain(item) for item in value.ravel().tolist() for item in _items(item)]
    return value.dtype.str, value.shape, value.tobytes()


def _items(item):
    return item if isinstance(item, tuple) else [item]


def _by_h5py(path):
    found = {}

    def add(name, item):
        found[f"{name}@"] = {key: _plain(value) for key, value in item.attrs.items()}
        if isinstance(item, h5py.Dataset):
            found[f"{name}#"] = item.dtype.str, item.chunks, item.maxshape, dict(item._filters)
            if path.suffix != ".nc":  # h5py lacks some of its filters
                found[name] = _plain(item[()])

    with h5py.File(path) as file:
        add("/", file)
        file.visititems(add)
    return found


def _by_netcdf4(path):
    found = {}
    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)
        groups = [file]
        for group in groups:
            groups += group.groups.values()
            found[f"{group.path}:"] = {name: len(dim) for name, dim in group.dimensions.items()}
            for name, variable in group.variables.items():
                found[f"{group.path}/{name}".lstrip("/")] = _plain(variable[...])
                found[f"{group.path}/{name}:"] = variable.dimensions, variable.filters()
    return found


def _by_rasterio(path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(path) as image:
            domains = [None, *image.tag_namespaces()]
            domains = [domain for domain in domains if "SUBDATASETS" not in str(domain)]
            found = {
                "samples": _plain(image.read()),
                "profile": repr(image.profile),
                "masks": _plain(image.read_masks(1)),
                "tags": [image.tags(band, ns) for band in (0, *image.indexes) for ns in domains],
                "bands": (image.descriptions, image.scales, image.units, image.colorinterp),
                "overviews": image.overviews(1),
            }
            pages = image.subdatasets
        for number, page in enumerate(pages):
            with rasterio.open(page) as image:
                found[number] = _plain(image.read())
    return found
