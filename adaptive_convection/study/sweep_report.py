"""The table and the plot of a sweep."""

import csv
import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..output.files import write_atomically
from ..runtime.errors import suggestion

Points = dict[str, dict[str, str]]
Summaries = dict[str, dict[str, Any]]


def write_report(
    table: Path, plot: Path, points: Points, summaries: Summaries, shown: list[str]
) -> str:
    """Write both, and return a short form of the table. An unfinished run has no results in it."""
    results = {name: each for name, each in summaries.items() if each.get("status") == "finished"}
    numeric = [k for each in results.values() for k, v in each.items() if type(v) in (int, float)]
    keys, columns = list(next(iter(points.values()))), list(dict.fromkeys(numeric))
    content = io.StringIO()
    writer = csv.writer(content, lineterminator="\n")
    writer.writerow(["run", *map(_inert, keys), "status", *columns])
    for name, point in points.items():
        found = [results.get(name, {}).get(column) for column in columns]
        writer.writerow(
            [name, *map(_inert, point.values()), summaries[name].get("status", "not run"), *found]
        )
    write_atomically(table, content.getvalue())
    if not results:
        return f"No run has finished, so {table} has no results."

    for name in (name for name in shown if name not in columns):
        warnings.warn(
            f"--plot: there is no column {name!r}; {suggestion(name, columns)}", stacklevel=1
        )
    has_heat = any(each["nusselt_top"] for each in results.values())
    shown = [name for name in shown if name in columns] or [*["nusselt_top"] * has_heat, "vrms"]
    _plot(plot, {name: points[name] for name in results}, results, shown)
    rows = [[*keys, *shown]] + [
        [*points[name].values(), *(f"{_number(each.get(column)):.7g}" for column in shown)]
        for name, each in results.items()
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join(["", *lines, "", f"The table is {table}, and the plot {plot}"])


def _plot(path: Path, points: Points, results: Summaries, shown: list[str]) -> None:
    """The first key runs along the axis, and the others tell the curves apart."""
    key, *others = next(iter(points.values()))
    places = {name: _number(point[key]) for name, point in points.items()}
    is_numeric = np.isfinite(list(places.values())).all()
    curves: dict[str, list[str]] = {}
    for name in sorted(points, key=places.__getitem__) if is_numeric else points:
        curves.setdefault(", ".join(f"{k} = {points[name][k]}" for k in others), []).append(name)
    figure = Figure(
        figsize=(5.2 * min(len(shown), 2), 3.9 * ((len(shown) + 1) // 2)), layout="constrained"
    )
    for place, column in enumerate(shown, 1):
        axes = figure.add_subplot((len(shown) + 1) // 2, min(len(shown), 2), place)
        for label, names in curves.items():
            along = [places[n] if is_numeric else _literal(points[n][key]) for n in names]
            values = [_number(results[name].get(column)) for name in names]
            axes.plot(along, values, "o-" if is_numeric else "o", label=_literal(label))
        if is_numeric and _is_wide(list(places.values()), 20):
            axes.set_xscale("log")
            if _is_wide([_number(each.get(column)) for each in results.values()], 3):
                axes.set_yscale("log")
        axes.set(xlabel=_literal(key), ylabel=column)
        axes.grid(alpha=0.3, which="both")
        if others:
            axes.legend(fontsize=8)
    write_atomically(path, lambda file: figure.savefig(file, format="png", dpi=130))


def _is_wide(values: list[float], ratio: float) -> bool:
    return min(values) > 0 and max(values) >= ratio * min(values)


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return np.nan


def _literal(text: str) -> str:
    """Keep Matplotlib from reading mathematics."""
    return text[:60].replace("$", r"\$")


def _inert(text: str) -> str:
    """Keep a spreadsheet from taking a user's text for a formula of its own."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) and np.isnan(_number(text)) else text
