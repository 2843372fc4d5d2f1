"""Compressing and verifying one scene of a batch, on any thread or process."""

from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hsicompress._batch.scene import Scene, failure_message
from hsicompress._container.cube import open_any
from hsicompress._core.atomic import make_folder
from hsicompress._core.errors import DataError, recording_warnings
from hsicompress._jobs.verify import verify_file
from hsicompress._pipeline.destination import check_spares_cubes
from hsicompress._pipeline.runner import Runner
from hsicompress._report.summary import container_table

KEPT = ("file_bytes", "ratio", "mse_over_noise", "verdict", "finding", "remedy", "cost")


@dataclass(frozen=True)
class Outcome:
    status: str  # compressed, skipped or failed
    message: str = ""
    summary: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class SceneTask:
    scene: Scene
    output: Path
    replaces: bool  # whether a file of that name may go

    def skip(self) -> Outcome | None:
        """Verify an output that is up to date. None if it is damaged, and must be made again."""
        try:
            return self._verified("skipped")
        except DataError:
            return None
        except Exception as error:
            return self.failed(error)

    def compress(self, runner: Runner) -> Outcome:
        try:
            if self.output.exists() and not self.replaces:
                raise DataError(
                    f"{self.output} exists, but is not known to come from this source with these "
                    "options. Pass --overwrite to replace it."
                )
            if self.output.exists():
                check_spares_cubes(self.output, replaces_compressed=True)
            make_folder(self.output.parent)
            with recording_warnings(silent=True):
                self._write(runner)
            return self._verified("compressed")
        except Exception as error:
            return self.failed(error)

    def failed(self, error: Exception) -> Outcome:
        return Outcome("failed", failure_message(self.scene.source, error))

    def _write(self, runner: Runner) -> None:
        scene, request, output = self.scene, self.scene.request, self.output
        reading, ending = (request.variable, request.band_axis), (self.replaces, scene.identity)
        if request.options.whole_product:
            from hsicompress._product.keeping.compress import compress_product

            compress_product(scene.source, output, request.options, *reading, runner, *ending)
            return
        from hsicompress._pipeline.compress import compress_cube

        with closing(open_any(scene.source, *reading)) as cube:
            compress_cube(cube, output, request.options, runner, *ending)

    def _verified(self, status: str) -> Outcome:
        summary = container_table(verify_file(self.output).container).summary
        # Version 1 stored no warnings: those of opening the source are all that is known.
        warnings = summary["warnings"] if summary["format_version"] > 1 else self.scene.warnings
        return Outcome(status, "", {key: summary[key] for key in KEPT}, tuple(warnings))
