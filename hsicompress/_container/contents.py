"""What a container holds besides its streams, and where in HDF5 each part lies."""

import json
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from hsicompress import _limits
from hsicompress._container.preamble import FORMAT_VERSION
from hsicompress._metadata import Metadata
from hsicompress._options import CODERS, MODES, TRANSFORMS
from hsicompress._plan import LARGEST_TILE_SIDE, MAX_TILE_SAMPLES, Grid, Plan

STREAMS = "streams"
PARAMETERS = ("curvature", "knee", "deviation", "step", "correction_step")
MEASURES = (
    "k",
    "sigma_a2",
    "sigma_mu2",
    "shift",
    "noise_variance",
    "mse",
    "max_error",
    "predicted_error",
    "mean",
    "valid_samples",
)
DTYPES = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
DTYPES += ["float32", "float64"]
MOST_RESERVED = 16


@dataclass
class Contents:
    plan: Plan
    metadata: Metadata
    settings: dict[str, Any]  # the options it was made with
    status: np.ndarray
    measures: dict[str, np.ndarray]
    # (tile, stream):
    sizes: np.ndarray
    checksums: np.ndarray


def write_contents(file: h5py.File, contents: Contents) -> None:
    plan = contents.plan
    words = {"mode": plan.mode, "coder": plan.coder, "transform": plan.transform}
    for name, word in {"format": "hsicompress", "dtype": plan.dtype.name, **words}.items():
        file.attrs[name] = np.bytes_(word)
    file.attrs.update(format_version=FORMAT_VERSION, shape=plan.grid.shape, tile=plan.grid.tile)
    file["metadata"] = np.bytes_(contents.metadata.to_json())
    file["settings"] = np.bytes_(json.dumps(contents.settings))
    arrays = {
        f"decoding/{name}": getattr(plan, name) for name in (*PARAMETERS, "lowest", "highest")
    }
    arrays |= {"decoding/stream_sizes": contents.sizes, "decoding/stream_crc32": contents.checksums}
    arrays |= {f"report/{name}": contents.measures[name] for name in MEASURES}
    arrays["report/status"] = contents.status.astype("S8")
    for name, array in arrays.items():
        file.create_dataset(name, data=array, chunks=array.shape, shuffle=True, compression="gzip")
    file["decoding/reserved"] = plan.reserved


def decoding_bytes(file: h5py.File) -> int:
    """What the side information that decoding needs takes up on disk."""
    names = (*PARAMETERS, "lowest", "highest", "reserved", "stream_sizes", "stream_crc32")
    return sum(file["decoding"][name].id.get_storage_size() for name in names)


def read_contents(file: h5py.File, name: str, measured: bool) -> Contents:
    """Raise ValueError, or whatever h5py raises, for anything that we would not have written."""
    bands, height, width = (int(side) for side in file.attrs["shape"])
    dtype = np.dtype(_word(file, "dtype", DTYPES))
    _limits.check_shape((bands, height, width), dtype.itemsize, name)
    rows, columns = (int(side) for side in file.attrs["tile"])
    sides_fit = 1 <= min(rows, columns) <= max(rows, columns) <= LARGEST_TILE_SIDE
    if not sides_fit or bands * rows * columns > MAX_TILE_SAMPLES:
        raise ValueError("its tiles have an impossible size")
    parameters = {key: _array(file, f"decoding/{key}", (bands,), np.float64) for key in PARAMETERS}
    positive = [parameters[key] for key in ("deviation", "step", "correction_step")]
    finite = np.isfinite(list(parameters.values())).all()
    if not finite or np.min(positive) <= 0 or parameters["curvature"].min() < 0:
        raise ValueError("its parameters are out of range")
    reserved_count = min(_dataset(file, "decoding/reserved").size, MOST_RESERVED)
    plan = Plan(
        grid=Grid((bands, height, width), (rows, columns)),
        mode=_word(file, "mode", MODES),
        coder=_word(file, "coder", CODERS),
        transform=_word(file, "transform", TRANSFORMS),
        reserved=_array(file, "decoding/reserved", (reserved_count,), dtype),
        lowest=_array(file, "decoding/lowest", (bands,), dtype),
        highest=_array(file, "decoding/highest", (bands,), dtype),
        **parameters,
    )
    index = plan.grid.counts[0] * plan.grid.counts[1], plan.streams_to_a_tile
    _limits.check_streams(index[0] * index[1], name)
    settings = json.loads(_text(file, "settings"))
    if not isinstance(settings, dict):
        raise ValueError("its settings are not a JSON object")
    return Contents(
        plan,
        Metadata.from_json(_text(file, "metadata"), bands),
        settings,
        _array(file, "report/status", (bands,), "S8").astype("U8"),
        {key: _array(file, f"report/{key}", (bands,), np.float64) for key in MEASURES if measured},
        _array(file, "decoding/stream_sizes", index, np.uint32),
        _array(file, "decoding/stream_crc32", index, np.uint32),
    )


def _word(file: h5py.File, name: str, choices: Any) -> str:
    word = bytes(file.attrs[name]).decode()
    if word not in choices:
        raise ValueError(f"its {name} is unknown")
    return word


def _dataset(file: h5py.File, path: str) -> h5py.Dataset:
    """Open a dataset without following a link, or a reference to other files or to plugins."""
    node = file
    for name in path.split("/"):
        if not isinstance(node.get(name, getlink=True), h5py.HardLink):
            raise ValueError(f"{path} is missing or is a link, which is not followed")
        node = node[name]
    layout = node.id.get_create_plist()
    filters = {layout.get_filter(index)[0] for index in range(layout.get_nfilters())}
    if node.external or node.is_virtual:
        raise ValueError(f"{path} is stored in another file, which is not followed")
    oversized = node.chunks is not None and node.chunks != node.shape
    if oversized or filters - {h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE}:
        raise ValueError(f"{path} is stored in an unknown way")
    return node


def _array(file: h5py.File, path: str, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    dataset = _dataset(file, path)
    if dataset.shape != shape or dataset.dtype != np.dtype(dtype):
        raise ValueError(f"{path} has the wrong shape or type")
    return dataset[()]


def _text(file: h5py.File, path: str) -> str:
    dataset = _dataset(file, path)
    if dataset.shape != () or dataset.dtype.kind != "S":
        raise ValueError(f"{path} is not text")
    if dataset.dtype.itemsize > _limits.MAX_HEADER_BYTES:
        raise ValueError(f"{path} is past the limit of {_limits.MAX_HEADER_BYTES >> 20} MiB")
    return bytes(dataset[()]).decode()
