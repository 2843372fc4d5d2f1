"""Sparing a product of one file a band, as an L1T is, a second copy in the temporary folder."""

import copy

from hsicompress._core.cube import Cube
from hsicompress._pipeline.runner import Runner
from hsicompress._product.keeping.in_place import PlacedStore, Plane, are_plain_bands
from hsicompress._product.keeping.locate import locate, uncached
from hsicompress._product.keeping.proof import prove


def read_in_place(cube: Cube, runner: Runner) -> Cube:
    """The same cube. Its samples' places have to be proved anyway, and then serve to read it."""
    if (source := uncached(cube)) is cube:
        return cube

    def prove_plane(plane: Plane) -> None:
        for box in plane[1].slabs():
            prove(*plane, source, box)

    try:
        if not are_plain_bands(planes := list(locate(source)), cube):
            return cube
        runner.run("checking", prove_plane, planes, lambda _: None)
    except Exception:  # the usual way meets it again, and says what it is
        return cube
    placed = copy.copy(cube)
    vars(placed).update(store=PlacedStore(planes, cube), axes=(0, 1, 2))
    return placed
