"""Write ENVI: little-endian samples, and a header in UTF-8."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from hsicompress._core.atomic import staged
from hsicompress._core.errors import DataError, warn
from hsicompress._core.metadata_types import unpack
from hsicompress._io.files.signatures import is_signed
from hsicompress._io.formats.envi.keys import LIBRARY, header_text, is_classification, is_library
from hsicompress._io.formats.envi.syntax import DATA_TYPES, FILE_ORDER
from hsicompress._io.samples.output import Output, Put, raw_samples


@contextmanager
def write_envi(output: Output) -> Iterator[Put]:
    data, header = file_names(output.path)
    interleave = data.suffix[1:].lower()
    if interleave not in FILE_ORDER:
        interleave = output.metadata.interleave or "bsq"
    dtype = output.dtype.newbyteorder("<")
    if dtype == np.int8:
        warn(f"ENVI has no signed 8-bit type, so {data} holds the same values as int16.")
        dtype = np.dtype("<i2")
    bands, lines, samples = output.shape
    leading = unpack(output.metadata.leading_bytes) if output.metadata.leading_bytes else b""
    if is_signed(leading):  # another format's header would be believed, and no longer be true
        leading = b""
    has_classes = is_classification(output.metadata)
    file_type = "ENVI Classification" if has_classes else "ENVI Standard"
    if is_library(output.metadata, samples):
        file_type, interleave = LIBRARY, "bip"
    layout = {
        "samples": samples,
        "lines": lines,
        "bands": bands,
        "header offset": len(leading),
        "file type": file_type,
        "data type": next(code for code, name in DATA_TYPES.items() if name == dtype.str[1:]),
        "interleave": interleave,
        "byte order": 0,
    }
    with staged([data, header], output.overwrite, output.inputs) as (data_part, header_part):
        header_part.write_bytes(header_text(layout, output.metadata).encode(errors="replace"))
        data_part.write_bytes(leading)
        order = FILE_ORDER[interleave]
        with raw_samples(data_part, len(leading), output.shape, dtype, order) as put:
            yield put


def file_names(path: Path) -> tuple[Path, Path]:
    """Return an output's data file and header. Readers prefer x.img.hdr to x.hdr."""
    image, header = (".IMG", ".HDR") if path.suffix.isupper() else (".img", ".hdr")
    if path.suffix.lower() != ".hdr":
        appended = path.with_name(path.name + header)
        return path, appended if appended.exists() else path.with_suffix(header)
    if Path(path.stem).suffix[1:].lower() in ("img", "dat", "raw", *FILE_ORDER):
        return path.with_suffix(""), path
    data = path.with_suffix(image)
    if (rival := data.with_name(data.name + header)).exists():
        raise DataError(
            f"{rival} would be taken for the header of {data.name}. Remove it, or choose another "
            "name for the output."
        )
    return data, path
