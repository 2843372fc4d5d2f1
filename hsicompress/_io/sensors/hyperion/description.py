"""What is true of every Hyperion product, and the description of an L1R."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePosixPath

from hsicompress._core.errors import DataError, warn
from hsicompress._core.metadata import Metadata, unless_counting
from hsicompress._io.files.members import Members
from hsicompress._io.formats.envi.keys import to_metadata
from hsicompress._io.formats.envi.syntax import parse_header
from hsicompress._io.samples.store import StoreCube
from hsicompress._io.sensors.hyperion.bands import FWHM, VNIR_BANDS, WAVELENGTHS

BANDS = len(WAVELENGTHS)
VNIR_DIVISOR, SWIR_DIVISOR = 40.0, 80.0


def nominal(
    numbers: Sequence[int], vnir_divisor: float = VNIR_DIVISOR, swir_divisor: float = SWIR_DIVISOR
) -> Metadata:
    return Metadata(
        band_numbers=unless_counting(tuple(numbers)),
        wavelengths=tuple(WAVELENGTHS[number - 1] for number in numbers),
        fwhm=tuple(FWHM[number - 1] for number in numbers),
        wavelength_units="Nanometers",
        gains=tuple(1 / (vnir_divisor if n <= VNIR_BANDS else swir_divisor) for n in numbers),
        units="W m-2 sr-1 um-1",
        extra={"sensor type": "Hyperion"},
    )


def describe_l1r(cube: StoreCube, members: Members, member: str) -> None:
    """Lay the header that came with the file over its attributes, and those over the usual."""
    stem = str(PurePosixPath(member).with_suffix("")).lower()
    companions = {
        name[len(stem) :].lower(): name for name in members.names() if name.lower().startswith(stem)
    }
    layers = [nominal(range(1, BANDS + 1)), cube.metadata]
    if header := companions.get(".hdr") or companions.get(".l1r.hdr"):
        label = str(members.path / header)
        cube.files = members.files([member, header])
        try:
            keys = parse_header(members.text(header, "an ENVI header"), label)
            layers.append(to_metadata(keys, BANDS, label))
        except DataError as error:
            warn(f"{error} Hyperion's nominal wavelengths are used instead.")
    fields = {name: v for layer in layers for name, v in vars(layer).items() if v or v == 0}
    for name in ("extra", "band_extra"):
        fields[name] = {k: v for layer in layers for k, v in getattr(layer, name).items()}
    cube.metadata = replace(Metadata(**fields), interleave="bil")
    others = members.names() if members.is_zip else companions.values()
    cube.unread = tuple(name for name in others if name not in (member, header))
