"""Find an ENVI header from its data file, and the data file from its header."""

import math
from pathlib import Path

from hsicompress._core.errors import DataError, warn
from hsicompress._core.metadata import INTERLEAVES
from hsicompress._io.files.neighbours import beside, starting_with
from hsicompress._io.files.suffixes import ARCHIVES, CUBES, FLAT, NO_SAMPLES, PICTURES

_DATA_SUFFIXES = {*FLAT, ".gz", ".l1r"}
# ENVI reads ERDAS's .lan as flat samples, through a header with an offset.
_OTHER_SUFFIXES = {*NO_SAMPLES, *CUBES, *PICTURES, *ARCHIVES} - {".lan"}


def headers_of(data: Path) -> list[Path]:
    stems = [data.name, data.stem, *([Path(data.stem).stem] if data.suffix == ".gz" else [])]
    return beside(data, *(f"{stem}.hdr" for stem in stems))


def find_header(data: Path) -> Path | None:
    headers = headers_of(data)
    is_shared = len(headers) > 1 and len(data_files(headers[1])) > 1  # it is the other file's
    if len(headers) > 1 and not is_shared and headers[0].read_bytes() != headers[1].read_bytes():
        warn(
            f"{data} has two headers. {headers[0].name} is used; "
            f"to use {headers[1].name}, give that as the input."
        )
    return headers[0] if headers else None


def data_files(header: Path, size: float = math.inf) -> dict[Path, str]:
    """Return the namesakes that could be a header's data: by suffix, or by having that size."""
    stem = header.stem
    namesakes = [file for file in starting_with(header, stem) if not file.samefile(header)]
    suffixes = {file: file.name[len(stem) :].lower().replace(".gz", "") for file in namesakes}
    return {
        file: suffix
        for file, suffix in suffixes.items()
        if suffix in _DATA_SUFFIXES
        or (
            suffix.rfind(".") == 0 and suffix not in _OTHER_SUFFIXES and file.stat().st_size >= size
        )
    }


def find_data(header: Path, size: int, interleave: str) -> Path:
    """Return a header's data file. `size` is what it expects, and helps to choose among several."""
    stem, suffixes = header.stem, data_files(header, size)
    candidates = list(suffixes)
    if not candidates:
        raise DataError(
            f"{header} has no data file: there is no {stem}, {stem}.img, .dat, .raw, .bsq, .bil "
            "or .bip beside it. Put the data file in the same folder, under the same name."
        )
    for is_likelier in (
        lambda file: file.name.startswith(stem),
        lambda file: not suffixes[file] or not file.with_name(f"{file.name}.hdr").exists(),
        lambda file: file.stat().st_size == size,
        lambda file: suffixes[file][1:] not in set(INTERLEAVES) - {interleave},
        lambda file: suffixes[file] in _DATA_SUFFIXES,
    ):
        candidates = list(filter(is_likelier, candidates)) or candidates
    if len(candidates) > 1:
        raise DataError(
            f"{header} could describe {' or '.join(file.name for file in candidates)}. "
            "Give the data file as the input instead."
        )
    return candidates[0]
