"""A batch as one HTML page: how it went as a whole, and then each scene, the worst first."""

from collections import Counter
from typing import Any

from hsicompress._core.version import VERSION
from hsicompress._report.pages.templating import assets, environment
from hsicompress._report.table import Table

LABELS = {"failed": "Failed", "bad": "Bad", "caution": "Caution", "good": "Good"}  # worst first


def render_batch_page(table: Table, folder: str) -> str:
    rows = [row | {"grade": row["verdict"] or "failed"} for row in table.rows()]
    rows.sort(key=lambda row: (list(LABELS).index(row["grade"]), not row["warnings"]))
    grades = Counter(row["grade"] for row in rows)
    template = environment().get_template("batch.html")
    return template.render(
        folder=folder,
        version=VERSION,
        summary=table.summary,
        rows=rows,
        labels=LABELS,
        grades=grades,
        **_headline(grades, len(rows), sum(bool(row["warnings"]) for row in rows)),
        **assets(),
    )


def _headline(grades: Counter, total: int, warned: int) -> dict[str, Any]:
    def of_all(count: int) -> str:
        return f"{count} of {total} scenes" if total > 1 else "The scene"

    if grades["failed"]:
        advice = "A scene that failed has no new output. Keep its original."
        return {"tone": "bad", "claim": f"{of_all(grades['failed'])} failed", "advice": advice}
    advice = "Read their findings and warnings before you delete the originals."
    if grades["bad"]:
        return {"tone": "bad", "claim": f"{of_all(grades['bad'])} lost detail", "advice": advice}
    if grades["caution"]:
        claim = f"{of_all(grades['caution'])} got a caution"
        return {"tone": "caution", "claim": claim, "advice": advice}
    if warned:
        return {"tone": "caution", "claim": f"{of_all(warned)} gave warnings", "advice": advice}
    advice = "Each output was checked against its checksums. Its row says what its mode cost."
    return {"tone": "good", "claim": "Every scene is compressed and judged good", "advice": advice}
