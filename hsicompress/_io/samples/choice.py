"""Choose which of a file's named arrays is the cube."""

import math
import re
from collections.abc import Callable, Container, Iterable, Mapping, Sequence

import numpy as np

from hsicompress._core.errors import DataError, UsageError, warn
from hsicompress._io.files.left_out import listed

Shapes = Mapping[str, tuple[int, ...]]

_WORDS = "qa|qc|unc|errs?|lat|lon|latitude|longitude|flags?|masks?|qual|quality|labels?"
_WORDS += "|sigma|snr|rmse|st?d$"  # PRISMA has STD, for standard, inside its names
_PARTS = "uncert|abundance|error|std_?dev|deviation|variance|precision"  # also inside other words
_ANCILLARY = re.compile(rf"(?<![a-z])({_WORDS})(?![a-z])|{_PARTS}|(rfl|rdn|rad)unc")
_MUCH_SMALLER = 8
_FEW_LEVELS = 16


def choose_variable(
    shapes: Shapes,
    variable: str | None,
    path: object,
    preferred: Sequence[str] = (),
    sample: Callable[[str], np.ndarray] | None = None,
    ancillary: Container[str] = (),
) -> str:
    """Return the array that was asked for, or else the one that is evidently the cube.

    `preferred` are the cubes that a sensor's layout names. `sample` gives some of an array.
    `ancillary` are those that the file's attributes describe as uncertainty or flags.
    """
    ranks = {name: sum(side > 1 for side in shape) for name, shape in shapes.items()}
    if variable is not None:
        return _named(shapes, variable, path, preferred, ranks)
    cubes = [name for name in shapes if ranks[name] >= 3]
    candidates = (
        list(preferred)
        or cubes
        or [name for name in shapes if len(shapes[name]) >= 3]
        or [name for name in shapes if ranks[name] == 2]
    )
    if not candidates:
        raise DataError(
            f"{path} holds no numeric array of 2 or 3 dimensions. Check that it is the right file."
        )
    reasons = {} if preferred else _against(candidates, shapes, sample, ancillary)
    likely = [name for name in candidates if name not in reasons]
    if len(likely) > 1:
        raise UsageError(
            f"{path} holds several {'cubes' if cubes else 'images'}: "
            f"{listed(with_shapes([*likely, *reasons], shapes))}. Choose one with --variable.",
            choices=[*sorted(likely, key=lambda name: -math.prod(shapes[name])), *reasons],
        )
    if reasons:
        warn(
            f"{with_shapes(likely, shapes)[0]} is taken as the cube of {path}, because "
            f"{listed(f'{name} {reason}' for name, reason in reasons.items())}. "
            "If that is wrong, pass --variable."
        )
    return likely[0]


def is_ancillary(name: str) -> bool:
    """Tell whether an array or a file is named as flags, geometry or uncertainty."""
    return bool(_ANCILLARY.search(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()))


def with_shapes(names: Iterable[str], shapes: Shapes) -> list[str]:
    return [f"{name} ({'x'.join(map(str, shapes[name])) or 1})" for name in names]


def _named(
    shapes: Shapes, variable: str, path: object, preferred: Sequence[str], ranks: dict[str, int]
) -> str:
    wanted = variable.strip("/")
    matches = [wanted] if wanted in shapes else [n for n in shapes if n.endswith(f"/{wanted}")]
    matches = [name for name in matches if name in preferred] or matches
    if len(matches) == 1:
        return matches[0]
    problem = "several arrays" if matches else "no numeric array"
    known = matches or sorted(shapes, key=lambda name: -ranks[name])
    raise UsageError(
        f"{path} has {problem} named {variable!r}. "
        f"Give --variable one of: {listed(with_shapes(known, shapes))}."
    )


def _against(
    candidates: list[str],
    shapes: Shapes,
    sample: Callable[[str], np.ndarray] | None,
    ancillary: Container[str],
) -> dict[str, str]:
    """Return the reasons why some candidates are not the cube. One always remains."""
    reasons: dict[str, str] = {}

    def rule_out(objection: Callable[[str], str | None]) -> list[str]:
        remaining = [name for name in candidates if name not in reasons]
        if len(remaining) > 1:
            found = {name: reason for name in remaining if (reason := objection(name))}
            reasons.update(found if len(found) < len(remaining) else {})
        return [name for name in candidates if name not in reasons]

    def by_name(name: str) -> str | None:
        is_so = is_ancillary(name.rpartition("/")[2]) or "/Metadata/" in name
        return "is named as ancillary data" if is_so else None

    rule_out(lambda name: "is described as ancillary data" if name in ancillary else None)
    largest = max((shapes[name] for name in rule_out(by_name)), key=math.prod)
    rule_out(lambda name: "is far smaller" if _is_dwarfed(shapes[name], largest) else None)
    if sample:
        rule_out(lambda name: _not_measurements(sample(name)))
    return reasons


def _is_dwarfed(shape: tuple[int, ...], largest: tuple[int, ...]) -> bool:
    """Tell whether a shape is far smaller than the largest, and no longer along any axis."""
    sides = zip(*(sorted(each, reverse=True) for each in (shape, largest)), strict=False)
    return math.prod(shape) * _MUCH_SMALLER <= math.prod(largest) and all(a <= b for a, b in sides)


def _not_measurements(sample: np.ndarray) -> str | None:
    if sample.dtype.kind not in "biuf" or sample.size < 16 * _FEW_LEVELS:
        return None
    if 1 < len(np.unique(sample)) <= _FEW_LEVELS:
        return "holds only a few levels"
    with np.errstate(all="ignore"):
        sums = (sample.sum(axis, float) for axis in range(3) if sample.shape[axis] > 1)
        if any(np.allclose(total, 1, atol=1e-3) for total in sums):
            return "holds shares that add up to 1"
    return None
