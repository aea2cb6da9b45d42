"""The manual's links and names, held against what exists."""

import re
from concurrent.futures import ThreadPoolExecutor

import pytest

import app.server  # noqa: F401  (it imports every table)
from app.core.errors import Refusal
from app.proof.events import EVENTS
from app.storage.tables import metadata
from tests.pictures import IMAGES, find_chromium, take_pictures
from tests.support.service import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)


def named_in(page):
    return set(re.findall(r"`([^`]+)`", prose(ROOT / "docs" / page)))


def anchors(page):
    headings = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", re.sub(r"`[^`\n]+`", "", prose(page))):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            yield link


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_relative_link_resolves(page):
    assert list(broken_links(page)) == []


def test_a_missing_page_or_heading_is_noticed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# It's here\n[a](#its-here) [b](page.md#gone) [c](gone.md)\n")
    assert list(broken_links(page)) == ["page.md#gone", "gone.md"]


def test_the_walk_that_the_pictures_show_still_works(sqlite, need, tmp_path):
    need(find_chromium(), "Chromium")
    folder = tmp_path / "images"
    with ThreadPoolExecutor(1) as own_event_loop:
        own_event_loop.submit(take_pictures, sqlite, folder).result()
    assert {file.name for file in folder.iterdir()} == {file.name for file in IMAGES.iterdir()}


def test_the_api_page_names_every_error_code_with_its_status():
    rows = re.findall(r"^\| (\d{3}) \| `(\w+)`", prose(ROOT / "docs/api.md"), re.MULTILINE)
    assert set(rows) == {(str(refusal.status), refusal.code) for refusal in Refusal.__subclasses__()}


def test_the_formats_page_names_every_event():
    assert set(EVENTS) - named_in("formats.md") == set()


def test_the_formats_page_names_every_table_and_says_which_are_authenticated():
    section = prose(ROOT / "docs/formats.md").partition("### Tables")[2].partition("###")[0]
    rows = re.findall(r"^\| (`.+?`) \|([AM ]+)\|", section, re.MULTILINE)
    said = {name: "M" in marks for names, marks in rows for name in re.findall(r"\w+", names)}
    assert said == {name: "mac" in table.c for name, table in metadata.tables.items()}


def test_the_architecture_page_names_every_package():
    packages = {f"{path.parent.name}/" for path in (ROOT / "app").glob("*/__init__.py")}
    assert packages - named_in("architecture.md") == set()


def test_the_readme_lists_every_page():
    listed = re.findall(r"\| \[.+?\]\(docs/(\S+?\.md)\) \|", prose(ROOT / "README.md"))
    assert sorted(listed) == [page.name for page in PAGES[1:]]
