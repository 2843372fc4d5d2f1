"""Compressing one cube: study it, make a plan, code every tile, and write the file."""

from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from hsicompress._codec.modes import MODES
from hsicompress._container.contents import Contents
from hsicompress._container.preamble import NO_IDENTITY, BatchIdentity
from hsicompress._container.reader import Container
from hsicompress._container.spool import Spool
from hsicompress._container.writer import file_size, write_container
from hsicompress._core import limits
from hsicompress._core.atomic import staged
from hsicompress._core.cube import Cube
from hsicompress._core.errors import DataError
from hsicompress._core.options import Options
from hsicompress._pipeline.coding import Compression, grid_for, study_for
from hsicompress._pipeline.compiling import compiling_ahead, encoding, loading_ahead
from hsicompress._pipeline.exact_if_smaller import code_smallest
from hsicompress._pipeline.one_pass import one_pass
from hsicompress._pipeline.provenance import (
    provenance,
    warn_if_lossy_before,
)
from hsicompress._pipeline.runner import Runner
from hsicompress._pipeline.snapshot import Snapshot

FOR_FINISHING = ("hsicompress._container.layout.framing", "hsicompress._container.layout.reading")


def compress_cube(
    cube: Cube,
    path: Path,
    options: Options,
    runner: Runner,
    overwrite: bool,
    identity: BatchIdentity = NO_IDENTITY,
    snapshot: Snapshot | None = None,
    *,
    attachments: Mapping[str, Path] | None = None,
    attachments_if_exact: Mapping[str, Path] | None = None,
    record: Mapping[str, Any] | None = None,
) -> None:
    """Write a cube's compressed file, with these attachments and these entries in its record.

    If the cube turns out to be kept bit for bit, `attachments_if_exact` take the others' place.
    No file is written if the source has changed since `snapshot`, or since this call.
    """
    check_limits(cube, options)
    snapshot = snapshot or Snapshot()
    snapshot.add(cube.files)
    with (
        staged([path], overwrite, [*cube.files, *options.files]) as (part,),
        compiling_ahead([encoding(options.mode)], cube.dtype, runner),
    ):
        warn_if_lossy_before(cube)
        job = cube, options, runner
        with loading_ahead(encoding(options.mode), cube.dtype, runner, *FOR_FINISHING):
            compression = one_pass(*job) or Compression(*job, study_for(*job))
        with closing(Spool(compression.plan(), part)) as spool:
            contents = code_smallest(compression, spool, file_size)
            contents.record |= {**(record or {}), **provenance(cube)}  # with the latest warnings
            if attachments_if_exact and _is_exact(contents):
                attachments = attachments_if_exact
            write_container(part, contents, spool, identity, attachments)
        Container(part)  # a file that does not open must not take an old one's place
        snapshot.check()


def _is_exact(contents: Contents) -> bool:
    """Whether every bit comes back. Floats with no error may still differ in a zero's sign."""
    is_changed = contents.measures["max_error"].any() or (contents.status == "dropped").any()
    plan = contents.plan
    return MODES[plan.mode].is_lossless or (plan.dtype.kind in "iu" and not is_changed)


def check_limits(cube: Cube, options: Options) -> None:
    """Refuse a cube whose file would have too large an index or header to be read."""
    down, across = grid_for(cube.shape, options).counts
    groups = -(-cube.shape[0] // MODES[options.mode].group_size(cube.shape[0]))
    limits.check_streams(down * across * (groups + 1), "the cube")
    if len(cube.metadata.to_json()) > limits.MAX_HEADER_BYTES - 4096:
        limit = limits.MAX_HEADER_BYTES >> 20
        raise DataError(f"the cube's metadata is past the limit of {limit} MiB. Shorten it.")
