"""A compressed file's whole report: its columns, its summary and the verdict on them."""

from typing import Any

import numpy as np

from hsicompress._codec.modes import MODES
from hsicompress._container.contents import Contents
from hsicompress._container.reader import Container
from hsicompress._io.files.suffixes import ARCHIVES
from hsicompress._report.cost import cost_of
from hsicompress._report.table import FILTERED_BELOW, UNCODED, Table, band_table
from hsicompress._report.verdict import judge


def container_table(
    container: Container, *, checked: bool = True, damage: str | None = None
) -> Table:
    """A file's report. `damage` is what a check of the file found wrong, if anything."""
    sizes = container.file_bytes, container.coded_bytes
    return contents_table(container.contents, container.format_version, *sizes, checked, damage)


def contents_table(
    contents: Contents,
    format_version: int,
    file_bytes: int,
    coded_bytes: int | None = None,
    checked: bool = True,
    damage: str | None = None,
) -> Table:
    """The report on a file with these contents, which need not have been written."""
    plan, record = contents.plan, contents.record
    live = ~np.isin(contents.status, UNCODED)
    valid_bytes = np.where(live, contents.measures["valid_samples"], 0) * plan.dtype.itemsize
    with np.errstate(all="ignore"):
        measures = contents.measures | _coding_columns(contents, live, valid_bytes)
        table = band_table(contents.metadata, contents.status, measures)
    # Bands kept exactly would pull the medians down, and hide what the others lost.
    lossy = live & (contents.status != "exact")
    typical = lossy if lossy.any() else live

    def median(column: str) -> float | None:
        values = table.columns[column][typical & ~np.isnan(table.columns[column])]
        return float(np.median(values)) if len(values) else None

    cube_bytes = int(np.prod(plan.grid.shape)) * plan.dtype.itemsize
    asked = contents.settings.get("mode")
    source_bytes = _source_bytes(record)
    filtered = live & (measures["predicted_error"] < FILTERED_BELOW) & (measures["mse"] > 0)
    table.summary = {
        "format_version": format_version,
        "shape": list(plan.grid.shape),
        "dtype": plan.dtype.name,
        "tile": list(plan.grid.tile),
        "mode": asked if isinstance(asked, str) and asked in MODES else plan.mode,
        "stored_mode": plan.mode,
        "coder": plan.coder,
        "transform": plan.transform,
        "file_bytes": file_bytes,
        "coded_bytes": coded_bytes,
        "valid_bytes": int(valid_bytes.sum()),
        "ratio": float(valid_bytes.sum() / file_bytes),
        "cube_ratio": cube_bytes / file_bytes,
        "source_bytes": source_bytes,
        "saving": (source_bytes or cube_bytes) / file_bytes,
        "mse_over_noise": median("mse_over_noise"),
        "predicted_error": median("predicted_error"),
        "max_error": float(measures["max_error"][live].max(initial=0)),
        "filtered_bands": int(np.count_nonzero(filtered)),
        **table.summary,
        "history": "\n".join(contents.metadata.history),
        "warnings": [str(message) for message in _listed(record, "warnings")],
        "checksums": "damaged" if damage else "intact" if checked else "not checked",
        "damage": damage,
        "sha256": record.get("sha256"),
        "sources": _listed(record, "sources"),
        "options": contents.settings,
        "written_by": record.get("written_by"),
    }
    headline = judge(table)[0]
    table.summary |= {
        "cost": cost_of(table),
        "verdict": headline.tone,
        "finding": headline.claim,
        "remedy": headline.remedy,
    }
    return table


def _coding_columns(
    contents: Contents, live: np.ndarray, valid_bytes: np.ndarray
) -> dict[str, np.ndarray]:
    measures = contents.measures
    unchanged = live & (measures["mse"] == 0)  # which holds whether or not the noise is known
    return {
        "qs": np.where(live, measures["qs"], np.nan),
        **_size_columns(contents, live, valid_bytes),
        "mse_over_noise": np.where(unchanged, 0, measures["mse"] / measures["noise_variance"]),
        "predicted_error": np.where(unchanged, FILTERED_BELOW, measures["predicted_error"]),
    }


def _size_columns(
    contents: Contents, live: np.ndarray, valid_bytes: np.ndarray
) -> dict[str, np.ndarray]:
    """Each band's own bytes where they are known, and else those of the stream that it shares."""
    stream_bytes, bits = contents.sizes.sum(0, dtype=np.int64), np.full(len(live), np.nan)
    own = contents.measures.get("bytes", np.full(len(live), np.nan))  # the encoder's count
    if contents.plan.group_size == 1:
        own = stream_bytes[1:]
    if np.isfinite(own).all():
        shared = (stream_bytes.sum() - own.sum()) * live / max(live.sum(), 1)
        counts = contents.measures["valid_samples"]
        bits = np.where(counts > 0, 8 * (own + shared) / counts, 0)
    else:
        groups = np.arange(len(live)) // contents.plan.group_size
        own, valid_bytes = stream_bytes[1:][groups], np.bincount(groups, valid_bytes)[groups]
    ratio = np.where(live, valid_bytes / np.maximum(own, 1), np.nan)
    return {"bytes": own.astype(np.int64), "ratio": ratio, "bits_per_sample": bits}


def _source_bytes(record: dict[str, Any]) -> int | None:
    """The source's size on disk. None for an array, and where an older file does not say."""
    sources = _listed(record, "sources")
    sizes = [_size_in(file) for file in sources]
    is_lone = len(sizes) == 1 and sizes[0]
    is_packed = is_lone and str(sources[0].get("name")).lower().endswith(ARCHIVES)
    if not is_packed and (product := _size_in(record.get("product"))):  # it counts files unpacked
        return product
    return None if None in sizes else sum(filter(None, sizes)) or None


def _size_in(entry: Any) -> int | None:
    size = entry.get("bytes") if isinstance(entry, dict) else None
    return size if isinstance(size, int) and 0 <= size < 1 << 63 else None


def _listed(record: dict[str, Any], key: str) -> list:
    return value if isinstance(value := record.get(key), list) else []
