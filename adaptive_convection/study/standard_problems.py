"""Compare indicators on all the standard problems, in one table and one report."""

from collections.abc import Callable, Sequence
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

from mpi4py import MPI

from ..adapt.indicators import UNIFORM, read_indicator
from ..adapt.plan import Plan
from ..cases.case import Case
from ..laboratory.indicators import ProblemIndicator
from ..laboratory.problem import Problem
from ..output import files
from ..output.claims import claimed
from ..runtime.errors import InputError
from ..runtime.keys import Overrides
from ..runtime.parallel import on_first_rank
from .comparison import REPORT, Comparison, carried_out, planned, read_subject
from .ranking import LATE, Series, late_errors, over_best, shown
from .tables import aligned, as_csv

STANDARD = (
    "nist-corner", "nist-kellogg", "nist-peak", "nist-wave-front", "boundary-layer",
    "eriksson-johnson", "smith-hutton", "hemker", "interior-layer", "rotating-flow",
)  # fmt: skip
CSV = "survey.csv"
CASES = "cases"
HEADINGS = (
    "Error over that of the best indicator, at equal unknowns",
    "Error over that of the best indicator, at equal time",
    "Estimate over error",
)

Curves = dict[str, Series]  # by case


def survey(
    cases: Sequence[Any] = STANDARD,
    indicators: Sequence[Any] = ("residual", "kelly", "uniform"),
    output: str | Path | None = None,
    overrides: Overrides | None = None,
    *,
    rank_by: Any = None,
    overwrite: bool = False,
    say: Callable[[str], None] = lambda _: None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> list[dict[str, Any]]:
    """Run `compare` on several steady cases or problems. Write `survey.csv` and one `report.html`.

    Args:
        cases: Anything that `compare` takes. By default, they are the ten standard problems.
        indicators: As for `compare`. One that cannot run a case is left out there.
        output: The folder. By default, it is a new one in `results`.
        overrides: Values for dotted keys, for all cases.
        rank_by: As for `compare`.
        overwrite: Whether to replace earlier results in the folder.
        say: It is called with each line of progress.
        comm: The ranks to run on.

    Returns:
        The rows of `survey.csv`, one for each case and indicator.

    Example:
        >>> import adaptive_convection as ac
        >>> small = {"adapt.max_cells": 200}
        >>> scores = ac.survey(["boundary-layer"], ["residual", "kelly"], "out", small)
        >>> min(score["over_best"] for score in scores)
        1.0
    """
    names = [each.strip() if isinstance(each, str) else each for each in cases]
    subjects = [read_subject(each, overrides) for each in names]
    if len({subject.name for subject in subjects}) < len(subjects):
        raise InputError("--cases has two cases of the same name")
    for case in (each for each in subjects if isinstance(each, Case)):
        if not (case.model.time.steady and case.model.temperature.is_solved):
            raise InputError(f"{case.name} is no steady case with a temperature; use `compare`")
    comparisons = [
        planned(subject, _accepted(subject, indicators, say), overrides, rank_by, comm)
        for subject in subjects
    ]
    inputs = [path for comparison in comparisons for path in comparison.inputs]
    with claimed(comm, output, "survey", (CSV, REPORT, CASES), overwrite, inputs) as folder:
        return _survey(comparisons, folder, say, comm)


def _survey(
    comparisons: list[Comparison], folder: Path, say: Callable[[str], None], comm: MPI.Comm
) -> list[dict[str, Any]]:
    curves: Curves = {}
    scores = []
    for comparison in comparisons:
        name = comparison.name
        say(f"Running {name}")
        series = curves[name] = {}
        for row in carried_out(comparison, folder / CASES / name, False, lambda _: None):
            ranked = {"ranked": abs(row[comparison.column])}
            series.setdefault(row["indicator"], []).append(row | ranked)
        scores += _scores(name, series, comparison.column)
    tables = [
        _table(scores, lambda score: shown(score["over_best"])),
        _table(scores, lambda score: shown(score["over_best_in_time"])),
        _table(scores, _effectivity),
    ]
    columns = list(dict.fromkeys(comparison.column for comparison in comparisons))

    def write() -> None:
        files.write_atomically(folder / CSV, as_csv(scores))
        files.write_atomically(folder / REPORT, _page(curves, tables, columns))

    on_first_rank(comm, write)
    for heading, table in zip(HEADINGS, tables, strict=True):
        say(f"\n{heading}\n{aligned(table, 1)}")
    say(f"\nThe report is {folder / REPORT}")
    return scores


def _accepted(
    subject: Case | Problem, indicators: Sequence[Any], say: Callable[[str], None]
) -> list[Any]:
    """Return the indicators that can run a case, and name the others."""
    found = []
    for given in (each for each in indicators if not isinstance(each, str) or each.strip()):
        indicator = read_indicator(given, subject.reader) if isinstance(subject, Case) else given
        try:
            if isinstance(subject, Case):
                Plan(subject.model.given.changed({"adapt.indicator": indicator}))
            else:
                ProblemIndicator.read(indicator, subject)
            found.append(indicator)
        except InputError as error:
            say(f"Left out on {subject.name}: {error}")
    if not found:
        raise InputError(f"--indicators names none that can run {subject.name}")
    return found


def _scores(case: str, series: Series, column: str) -> list[dict[str, Any]]:
    most = min(rows[-1]["mean_dofs"] for rows in series.values())
    errors = late_errors(series, column, "mean_dofs")
    by_size, by_time = (over_best(series, column, along) for along in ("mean_dofs", "wall_seconds"))
    scores = []
    for indicator, rows in series.items():
        late = [row for row in rows if LATE * row["mean_dofs"] >= rows[-1]["mean_dofs"]]
        ratios = [row["effectivity"] for row in late]
        scores.append(
            {"case": case, "indicator": indicator, "unknowns": round(most / LATE**0.5)}
            | {column: errors[indicator]}
            | {"least_effectivity": min(ratios), "largest_effectivity": max(ratios)}
            | {"wall_seconds": rows[-1]["wall_seconds"]}
            | {"over_best": by_size[indicator], "over_best_in_time": by_time[indicator]}
        )
    return scores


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


def _page(curves: Curves, tables: Sequence[list[list[str]]], columns: Sequence[str]) -> str:
    from . import report  # Matplotlib is slow to import

    error = " or ".join(report.LABELS[column] for column in columns)
    notes = (
        f"For every indicator, this is the {error}. It is averaged over the meshes that have at least "
        f"1/{LATE} of the last one's unknowns.",
        "The same, over the time that all indicators have run for.",
        "The range over the late meshes. Each estimate is held against the error in its own norm, "
        "or without an exact solution against the energy norm.",
    )
    body = "".join(
        f"<h2>{heading}</h2><p>{note}</p>{report.table_of(table)}\n"
        for heading, note, table in zip(HEADINGS, notes, tables, strict=True)
    )
    pictures = {
        "Error against unknowns": ("ranked", "mean_dofs", error),
        "Error against time": ("ranked", "wall_seconds", error),
        "Effectivity against unknowns": ("effectivity", "mean_dofs", report.LABELS["effectivity"]),
    }
    for title, axes in pictures.items():
        body += f"<h2>{title}</h2>{report.panels_of(curves, *axes)}\n"
    links = (f'<a href="{CASES}/{quote(name)}/{REPORT}">{escape(name)}</a>' for name in curves)
    body += f"<h2>The meshes and the terms of each case</h2><p>{', '.join(links)}</p>"
    return report.document("A survey of indicators", body)
