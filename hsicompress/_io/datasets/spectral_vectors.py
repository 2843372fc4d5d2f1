"""The lists of wavelengths, widths and good bands that lie beside a cube, found by name."""

import math
import re
from collections.abc import Sequence

from hsicompress._core.limits import MAX_BANDS
from hsicompress._io.samples.choice import Shapes

_NAMES = {
    "wavelengths": r"(cent(ral|er|re)_?)?(wave_?lengths?|wv?ls?|lambdas?)(_?nm)?"
    r"|band_?cent(er|re)s?",
    "fwhm": r"fwhms?|band_?widths?",
    "good_bands": r"bbl|good_(wavelengths|bands)",
}


def find_vectors(shapes: Shapes, length: int, cube_name: str) -> dict[str, str]:
    """For each field of Metadata, the array of that length that is nearest to the cube."""
    found = {}
    for field in _NAMES:
        names = [name for name, size in _vectors(shapes, field).items() if size == length]
        if names:
            found[field] = max(names, key=lambda name: nearness(name, cube_name))
    return found


def axis_of_length(shapes: Shapes, sides: Sequence[int]) -> int | None:
    """The one axis that is as long as a list of wavelengths."""
    lengths = _vectors(shapes, "wavelengths").values()
    axes = [axis for axis, side in enumerate(sides) if side in lengths]
    return axes[0] if len(axes) == 1 else None


def nearness(name: str, other: str) -> int:
    """Count the groups that two arrays share, less those that only the first is in."""
    groups = name.split("/")[:-1]
    shared = sum(a == b for a, b in zip(groups, other.split("/"), strict=False))
    return 100 * shared - len(groups)


def _vectors(shapes: Shapes, field: str) -> dict[str, int]:
    return {
        name: math.prod(shape)
        for name, shape in shapes.items()
        if re.fullmatch(_NAMES[field], name.rpartition("/")[2], re.IGNORECASE)
        and math.prod(shape) == max(shape, default=1) <= MAX_BANDS
    }
