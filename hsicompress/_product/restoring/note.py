"""Writing the note beside restored files that are not quite the originals."""

import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path

from hsicompress._container.cube import Damage
from hsicompress._container.reader import Container
from hsicompress._io.files.member_names import shown, with_parents
from hsicompress._io.product_note import INDENT, LOSSY_HEADING, note_lines, note_names
from hsicompress._product.format.manifest import LOSSY, ProductManifest

DAMAGED, UNCHECKED, LOST = "damaged", "unchecked", "lost"  # the outcomes that only salvaging has
HARMED = DAMAGED, UNCHECKED, LOST
_HEADINGS = {
    LOSSY: LOSSY_HEADING,
    DAMAGED: "The compressed file was damaged. In these files, lost samples are the nodata "
    "value, or 0 where there is none:",
    UNCHECKED: "These files could not be completed, or failed their check. Do not trust their "
    "samples; `hsicompress decompress` may still give the cube:",
    LOST: "The compressed file was damaged, and these files are missing:",
}
_WHAT_DIFFERS = (
    "Those samples differ from the original's, and nothing else does. Statistics, overviews and "
    "checksums in the product still describe the original."
)


def note_name(manifest: ProductManifest, folder: Path) -> str:
    """Choose the note's name: none of the product's own, and no other product's note."""
    names = [file.name for file in manifest.files]
    taken = {name.casefold() for name in (*names, *with_parents(names, manifest.folders))}
    paths = (folder / name for name in note_names() if name.casefold() not in taken)
    return next(path.name for path in paths if not note_lines(path) or is_note_of(manifest, path))


def is_note_of(manifest: ProductManifest, path: Path) -> bool:
    return note_lines(path)[:1] == [_title(manifest)]


def note_text(
    container: Container,
    manifest: ProductManifest,
    outcomes: Mapping[str, str],
    damages: Sequence[Damage],
) -> str:
    parts = [_title(manifest)]
    for outcome, heading in _HEADINGS.items():
        if names := [name for name in outcomes if outcomes[name] == outcome]:
            parts += [textwrap.fill(heading, 80), _indented(names)]
            parts += [textwrap.fill(_WHAT_DIFFERS, 80)] * (outcome == LOSSY)
    if damages:
        parts += ["These parts of the main cube are lost:", _indented(list(map(str, damages)))]
    if not manifest.is_exact:
        if not any(file.comes_back == LOSSY for file in manifest.files):
            parts.append("The cube was compressed with loss, but its file was also kept as it was.")
        parts += ["How it was compressed:", _indented(container.contents.metadata.history[-1:])]
        if dropped := container.contents.settings.get("drop_bands"):
            parts.append(f"Bands {dropped} were dropped, and are the nodata value or 0.")
    if not _HEADINGS.keys() >= set(outcomes.values()):
        parts.append("The other files were kept without loss.")
    return "\n\n".join(parts) + "\n"


def _title(manifest: ProductManifest) -> str:
    largest = max(manifest.files, key=lambda file: file.size)
    return f"hsicompress restored the product of {shown(largest.name)} here."


def _indented(lines: Sequence[str]) -> str:
    return "\n".join(INDENT + shown(line) for line in lines)
