"""Each job from its arguments to its table: what the functions and the commands share.

Imports wait until a job needs them. numba, dask and xarray take a second between them.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hsicompress._core.errors import DataError, nothing_left_out, recording_warnings
from hsicompress._core.options import Options, PathName, Restoring, Window

if TYPE_CHECKING:
    from hsicompress._container.reader import Container
    from hsicompress._core.cube import Cube
    from hsicompress._pipeline.runner import Runner
    from hsicompress._product.restoring.restore import Restored
    from hsicompress._report.table import Table


@dataclass(frozen=True)
class Run:
    """How a job runs, which has no bearing on its result."""

    workers: int | None = None
    scheduler: Any = None
    overwrite: bool = False
    quiet: bool = True

    def runner(self) -> AbstractContextManager[Runner]:
        from hsicompress._pipeline.runner import open_runner

        return open_runner(self.workers, self.scheduler, progress=not self.quiet)


def opened(
    source: Any,
    variable: str | None,
    band_axis: int | None,
    storage_options: dict[str, Any] | None = None,
) -> closing[Cube]:
    from hsicompress._container.cube import open_any

    return closing(open_any(source, variable, band_axis, storage_options))


def compress(
    source: Any, path: Path, options: Options, variable: str | None, band_axis: int | None, run: Run
) -> Table:
    with recording_warnings(), run.runner() as runner:
        if options.whole_product:
            from hsicompress._product.keeping.compress import compress_product

            compress_product(source, path, options, variable, band_axis, runner, run.overwrite)
        else:
            from hsicompress._pipeline.snapshot import Snapshot

            snapshot = Snapshot(source)
            with opened(source, variable, band_axis) as cube:
                from hsicompress._pipeline.compress import compress_cube

                compress_cube(cube, path, options, runner, run.overwrite, snapshot=snapshot)
    from hsicompress._container.reader import Container
    from hsicompress._report.summary import container_table

    return container_table(Container(path))


def advise(
    source: Any,
    choices: Sequence[Options],
    variable: str | None,
    band_axis: int | None,
    run: Run,
    outputs: Sequence[Path] = (),
) -> Table:
    """Try these ways to compress. `outputs`, where the table will go, must be no source files."""
    from hsicompress._core.atomic import check_outputs
    from hsicompress._pipeline.advice.trials import advise_on_cube

    with recording_warnings(), run.runner() as runner:
        if not choices[0].whole_product:
            with opened(source, variable, band_axis) as cube:
                check_outputs(outputs, run.overwrite, cube.files)
                return advise_on_cube(cube, choices, runner)
        from hsicompress._pipeline.snapshot import Snapshot
        from hsicompress._product.keeping.compress import packed_product

        packing = choices[0], variable, band_axis, runner, run.overwrite, Snapshot()
        with packed_product(source, outputs, *packing) as (cube, kept):
            return advise_on_cube(cube, choices, runner, kept["attachments"], kept["record"])


def decompress(path: Any, output: Path, restoring: Restoring, run: Run) -> tuple[int, int, int]:
    from hsicompress._pipeline.decompress import decompress_file

    with run.runner() as runner:
        return decompress_file(path, output, restoring, runner, run.overwrite)


def estimate_noise(
    source: Any, options: Options, variable: str | None, band_axis: int | None, run: Run
) -> Table:
    with nothing_left_out(), run.runner() as runner, opened(source, variable, band_axis) as cube:
        from hsicompress._pipeline.study import study_cube
        from hsicompress._report.table import band_table

        study = study_cube(cube, options, runner)
    return band_table(cube.metadata, study.noise.status, study.measures())


def report(source: Any, storage_options: dict[str, Any] | None = None) -> Table:
    return checked_report(source, storage_options)[1]


def checked_report(
    source: Any, storage_options: dict[str, Any] | None = None
) -> tuple[Container, Table]:
    """Open a file and make its report, after checking it for damage if it is local."""
    from hsicompress._container.reader import Container
    from hsicompress._container.sources import is_url
    from hsicompress._jobs.verify import verify_file
    from hsicompress._report.summary import container_table

    container = Container(source, storage_options=storage_options)
    if is_url(source):  # that would fetch all of it
        return container, container_table(container, checked=False)
    try:
        verify_file(source)
    except DataError as error:
        return container, container_table(container, damage=str(error))
    return container, container_table(container)


def compare(
    source: Any,
    other: Any,
    nodata: float | None,
    window: Window | None,
    mask: Any,
    variable: str | None,
    band_axis: int | None,
    run: Run,
) -> Table:
    from hsicompress._pipeline.compare import chosen_area, compare_cubes, open_pair

    with (
        nothing_left_out(),
        run.runner() as runner,
        open_pair(source, other, variable, band_axis) as pair,
    ):
        return compare_cubes(*pair, nodata, chosen_area(pair[0], window, mask), runner)


def simulate(output: Path, lines: int, seed: int, truth: Path | None, overwrite: bool) -> Table:
    from hsicompress._pipeline.simulate import write_scene

    return write_scene(output, lines, seed, truth, overwrite)


def restore_files(
    source: Any,
    folder: PathName,
    salvage: bool,
    storage_options: Mapping[str, Any] | None,
    run: Run,
) -> Restored:
    """Write a whole product's files into a folder; see `restore_product`."""
    from hsicompress._container.reader import Container
    from hsicompress._pipeline.destination import local_output
    from hsicompress._product.restoring.restore import restore_product

    target = local_output(folder)
    container = Container(
        source, whole=not salvage, measured=False, storage_options=storage_options
    )
    with run.runner() as runner:
        return restore_product(container, target, runner, run.overwrite, salvage)


def prepare(run: Run) -> None:
    from hsicompress._pipeline.compiling import compile_everything
    from hsicompress._pipeline.runner import local_runner

    compile_everything(local_runner(run.workers, progress=not run.quiet))
