"""Putting measured figures into the pages under docs/."""

from collections.abc import Iterable, Sequence
from pathlib import Path


def rewrite(page: Path, name: str, text: str) -> None:
    """Replace what lies between `<!-- name -->` and `<!-- /name -->`."""
    opening, closing = f"<!-- {name} -->", f"<!-- /{name} -->"
    content = page.read_text(encoding="utf-8")
    before, _, rest = content.partition(opening)
    if content.count(opening) != 1 or rest.count(closing) != 1:
        raise ValueError(f"{page} must hold {opening} and then {closing}, once each.")
    after = rest.partition(closing)[2]
    page.write_text(f"{before}{opening}\n\n{text.strip()}\n\n{closing}{after}", encoding="utf-8")


def markdown_table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """Cells are shown as `str` gives them. A column of figures is aligned to the right."""
    cells = [[str(cell).replace("|", r"\|") for cell in row] for row in (header, *rows)]
    columns = zip(*cells, strict=True)
    rule = ["--:" if all(map(_is_figure, column[1:])) else "---" for column in columns]
    return "\n".join(f"| {' | '.join(row)} |" for row in (cells[0], rule, *cells[1:]))


def _is_figure(cell: str) -> bool:
    return not cell or cell.lstrip("*+-−")[:1].isdigit()
