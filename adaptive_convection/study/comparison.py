"""Run one case or problem under several indicators and strategies, and report the true errors."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..cases.case import Case
from ..cases.loading import as_case
from ..laboratory.problem import Problem
from ..model.model import Model
from ..output import files
from ..output.claims import claimed
from ..runtime.errors import InputError, quoted
from ..runtime.keys import Overrides
from ..runtime.parallel import on_first_rank
from ..runtime.registry import imported, is_users
from . import tables
from .model_runs import ModelComparison
from .own_problems import ProblemComparison
from .ranking import ranking_table
from .samples import Sample

CSV = "comparison.csv"
REPORT = "report.html"

Comparison = ModelComparison | ProblemComparison


def compare(
    case: str | Path | Model | Case | Problem,
    indicators: Sequence[Any] = ("residual", "kelly", "uniform"),
    output: str | Path | None = None,
    overrides: Overrides | None = None,
    *,
    rank_by: Any = None,
    overwrite: bool = False,
    say: Callable[[str], None] = lambda _: None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> list[dict[str, Any]]:
    """Run a model or a `Problem` under several indicators. Write `comparison.csv` and `report.html`.

    Args:
        case: The name of a built-in case, a case file, a `Model`, or a `Problem`.
        indicators: Their names, or your own `Indicator` objects. A `Problem` takes the same
            indicators as `solve_adaptively`.
        output: The folder. By default, it is a new one in `results`.
        overrides: Values for dotted keys. None restores a default.
        rank_by: The error that ranks the indicators: "gradient", "norm", "l2" or "goal". For a
            `Problem`, it may be a function like its `norm`. The default is "gradient" for a model,
            and "norm" for a `Problem`.
        overwrite: Whether to replace earlier results in the folder.
        say: It is called with each line of progress.
        comm: The ranks to run a model on. A `Problem` runs on those of its mesh.

    Returns:
        The rows of `comparison.csv`.

    Example:
        >>> import adaptive_convection as ac
        >>> rows = ac.compare("boundary-layer", ["residual", "kelly"], "out", {"adapt.max_cells": 200})
        >>> sorted({row["indicator"] for row in rows})
        ['kelly', 'residual']
    """
    subject = read_subject(case, overrides)
    comparison = planned(subject, indicators, overrides, rank_by, comm)
    return carried_out(comparison, output, overwrite, say)


def read_subject(given: Any, overrides: Overrides | None) -> Case | Problem:
    """Take a case or a problem. A text of the form module:name names one in a module."""
    if is_users(given) and not Path(given).exists():
        found = imported(given.strip())
        if not isinstance(found, Problem | Model):
            raise InputError(f"{quoted(given)} is no Problem and no Model")
        given = found
    return given if isinstance(given, Problem) else as_case(given, overrides)


def planned(
    subject: Case | Problem,
    indicators: Sequence[Any],
    overrides: Overrides | None,
    rank_by: Any,
    comm: MPI.Comm,
) -> Comparison:
    """A case holds its overrides already."""
    if isinstance(subject, Problem):
        return ProblemComparison(subject, indicators, overrides or {}, rank_by)
    return ModelComparison(subject, indicators, rank_by, comm)


def carried_out(
    comparison: Comparison, output: str | Path | None, overwrite: bool, say: Callable[[str], None]
) -> list[dict[str, Any]]:
    from .report import report  # Matplotlib is slow to import

    comm = comparison.comm
    products = (CSV, REPORT, files.CASE, files.MESH)
    name = f"{comparison.name}-comparison"
    samples: list[Sample] = []
    with claimed(comm, output, name, products, overwrite, comparison.inputs) as folder:

        def keep(more: Sequence[Sample]) -> None:
            samples.extend(more)
            text = tables.as_csv(tables.rows(samples))
            on_first_rank(comm, lambda: files.write_atomically(folder / CSV, text))

        on_first_rank(comm, lambda: comparison.write_inputs(folder))
        subject = comparison.carry_out(say, keep)
        write = report(subject, samples, comparison.column)
        on_first_rank(comm, lambda: files.write_atomically(folder / REPORT, write()))
    ranking = tables.aligned(ranking_table(tables.rows_by_label(samples), comparison.column), 1)
    say(f"\n{tables.as_text(samples)}")
    say(f"\n{comparison.column} over that of the best\n{ranking}")
    say(f"\nThe report is {folder / REPORT}")
    return tables.rows(samples)
