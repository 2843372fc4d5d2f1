"""The manual's links, and the code's mentions of its pages, lead somewhere."""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGES = [*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md")]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def links(page):
    """Each local link of a page, as a path and an anchor."""
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose(page)):
        yield (page.parent / target).resolve() if target else page, anchor


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_to_files_and_headings():
    broken = [
        f"{page.relative_to(ROOT)}: {target.name}#{anchor}"
        for page in PAGES
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert not broken


def test_the_readme_lists_every_page_of_the_manual():
    manual = {page for page in (ROOT / "docs").rglob("*.md") if page.parent.name != "format"}
    assert not manual - {target for target, _ in links(ROOT / "README.md")}


def test_every_picture_is_shown():
    shown = {target for page in PAGES for target, _ in links(page)}
    assert not set((ROOT / "docs" / "img").iterdir()) - shown


def test_pages_that_the_code_names_exist():
    missing = [
        f"{source.relative_to(ROOT)}: {name}"
        for folder in ("hsicompress", "scripts", "examples")
        for source in (ROOT / folder).rglob("*.py")
        for name in re.findall(r'docs(?:/|" / ")([\w/-]+\.md)', source.read_text(encoding="utf-8"))
        if not (ROOT / "docs" / name).exists()
    ]
    assert not missing
