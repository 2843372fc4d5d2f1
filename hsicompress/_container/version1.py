"""Opening a file of format version 1, which has no manifest and is read through h5py.

What it accepts is frozen. Each check raises ValueError for what release 1 would not have written.
"""

import json
import zlib
from typing import Any

import h5py
import numpy as np

from hsicompress._container import preamble
from hsicompress._container.contents import (
    Contents,
    Guarded,
    Opened,
    check_structure_size,
    checked_grid,
)
from hsicompress._container.preamble import Recognised
from hsicompress._container.sources.interface import ByteRange, ByteSource
from hsicompress._container.structure import Structure
from hsicompress._container.versions import decoder_of
from hsicompress._core import limits
from hsicompress._core.errors import DataError
from hsicompress._core.metadata import Metadata
from hsicompress._core.plan import Plan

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
MOST_RESERVED = 16


def open_file(source: ByteSource, recognised: Recognised, measured: bool) -> Opened:
    """Read a file's tables. An edited file is refused: HDF5 parses only checked bytes."""
    first = recognised.preamble
    if first is None or recognised.fault:
        raise ValueError(recognised.fault)
    check_structure_size(first.streams_start)
    fault = first.length_fault(source.size)
    if first.streams_start > source.size:
        raise ValueError(f"{fault}, inside its index")
    structure = source.read(0, first.streams_start)
    if zlib.crc32(structure[preamble.SIZE :]) != first.structure_checksum:
        raise DataError(
            f"{source.name} is damaged, or was edited by another program: its HDF5 structure "
            "fails its checksum. Restore it from a copy. If a newer tool changed it, upgrade "
            "hsicompress."
        )
    with h5py.File(Structure(structure, first.file_bytes), "r") as file:
        contents, side_bytes = _read_contents(file, source.name, measured), _decoding_bytes(file)
    used = int(contents.sizes.sum())
    if used > first.streams_bytes:
        raise ValueError("its index reaches past its streams")
    end = first.streams_start + used
    padding = ByteRange(source, end, first.file_bytes - end)
    guarded = [Guarded("its padding", padding, zlib.crc32(bytes(padding.size)))]
    streams = ByteRange(source, first.streams_start, used)
    return Opened(1, contents, side_bytes, streams, guarded, [fault] if fault else [])


def _decoding_bytes(file: h5py.File) -> int:
    """What the side information that decoding needs takes up on disk."""
    names = (*PARAMETERS, "lowest", "highest", "reserved", "stream_sizes", "stream_crc32")
    return sum(file["decoding"][name].id.get_storage_size() for name in names)


def _read_contents(file: h5py.File, name: str, measured: bool) -> Contents:
    """Read the plan, metadata, report and index. h5py may raise any error on bad ones."""
    attrs = file.attrs
    grid, dtype = checked_grid(attrs["shape"], attrs["tile"], bytes(attrs["dtype"]).decode(), name)
    bands = grid.shape[0]
    parameters = {
        key: _checked_array(file, f"decoding/{key}", (bands,), np.float64) for key in PARAMETERS
    }
    for key in ("lowest", "highest"):
        parameters[key] = _checked_array(file, f"decoding/{key}", (bands,), dtype)
    reserved_count = min(_checked_dataset(file, "decoding/reserved").size, MOST_RESERVED)
    parameters["reserved"] = _checked_array(file, "decoding/reserved", (reserved_count,), dtype)
    mode, coder, transform = (bytes(attrs[key]).decode() for key in ("mode", "coder", "transform"))
    decoder = decoder_of(1, mode)
    plan = Plan(grid, dtype, mode, coder, transform, decoder.group_size(bands), parameters)
    decoder.check_plan(plan)
    index = plan.grid.counts[0] * plan.grid.counts[1], plan.streams_to_a_tile
    limits.check_streams(index[0] * index[1], name)
    settings = json.loads(_checked_text(file, "settings"))
    if not isinstance(settings, dict):
        raise ValueError("its settings are not a JSON object")
    keys = MEASURES if measured else ()
    measures = {key: _checked_array(file, f"report/{key}", (bands,), np.float64) for key in keys}
    if measured:
        valid = measures["valid_samples"] > 0
        measures["qs"] = parameters["step"]
        measures["minimum"] = np.where(valid, parameters["lowest"].astype(np.float64), np.nan)
        measures["maximum"] = np.where(valid, parameters["highest"].astype(np.float64), np.nan)
    return Contents(
        plan,
        Metadata.from_json(_checked_text(file, "metadata"), bands),
        settings,
        _checked_array(file, "report/status", (bands,), "S8").astype("U8"),
        measures,
        _checked_array(file, "decoding/stream_sizes", index, np.uint32),
        _checked_array(file, "decoding/stream_crc32", index, np.uint32),
    )


def _checked_dataset(file: h5py.File, path: str) -> h5py.Dataset:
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


def _checked_array(file: h5py.File, path: str, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    dataset = _checked_dataset(file, path)
    if dataset.shape != shape or dataset.dtype != np.dtype(dtype):
        raise ValueError(f"{path} has the wrong shape or type")
    return dataset[()]


def _checked_text(file: h5py.File, path: str) -> str:
    dataset = _checked_dataset(file, path)
    if dataset.shape != () or dataset.dtype.kind != "S":
        raise ValueError(f"{path} is not text")
    if dataset.dtype.itemsize > limits.MAX_HEADER_BYTES:
        raise ValueError(f"{path} is past the limit of {limits.MAX_HEADER_BYTES >> 20} MiB")
    return bytes(dataset[()]).decode()
