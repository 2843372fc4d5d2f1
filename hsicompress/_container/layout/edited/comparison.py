"""Comparing an edited file, as HDF5 now shows it, with its manifest."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hsicompress._container.layout.edited.session import Hdf5Session
from hsicompress._container.layout.manifest import (
    ATTACHMENTS,
    MANIFEST,
    SPARE,
    STREAMS,
    Manifest,
    is_manifest_of,
)
from hsicompress._container.layout.parts import Part
from hsicompress._container.preamble import Preamble
from hsicompress._io.files.left_out import listed

MOST_NAMED = 5


class Differences(NamedTuple):
    intact: dict[str, np.ndarray]
    faults: list[str]
    notes: list[str]


def compare(
    session: Hdf5Session,
    manifest: Manifest,
    first: Preamble | None,
    text: bytes,
    bulk_sizes: Mapping[str, int],
) -> Differences:
    """Sort the parts into intact, changed and added. The last two arguments come from HDF5."""
    arrays = {name: _array(session, name, part) for name, part in manifest.parts.items()}
    changed = [name for name, array in arrays.items() if array is None]
    changed += [
        f"the attribute {name}"
        for name, value in manifest.attributes.items()
        if session.ask("attribute", name)[0] != value
    ]
    bulk = [STREAMS, SPARE, *[ATTACHMENTS] * bool(manifest.attachments)]
    if first:
        spare = first.file_bytes - first.streams_start - first.streams_bytes
        sizes = first.streams_bytes, spare - first.attachments_bytes, first.attachments_bytes
        changed += [n for n, size in zip(bulk, sizes, strict=False) if bulk_sizes.get(n) != size]
        changed += [] if is_manifest_of(first, text) else [MANIFEST]
    else:
        changed.append(SPARE)  # which ends with the preamble
    added = _additions(session, {*manifest.parts, MANIFEST, *bulk}, set(manifest.attributes))
    fault = f"{listed(changed, MOST_NAMED)} {'are' if changed[1:] else 'is'} changed or gone"
    return Differences(
        {name: array for name, array in arrays.items() if array is not None},
        [fault] if changed else [],
        [f"another program has added {listed(added, MOST_NAMED)}"] if added else [],
    )


def _array(session: Hdf5Session, name: str, part: Part) -> np.ndarray | None:
    form, values = session.ask("values", name, part.nbytes, size=part.nbytes)
    return part.checked(values) if form == [part.dtype, part.shape] else None


def _additions(session: Hdf5Session, datasets: set[str], root_attributes: set[str]) -> list[str]:
    groups = {name[:end] for name in datasets for end, c in enumerate(name) if c == "/"}
    ours, added = {"", *groups, *datasets}, []
    for path in sorted(ours):
        attributes, members = session.ask("names", path)[0] or ((), ())
        for name in attributes:
            if path or name not in root_attributes:
                added.append(f"the attribute {name!r}{f' of {path}' if path else ''}")
        paths = (f"{path}/{name}".removeprefix("/") for name in members)
        added += [repr(member) for member in paths if member not in ours]
    return added
