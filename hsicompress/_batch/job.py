"""Running a batch: find the scenes, name their outputs, compress them, and build the table."""

import logging
import threading
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hsicompress._batch.discovery import Search
from hsicompress._batch.naming import Claim, claim_outputs
from hsicompress._batch.processes import compress_side_by_side
from hsicompress._batch.scene import Request, Scene, about, real_path
from hsicompress._batch.task import Outcome, SceneTask
from hsicompress._core.atomic import make_folder
from hsicompress._core.errors import DataError, UsageError, warn
from hsicompress._jobs.jobs import Run
from hsicompress._pipeline.runner import Runner
from hsicompress._report.table import Table

COLUMNS = {  # with the value for a row to which one does not apply
    **dict.fromkeys(("input", "output", "status"), ""),
    **dict.fromkeys(("file_bytes", "ratio", "mse_over_noise"), np.nan),
    **dict.fromkeys(("message", "verdict", "finding", "remedy", "warnings"), ""),
    **dict.fromkeys(("source_bytes", "saving"), np.nan),
    "cost": "",
}
VERDICTS = ("good", "caution", "bad")
STATUSES = ("compressed", "skipped", "failed")
SMALL_BYTES = 64 << 20  # a cube under this has too few tiles to keep the cores busy
LOG = logging.getLogger("hsicompress")


def run_batch(
    sources: Sequence[Path], folder: Path, request: Request, run: Run, recursive: bool
) -> Table:
    if not sources:
        raise UsageError("there is nothing to compress. Give at least one input.")
    with run.runner() as runner:
        make_folder(folder)
        search = Search(request, folder, runner)
        scenes = _surveyed(sources, search, recursive)
        firsts = _first_names(scenes)
        batch = _Batch([scene for scene in scenes if firsts[scene] is scene], runner)
        batch.run(run.overwrite)
    rows = [batch.row(scene, firsts[scene]) for scene in scenes]
    columns = {
        name: np.array([blank if row.get(name) is None else row[name] for row in rows])
        for name, blank in COLUMNS.items()
    }
    outputs = {row["output"]: row for row in rows if row["output"]}.values()
    left_out = search.left_out(scenes, batch.written()).items()
    before, after = (sum(row[name] for row in outputs) for name in ("source_bytes", "file_bytes"))
    summary = {
        "scenes": len(rows),
        **{status: sum(row["status"] == status for row in rows) for status in STATUSES},
        **{word: sum(row.get("verdict") == word for row in rows) for word in VERDICTS},
        "source_bytes": before,
        "file_bytes": after,
        "saving": before / after if after else None,
        "passed_over": [{"path": str(path), "reason": reason} for path, reason in left_out],
    }
    return Table(columns, summary)


def _surveyed(sources: Sequence[Path], search: Search, recursive: bool) -> list[Scene]:
    """Find and open a scene for each distinct path, in the order given."""
    scenes: dict[Path, Scene] = {}
    named = []
    for source in sources:
        found = [Scene(search.request, source, search.out_dir, real_path(source).stem)]
        if not (recursive and source.is_dir()):
            named += found
        elif products := search.scenes_in(source):
            found = products
        else:
            found[0].failure = f"there is no cube in {source} or below it. Check the name."
        for scene in found:
            scenes.setdefault(real_path(scene.source), scene)
    search.survey("opening", [s for s in named if scenes[real_path(s.source)] is s])
    return list(scenes.values())


def _first_names(scenes: list[Scene]) -> dict[Scene, Scene]:
    """Map each scene to the first with the same files, as a header and its data file have."""
    by_files: dict[frozenset[Path], Scene] = {}
    firsts = {}
    for scene in scenes:
        firsts[scene] = scene if scene.failure else by_files.setdefault(scene.real_files, scene)
        if firsts[scene] is not scene:
            firsts[scene].other_names.append(scene.source)
    return firsts


class _Batch:
    """The distinct scenes of a batch, their outputs, and what became of each."""

    def __init__(self, scenes: list[Scene], runner: Runner) -> None:
        self.scenes, self.runner = scenes, runner
        self.claims: dict[Scene, Claim] = claim_outputs(scenes, runner)
        self.outcomes: dict[Scene, Outcome] = {}
        self._total = len(scenes) - sum(bool(claim.same_as) for claim in self.claims.values())
        self._lock = threading.Lock()

    def run(self, overwrite: bool) -> None:
        tasks = self._tasks(overwrite)
        current = [task for task in tasks if task.claim.is_current]
        self.runner.map("verifying", self._skip, current)
        left = [task for task in tasks if task.scene not in self.outcomes]
        small = [task for task in left if task.scene.cube_bytes < SMALL_BYTES]
        compress_side_by_side(small, self.runner, lambda task, end: self._finish(task.scene, end))
        for task in left:
            if task.scene not in self.outcomes:
                self._finish(task.scene, task.compress(self.runner))

    def _tasks(self, overwrite: bool) -> list[SceneTask]:
        inputs = {real_path(scene.source) for scene in self.scenes}
        inputs.update(*(scene.real_files for scene in self.scenes))
        tasks = []
        for scene in self.scenes:
            if not (claim := self.claims.get(scene)):
                self._finish(scene, Outcome("failed", scene.failure))
            elif not claim.same_as:
                task = SceneTask(scene, claim, overwrite)
                if real_path(claim.output) not in inputs:
                    tasks.append(task)
                    continue
                cause = f"{claim.output} is an input and is never written over."
                self._finish(scene, task.failed(DataError(f"{cause} Give another --out-dir.")))
        return tasks

    def _skip(self, task: SceneTask) -> None:
        if outcome := task.skip():
            self._finish(task.scene, outcome)

    def _finish(self, scene: Scene, outcome: Outcome) -> None:
        with self._lock:
            try:
                for message in outcome.warnings:
                    warn(about(scene.source, message))
            except Warning as error:  # the user's filters make it one
                outcome = Outcome("failed", str(error))
            self.outcomes[scene] = outcome
            LOG.info(
                "[%d/%d] %s: %s", len(self.outcomes), self._total, scene.source, outcome.status
            )

    def written(self) -> list[Scene]:
        """The scenes that have an output of their own."""
        return [scene for scene, outcome in self.outcomes.items() if outcome.output]

    def row(self, scene: Scene, first: Scene) -> dict[str, Any]:
        claim = self.claims.get(first)
        worker = claim.same_as if claim and claim.same_as else first
        outcome = self.outcomes[worker]
        if worker is not scene and outcome.status != "failed":
            outcome = replace(
                outcome, status="skipped", message=f"the same scene as {worker.source}"
            )
        row: dict[str, Any] = {"input": str(scene.source), "output": "", "status": outcome.status}
        row |= {"message": outcome.message, "warnings": "\n".join(outcome.warnings)}
        if not claim or outcome.status == "failed":
            return row
        row |= outcome.summary | {"output": str(outcome.output), "source_bytes": first.source_bytes}
        return row | {"saving": row["source_bytes"] / row["file_bytes"]}
