"""The manual is current, its links lead somewhere, and its commands print what it shows."""

import re
import runpy
import subprocess
import sys

import jupytext
import pytest

from manual import agree, follow
from support import ROOT

DOCS = ROOT / "docs"
TUTORIALS = [
    pytest.param(f"docs/tutorials/{page.name}", marks=pytest.mark.verify)
    for page in sorted(DOCS.glob("tutorials/*.md"))
    if page.stem not in ("python", "own-equation")
]
SENSITIVITIES = pytest.param("docs/sensitivities.md", marks=pytest.mark.verify)


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", ["README.md", *TUTORIALS, SENSITIVITIES])
def test_a_page_word_for_word(page, tmp_path):
    follow(page)
    assert list(tmp_path.rglob("summary.json"))


def test_the_python_tutorial(tmp_path):
    names = follow("docs/tutorials/python.md")
    assert names["later"].time == names["simulation"].time > 0
    assert (tmp_path / "speed.png").stat().st_size > 10_000


@pytest.mark.verify
def test_the_tutorial_of_an_own_equation(tmp_path):
    assert follow("docs/any-equation.md")["result"].is_met
    assert follow("docs/tutorials/own-equation.md")["result"].is_met
    assert "flux_jumps" in (tmp_path / "jumps" / "report.html").read_text()


def test_the_notebook_has_the_tutorial_s_cells():
    page, notebook = (
        jupytext.read(DOCS / "tutorials" / f"python.{end}") for end in ("md", "ipynb")
    )
    assert [c.source for c in page.cells] == [c.source for c in notebook.cells], "run make docs"


def test_a_wrong_number_or_word_in_the_manual_is_noticed():
    assert agree("Nu 4.88 on 1,000 cells …", "Nu  4.884 on 990 cells in 3 s")
    assert not agree("Nu 4.88", "Nu 5.88") and not agree("Nu 4.88", "Ra 4.88")


def test_the_site_builds_with_no_broken_link_and_needs_no_network(tmp_path):
    command = [sys.executable, "-m", "sphinx", "--quiet", "--fail-on-warning", DOCS, "site"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "<mfrac>" in (tmp_path / "site" / "estimator.html").read_text()
    assert not [page for page in tmp_path.rglob("*.html") if 'src="http' in page.read_text()]


def test_no_bar_in_a_table_s_text_cuts_its_row_short():
    text = "\n".join(page.read_text() for page in [ROOT / "README.md", *DOCS.rglob("*.md")])
    tables = re.findall(r"(?:^ *\|.*\n)+", text, re.MULTILINE)
    assert tables
    for table in tables:
        assert len({len(re.findall(r"(?<!\\)\|", row)) for row in table.splitlines()}) == 1, table


def test_the_python_reference_is_current():
    tool = runpy.run_path(DOCS / "tools" / "interface.py")
    for page, package in tool["PAGES"].items():
        assert (DOCS / page).read_text().endswith(tool["reference"](package)), "run make docs"


def test_a_table_takes_its_measured_rows_and_keeps_the_others():
    tool = runpy.run_path(DOCS / "tools" / "tables.py")
    head = "<!-- rows: one -->\n\n| Case | A | B |\n|---|---|---|\n"
    page = f"{head}| x | 1 | 2 |\n| y | 3 | 4 |\n\nText\n"
    records = [["one", "z", "5", None], ["one", "x", None, "6"], ["other", "y", "7", "8"]]
    assert (
        tool["filled"](page, records)
        == f"{head}| x | 1 | 6 |\n| y | 3 | 4 |\n| z | 5 |  |\n\nText\n"
    )
    assert list(tool["unmeasured"](page, records)) == ["one: y"]


def test_each_table_of_figures_has_a_run_that_fills_it():
    pages = "".join(page.read_text() for page in DOCS.glob("*.md"))
    sources = [*(ROOT / "tests").rglob("test_*.py"), *(ROOT / "benchmarks").glob("*.py")]
    code = "".join(source.read_text() for source in sources)
    calls = r'\b(?:tabulate|against|among|row|_on_curves)\(\s*"([\w-]+)"'
    assert set(re.findall(r"<!-- rows: ([\w-]+) -->", pages)) == set(re.findall(calls, code))


def test_the_gallery_has_every_case_with_its_cost():
    gallery = (DOCS / "gallery.md").read_text()
    cases = (ROOT / "adaptive_convection" / "cases" / "builtin").glob("*.toml")
    assert [case.stem for case in cases if f" run {case.stem}` takes " not in gallery] == []
