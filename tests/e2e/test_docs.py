"""What holds for every page: its links lead somewhere, its commands exist, its tables are brief."""

import re
from functools import cache

import pytest

from harness import ROOT, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SOURCES = ("clients", "config", "core", "daemon", "include", "storage", "systemd", "tests")
SOURCE_ENDINGS = {".c", ".h", ".py", ".java", ".md", ".toml", ".yaml", ".service", ".example", ".5"}
MAX_CELL_CHARACTERS = 160
MAX_CELL_SENTENCES = 2

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def prose(page):
    return re.sub(r"^ *```.*?^ *```", "", page.read_text(), flags=re.DOTALL | re.MULTILINE)


def as_shown(markdown):
    return re.sub(r"[`*]", "", re.sub(r"\[([^]]*)\]\([^)]*\)", r"\1", markdown)).strip()


@cache
def anchors(page):
    """GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", as_shown(text).lower()).replace(" ", "-") for text in headings}


def leads_somewhere(link, origin):
    name, _, anchor = link.partition("#")
    target = origin.parent / name if name else origin
    return target.exists() and (not anchor or anchor in anchors(target))


def relative_links(page):
    return [link for link in re.findall(r"\]\(([^)\s]+)\)", prose(page)) if "://" not in link]


@each_page
def test_links_lead_somewhere(page):
    assert [link for link in relative_links(page) if not leads_somewhere(link, page)] == []


def test_the_readme_links_every_page():
    readme, *others = PAGES
    linked = {ROOT / link.partition("#")[0] for link in relative_links(readme)}
    assert [page.name for page in others if page not in linked] == []


def test_the_pages_that_the_sources_name_exist():
    named = {
        (link, str(path.relative_to(ROOT)))
        for folder in SOURCES
        for path in (ROOT / folder).rglob("*")
        if path.suffix in SOURCE_ENDINGS and path.is_file()
        for link in re.findall(r"\bdocs/[\w-]+\.md(?:#[\w-]+)?", path.read_text(errors="replace"))
    }
    assert named
    assert {(link, path) for link, path in named if not leads_somewhere(link, PAGES[0])} == set()


@cache
def options_of(command):
    return set(re.findall(r"--[a-z-]+", run(command, "--help").out))


@each_page
def test_commands_have_the_options_shown(page):
    """Of a command that starts a line of code, or that stands in backticks."""
    pattern = r"(?:^ {4,}|^\$ |`|^(?=.* --))deltawarden ([a-z][a-z-]*)\b([^`#|;&\n]*)"
    for command, rest in re.findall(pattern, page.read_text(), re.MULTILINE):
        assert set(re.findall(r" (--[a-z-]+)", rest)) <= options_of(command), command + rest


@each_page
def test_no_table_cell_holds_a_paragraph(page):
    rows = re.findall(r"^ *\|(.*)\|$", prose(page), re.MULTILINE)
    cells = [as_shown(cell) for row in rows for cell in row.split(" | ")]
    assert [
        cell
        for cell in cells
        if len(cell) > MAX_CELL_CHARACTERS or len(re.split(r"\w\. ", cell)) > MAX_CELL_SENTENCES
    ] == []
