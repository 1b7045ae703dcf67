"""Which indicator has the least error, at equal unknowns and at equal time."""

from typing import Any

import numpy as np

from ..runtime.errors import InputError, quoted, suggestion

LATE = 4  # the meshes that count have at least the last one's unknowns, or time, over this
# The column that each choice of `rank_by` ranks.
COLUMNS = {
    "norm": "error",
    "gradient": "gradient_error",
    "l2": "l2_error",
    "goal": "goal_true_error",
}
GOAL = COLUMNS["goal"]

Series = dict[str, list[dict[str, Any]]]  # the rows of each indicator


def ranked_column(rank_by: Any, usual: str) -> str:
    if rank_by is None:
        return usual
    if not isinstance(rank_by, str):
        raise InputError("rank_by: a norm of your own needs a Problem; for a model, give a name")
    name = rank_by.strip().lower()
    if name not in COLUMNS:
        raise InputError(f"rank_by: unknown choice {quoted(rank_by)}; {suggestion(name, COLUMNS)}")
    return COLUMNS[name]


def late_errors(series: Series, column: str, along: str) -> dict[str, float]:
    """Return each indicator's geometric mean over late meshes, so that no lucky one decides.

    The result is not a number for an indicator whose first mesh already lies beyond that range.
    """
    most = min(rows[-1][along] for rows in series.values())
    least = min(max(most / LATE, *(rows[0][along] for rows in series.values())), most)
    places = np.log(np.geomspace(least, most, 9))
    errors = {}
    for label, rows in series.items():
        efforts = np.log([row[along] for row in rows])
        values = np.log([abs(row[column]) or 1e-300 for row in rows])
        errors[label] = float(np.exp(np.interp(places, efforts, values, left=np.nan).mean()))
    return errors


def over_best(series: Series, column: str, along: str) -> dict[str, float]:
    errors = late_errors(series, column, along)
    best = np.nanmin(list(errors.values()))
    return {label: float(error / best) for label, error in errors.items()}


def ranking_table(series: Series, column: str) -> list[list[str]]:
    """Return the headings, and then the indicators from the best to the worst."""
    by_size, by_time = (over_best(series, column, along) for along in ("mean_dofs", "wall_seconds"))
    order = sorted(series, key=lambda label: np.nan_to_num(by_size[label], nan=np.inf))
    body = [[label, shown(by_size[label]), shown(by_time[label])] for label in order]
    return [["indicator", "at equal unknowns", "at equal time"], *body]


def shown(ratio: float) -> str:
    return "" if np.isnan(ratio) else f"{ratio:.2f}"
