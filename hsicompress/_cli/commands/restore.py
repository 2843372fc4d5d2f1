"""`hsicompress restore`."""

import time
from collections import Counter
from typing import Any

import click

from hsicompress._cli import flags
from hsicompress._cli.flags import LOG, PATH_OR_URL, run_from
from hsicompress._jobs.jobs import restore_files

_OUTCOMES = {
    "bytes": "byte for byte, checked by SHA-256",
    "values": "with the same values, checked, but compressed anew",
    "lossy": "with the cube's lossy samples",
    "damaged": "with samples lost to damage",
    "unchecked": "incomplete, or failing the check",
}


@click.command()
@click.argument("file", metavar="FILE.h5", type=PATH_OR_URL)
@click.argument("folder", metavar="DIR")
@click.option("--salvage", is_flag=True, help="From a damaged file, write what is intact.")
@flags.storage_options
@flags.running
def restore(
    file: Any, folder: str, salvage: bool, storage_options: dict[str, Any] | None, **given: Any
) -> None:
    """Restore a product's own files.

    FILE.h5 comes from `compress --whole-product`. The files get their own names in DIR.
    """
    start = time.perf_counter()
    written = restore_files(file, folder, salvage, storage_options, run_from(given))
    counts, seconds = Counter(written.values()), time.perf_counter() - start
    total = len(written) - counts[""]
    lines = [f"Restored {total} file{'s' * (total != 1)} into {folder} in {seconds:.1f} s"]
    lines += [f"  {counts[key]} {words}" for key, words in _OUTCOMES.items() if counts[key]]
    LOG.info("\n".join(lines + [f"See {path}" for path, key in written.items() if not key]))
