"""Compare indicators on all the standard problems, in one table and one report."""

from collections.abc import Callable, Sequence
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
from mpi4py import MPI

from ..adapt.indicators import UNIFORM, read_indicator
from ..adapt.plan import Plan
from ..cases.case import Case
from ..cases.loading import load_case
from ..output import files
from ..output.claims import claimed
from ..runtime.errors import InputError
from ..runtime.keys import Overrides
from ..runtime.parallel import on_first_rank
from .comparison import REPORT, compare
from .tables import aligned, as_csv

STANDARD = (
    "nist-corner", "nist-kellogg", "nist-peak", "nist-wave-front", "boundary-layer",
    "eriksson-johnson", "smith-hutton", "hemker", "interior-layer", "rotating-flow",
)  # fmt: skip
CSV = "survey.csv"
CASES = "cases"
HEADINGS = "Error over that of the best indicator, at equal unknowns", "Estimate over error"
LATE = 4  # the cycles that count have at least the last one's unknowns over this

Curves = dict[str, dict[str, list[dict[str, Any]]]]  # the rows, by case and by indicator


def survey(
    indicators: Sequence[str],
    names: Sequence[str],
    output: Path | None,
    overrides: Overrides,
    overwrite: bool,
    say: Callable[[str], None],
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> None:
    """`names` are the cases, which must be steady."""
    cases = [load_case(name.strip(), overrides) for name in names]
    if len({case.name for case in cases}) < len(cases):
        raise InputError("--cases has two cases of the same name")
    for case in cases:
        if not (case.model.time.steady and case.model.temperature.is_solved):
            raise InputError(f"{case.name} is no steady case with a temperature; use `compare`")
    accepted = [_accepted(case, indicators, say) for case in cases]
    inputs = [path for case in cases for path in case.inputs]
    with claimed(comm, output, "survey", (CSV, REPORT, CASES), overwrite, inputs) as folder:
        _survey(cases, accepted, folder, say, comm)


def _survey(
    cases: list[Case],
    accepted: list[list[Any]],
    folder: Path,
    say: Callable[[str], None],
    comm: MPI.Comm,
) -> None:
    curves: Curves = {}
    for case, chosen in zip(cases, accepted, strict=True):
        say(f"Running {case.name}")
        for row in compare(case, chosen, folder / CASES / case.name, comm=comm):
            curves.setdefault(case.name, {}).setdefault(row["indicator"], []).append(row)
    scores = [score for name, series in curves.items() for score in _scores(name, series)]
    tables = _table(scores, _error), _table(scores, _effectivity)

    def write() -> None:
        files.write_atomically(folder / CSV, as_csv(scores))
        files.write_atomically(folder / REPORT, _page(curves, tables))

    on_first_rank(comm, write)
    for heading, table in zip(HEADINGS, tables, strict=True):
        say(f"\n{heading}\n{aligned(table, 1)}")
    say(f"\nThe report is {folder / REPORT}")


def _accepted(case: Case, indicators: Sequence[str], say: Callable[[str], None]) -> list[Any]:
    """Return the indicators that can run a case, and name the others."""
    found = []
    for indicator in (read_indicator(name, case.reader) for name in indicators if name.strip()):
        try:
            Plan(case.model.given.changed({"adapt.indicator": indicator}))
            found.append(indicator)
        except InputError as error:
            say(f"Left out on {case.name}: {error}")
    if not found:
        raise InputError(f"--indicators names none that can run {case.name}")
    return found


def _scores(case: str, series: dict[str, list[dict[str, Any]]]) -> list[dict[str, Any]]:
    """The error is a geometric mean over late meshes, so that no lucky cycle decides."""
    most = min(rows[-1]["mean_dofs"] for rows in series.values())
    sizes = np.log(np.geomspace(most / LATE, most, 9))
    scores = []
    for indicator, rows in series.items():
        curve = np.log([(row["mean_dofs"], row["gradient_error"] or 1e-300) for row in rows])
        late = [row for row in rows if LATE * row["mean_dofs"] >= rows[-1]["mean_dofs"]]
        ratios = [row["effectivity"] for row in late]
        scores.append(
            {"case": case, "indicator": indicator, "unknowns": round(most / LATE**0.5)}
            | {"gradient_error": np.exp(np.interp(sizes, *curve.T).mean())}
            | {"least_effectivity": min(ratios), "largest_effectivity": max(ratios)}
            | {"wall_seconds": rows[-1]["wall_seconds"]}
        )
    best = min(score["gradient_error"] for score in scores)
    return [score | {"over_best": score["gradient_error"] / best} for score in scores]


def _error(score: dict[str, Any]) -> str:
    return f"{score['over_best']:.2f}"


def _effectivity(score: dict[str, Any]) -> str:
    ends = [
        f"{float(f'{score[end]:.2g}'):g}" for end in ("least_effectivity", "largest_effectivity")
    ]
    return "" if score["indicator"] == UNIFORM else " to ".join(dict.fromkeys(ends))


def _table(scores: list[dict[str, Any]], entry: Callable[[dict[str, Any]], str]) -> list[list[str]]:
    cases, indicators = (list({score[key]: 0 for score in scores}) for key in ("case", "indicator"))
    entries = {(score["case"], score["indicator"]): entry(score) for score in scores}
    body = [[case, *(entries.get((case, name), "") for name in indicators)] for case in cases]
    return [["case", *indicators], *body]


def _page(curves: Curves, tables: Sequence[list[list[str]]]) -> str:
    from . import report  # Matplotlib is slow to import

    notes = (
        "The error is ‖√ε ∇e‖ for every indicator. It is averaged over the meshes that have at least "
        f"1/{LATE} of the last one's unknowns.",
        "The range over the same meshes. Each estimate is held against the error in its own norm, "
        "or without an exact solution against the energy norm.",
    )
    body = "".join(
        f"<h2>{heading}</h2><p>{note}</p>{report.table_of(table)}\n"
        for heading, note, table in zip(HEADINGS, notes, tables, strict=True)
    )
    for title, column in (("Error", "gradient_error"), ("Effectivity", "effectivity")):
        body += f"<h2>{title} against unknowns</h2>{report.panels_of(curves, column)}\n"
    links = (f'<a href="{CASES}/{quote(name)}/{REPORT}">{escape(name)}</a>' for name in curves)
    body += f"<h2>The meshes and the terms of each case</h2><p>{', '.join(links)}</p>"
    return report.document("Indicators on the standard problems", body)
