"""Checking a compressed file."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hsicompress._container.cube import CompressedCube, Damage, listed_damages
from hsicompress._container.layout.attachments import DamagedAttachment
from hsicompress._container.preamble import damaged
from hsicompress._container.reader import Container
from hsicompress._container.sources.interface import PIECE_BYTES
from hsicompress._container.tiled_digest import TiledDigest
from hsicompress._core.errors import DataError

if TYPE_CHECKING:
    from hsicompress._pipeline.runner import Runner


class Verified(NamedTuple):
    """What checking an intact file found."""

    checksums: int  # how many were checked
    notes: tuple[str, ...]  # harmless changes by other programs
    container: Container  # as it was opened, with its report
    restored: dict[str, str]  # by name, how a product's files came back when it was decoded


def verify_file(
    source: Any,
    decode: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    runner: Runner | None = None,
) -> Verified:
    """Check every byte that we wrote, and with `decode` that every tile decodes.

    With `decode`, a whole product is also restored into a temporary folder.

    DataError says all that is wrong. Without a `runner`, all is done on this thread.
    """
    container = Container(source, whole=False, storage_options=storage_options)
    cube = CompressedCube(container)
    damages = _decode_all(cube, runner) if decode else list(cube.damages())
    faults = [*container.faults, *_other_faults(container)]
    if damages or faults:
        raise DataError(
            f"{container.name} is damaged{': ' * bool(faults)}{'; '.join(faults)}. Restore it "
            "from a copy, or keep the rest with `hsicompress decompress --salvage`. "
            + (f"Lost:{listed_damages(damages)}" if damages else "No sample is lost.")
        )
    restored = {}
    if decode and "product" in container.contents.record:
        from hsicompress._pipeline.runner import local_runner
        from hsicompress._product.restoring.restore import check_product

        restored = check_product(container, runner or local_runner(1))
    count = 2 + container.contents.checksums.size + len(container.attachments)
    return Verified(count, tuple(container.notes), container, restored)


def _other_faults(container: Container) -> Iterator[str]:
    changed = [part.what for part in container.guarded if part.data.checksum() != part.checksum]
    yield from (f"{what} is changed" for what in dict.fromkeys(changed))
    for name in container.attachments:
        with container.open_attachment(name) as file:
            try:
                while file.read(PIECE_BYTES):
                    pass
            except DamagedAttachment:
                yield f"its attachment {name} is changed"


def _decode_all(cube: CompressedCube, runner: Runner | None) -> list[Damage]:
    """Decode every tile and list the damage. DataError if the samples fail their SHA-256."""
    from hsicompress._pipeline.runner import ONE_BLAS_THREAD

    contents, damages = cube.container.contents, list[Damage]()
    expected, digest = contents.record.get("sha256"), TiledDigest(cube.plan.grid, cube.dtype)

    def collect(result: tuple[int, np.ndarray | None, list[Damage]]) -> None:
        tile, lines, lost = result
        damages.extend(lost)
        if lines is not None:
            digest.add(tile, lines)

    task, tiles = partial(_decode_tile, cube, bool(expected)), range(len(contents.sizes))
    with closing(digest), ONE_BLAS_THREAD:
        if runner:
            runner.run("verifying", task, tiles, collect)
        else:
            for tile in tiles:
                collect(task(tile))
    if expected and not damages and digest.hexdigest() != expected:
        raise damaged(cube.container.name, "its samples do not have the SHA-256 of its source's")
    return damages


def _decode_tile(
    cube: CompressedCube, keep: bool, tile: int
) -> tuple[int, np.ndarray | None, list[Damage]]:
    block, damages = cube.salvage(np.arange(cube.shape[0]), *cube.plan.grid.bounds(tile), 0)
    return tile, np.ascontiguousarray(block.transpose(1, 0, 2)) if keep else None, damages
