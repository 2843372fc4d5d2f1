"""Compressing and verifying one scene of a batch, on any thread or process."""

import math
from collections.abc import Iterator
from contextlib import closing, nullcontext
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path, PurePosixPath
from typing import Any

from hsicompress._batch.naming import Claim, tagged_name
from hsicompress._batch.scene import Scene, failure_message
from hsicompress._container.cube import open_any
from hsicompress._container.preamble import NO_IDENTITY
from hsicompress._container.reader import Container
from hsicompress._container.recognition import read_identity
from hsicompress._core.atomic import locked, make_folder
from hsicompress._core.errors import DataError, recording_warnings
from hsicompress._io.files.left_out import listed
from hsicompress._io.files.member_names import shown
from hsicompress._io.files.neighbours import writing_beside_sources
from hsicompress._jobs.verify import verify_file
from hsicompress._pipeline.destination import check_spares_cubes
from hsicompress._pipeline.runner import Runner
from hsicompress._pipeline.snapshot import stamp_of
from hsicompress._product.stored import inexact_lines, read_manifest
from hsicompress._report.summary import container_table

KEPT = ("file_bytes", "ratio", "mse_over_noise", "verdict", "finding", "remedy", "cost")


@dataclass(frozen=True)
class Outcome:
    """What became of a scene."""

    status: str  # compressed, skipped or failed
    message: str = ""
    summary: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    output: Path | None = None


@dataclass(frozen=True)
class SceneTask:
    """A scene and the output that it was given. Another run may be writing into that folder."""

    scene: Scene
    claim: Claim
    overwrite: bool

    def skip(self) -> Outcome | None:
        """Verify an output that is up to date. None if it must be made again."""
        output = self.claim.output
        try:
            with locked(output) if self.claim.is_littered else nullcontext():  # which tidies up
                return self._skipped(output) if stamp_of(output) == self.claim.seen else None
        except Exception as error:
            return self.failed(error)

    def compress(self, runner: Runner) -> Outcome:
        """Write and verify the output, under a further name if another scene has taken its own."""
        try:
            make_folder(self.claim.output.parent)
            outcomes = (self._compress_to(output, runner) for output in self._outputs())
            return next(filter(None, outcomes))
        except Exception as error:
            return self.failed(error)

    def failed(self, error: Exception) -> Outcome:
        return Outcome("failed", failure_message(self.scene.source, error))

    def _outputs(self) -> Iterator[Path]:
        yield self.claim.output
        for attempt in count():
            name = tagged_name(self.scene.stem, self.scene.source, attempt)
            yield self.claim.output.with_name(name)

    def _compress_to(self, output: Path, runner: Runner) -> Outcome | None:
        """None if another run has given this name to another scene."""
        with locked(output):
            found, replaces = stamp_of(output), self.overwrite or self.claim.is_current
            if found and (output, found) != (self.claim.output, self.claim.seen):
                theirs, ours = read_identity(output) or NO_IDENTITY, self.scene.identity
                if theirs.path not in (b"", ours.path) and theirs.source != ours.source:
                    return None
                if theirs.recipe != ours.recipe:
                    raise DataError(
                        f"{output} was written by another run meanwhile, from other bytes or with "
                        "other options, and is left as it is. Run the batch again."
                    )
                if outcome := self._skipped(output):
                    return outcome
                replaces = True
            if found and not replaces:
                raise DataError(
                    f"{output} exists, but is not known to come from this source with these "
                    "options. Pass --overwrite to replace it."
                )
            if found:
                check_spares_cubes(output, replaces_compressed=True)
            is_beside = output.parent.resolve() == self.scene.source.parent.resolve()
            listings = writing_beside_sources() if is_beside else nullcontext()
            with recording_warnings(silent=True), listings:
                self._write(output, bool(found), runner)
            return self._outcome("compressed", output, verify_file(output).container)

    def _skipped(self, output: Path) -> Outcome | None:
        """The outcome for an output with the scene's recipe. None if it must be made again."""
        try:
            container = verify_file(output).container
        except DataError:
            return None
        if self.scene.loose and self._lacks_loose_files(container):
            return None
        if self._lacks_samples(container):
            return None
        return self._outcome("skipped", output, container)

    def _lacks_samples(self, container: Container) -> bool:
        """Whether the release that wrote an output read only a part of the source's cube."""
        held, shape = container.contents.plan.grid.shape, self.scene.cube_shape
        if self.scene.product_files or math.prod(held) >= math.prod(shape):
            return False
        if not self.overwrite:
            raise DataError(
                f"{container.name} holds a cube of the shape {held}, which is all that an earlier "
                f"hsicompress read of {shape}. Pass --overwrite to replace it."
            )
        return True

    def _lacks_loose_files(self, container: Container) -> bool:
        """Whether a product must be made again for its loose files, which are not in its recipe."""
        scene, manifest = self.scene, read_manifest(container)
        kept = {(PurePosixPath(file.name).name, file.sha256): file for file in manifest.files}
        loose = {(path.name, scene.digest(path).hex()) for path in scene.loose or ()}
        if loose <= kept.keys():
            return False
        own = {(path.name, scene.digest(path).hex()) for path in scene.files}
        others = (kept[key] for key in kept.keys() - loose - own)
        gone = sorted(shown(file.name) for file in others if not file.is_member)
        if gone and not self.overwrite:
            raise DataError(
                f"{container.name} holds {listed(gone)}, which the source no longer has as it was. "
                "Pass --overwrite to replace it."
            )
        return True

    def _write(self, output: Path, replaces: bool, runner: Runner) -> None:
        scene, request = self.scene, self.scene.request
        scene.snapshot.watch_path(scene.source)
        scene.forget_release2()
        ending = runner, replaces, scene.identity, scene.snapshot
        if request.options.whole_product:
            from hsicompress._product.keeping.compress import compress_product

            compress_product(
                scene.source,
                output,
                request.options,
                request.variable,
                request.band_axis,
                *ending,
                scene.loose,
            )
            return
        from hsicompress._pipeline.compress import compress_cube

        with closing(open_any(scene.source, request.variable, request.band_axis)) as cube:
            compress_cube(cube, output, request.options, *ending)

    def _outcome(self, status: str, output: Path, container: Container) -> Outcome:
        summary, lines = container_table(container).summary, []
        if self.scene.loose:
            lines.append(f"Also keeps {listed(shown(str(path)) for path in self.scene.loose)}.")
        if "product" in container.contents.record:
            lines += inexact_lines(read_manifest(container))
        # Version 1 stored no warnings: those of opening the source are all that is known.
        warnings = summary["warnings"] if summary["format_version"] > 1 else self.scene.warnings
        kept = {key: summary[key] for key in KEPT}
        return Outcome(status, " ".join(lines), kept, tuple(warnings), output)
