"""The report of a comparison: one HTML file with its pictures inside."""

import base64
import io
from collections.abc import Callable, Sequence
from html import escape

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from ..output.pictures import Scene
from .ranking import GOAL, LATE, ranking_table
from .samples import WORST_SHARE, Sample, Subject
from .tables import by_label, rows_by_label, short_table

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 1080px; margin: 2em auto; padding: 0 1em }
img { max-width: 100% } pre { background: #f4f4f4; padding: 1em; overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25em .7em; text-align: right; border-bottom: 1px solid #ddd }
th:nth-child(-n+2), td:nth-child(-n+2) { text-align: left }
"""
LABELS = {
    "mean_dofs": "unknowns",
    "wall_seconds": "wall time (s)",
    "error": "error in the norm",
    "gradient_error": "error in the gradient, ‖√ε ∇e‖",
    "l2_error": "L² error",
    GOAL: "error in the goal",
    "effectivity": "estimate / error",
    "rank_correlation": "Spearman correlation",
    "overlap": f"share of the worst {WORST_SHARE:.0%} found",
    "time": "model time",
    "temperature_dofs": "temperature unknowns",
}
Series = dict[str, list[Sample]]


def report(subject: Subject, samples: Sequence[Sample], column: str) -> Callable[[], str]:
    """Gather on all ranks what the pictures need, and return the function that makes the page."""
    series = by_label(samples)
    scenes = {
        label: Scene(runs[-1].grid, {"T": runs[-1].temperature}) for label, runs in series.items()
    }
    return lambda: _page(subject, samples, scenes, column)


def _page(
    subject: Subject, samples: Sequence[Sample], scenes: dict[str, Scene], column: str
) -> str:
    series = by_label(samples)
    rows = rows_by_label(samples)
    steady = subject.is_steady
    points = "one cycle" if steady else "the end of one run, whose unknowns are averaged over time"
    errors = ["error", "l2_error"]
    if all(GOAL in sample.row for sample in samples):
        errors.append(GOAL)
    sections = [
        ("Error against unknowns", "", _curves(rows, "mean_dofs", *errors)),
        (
            "Error against time",
            "Kernel compilation and measuring are left out.",
            _curves(rows, "wall_seconds", *errors),
        ),
        (
            "Effectivity and ranking",
            "A good estimator keeps a steady ratio to the error, and ranks the cells as their true "
            "errors do. Uniform runs show the residual estimator.",
            _curves(rows, "mean_dofs", "effectivity", "rank_correlation", "overlap"),
        ),
        ("Final meshes", "", _meshes(scenes)),
        ("Terms of the estimators", "", _terms(series)),
    ]
    if not steady:
        histories = {label: runs[-1].history for label, runs in series.items()}
        shown = [name for name in ("temperature_dofs", "error") if name in samples[0].history[0]]
        sections.insert(2, ("Through the largest run", "", _curves(histories, "time", *shown)))
    table = table_of(short_table(samples))
    pictures = "".join(
        f"<h2>{title}</h2><p>{note}</p>{_image(figure, title)}\n"
        for title, note, figure in sections
    )
    body = f"""<p>{escape(subject.description)}</p>
<p>Errors are measured against {subject.truth}. Each point is {points}.</p>
{table}
<h2>Ranking</h2><p>Each entry is the {LABELS[column]}, over that of the best indicator. It is averaged
from 1/{LATE} of the unknowns or the time that all have reached, up to all of them.</p>
{table_of(ranking_table(rows, column))}
{pictures}"""
    if subject.listing:
        body += f"<h2>The case</h2><pre>{escape(subject.listing)}</pre>"
    return document(f"Indicators on {subject.name}", body)


def document(title: str, body: str) -> str:
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>{escape(title)}</title><style>{STYLE}</style></head>
<body><h1>{escape(title)}</h1>
{body}</body></html>
"""


def table_of(rows: list[list[str]]) -> str:
    """The first row holds the headings."""
    body = "".join(_table_row(row, "td") for row in rows[1:])
    return f"<table>{_table_row(rows[0], 'th')}{body}</table>"


def panels_of(
    curves: dict[str, dict[str, list[dict[str, float]]]], name: str, along: str, title: str
) -> str:
    """Return a picture of one column against another, with a panel for each case."""
    rows = -(-len(curves) // 3)
    figure = Figure(figsize=(10.5, 3 * rows + 0.4), layout="constrained")
    labels, lines = list({label: 0 for series in curves.values() for label in series}), {}
    for place, (case, series) in enumerate(curves.items(), 1):
        axes = figure.add_subplot(rows, 3, place)
        axes.set_title(case, parse_math=False)
        for label, table in series.items():
            points = ([row[column] for row in table] for column in (along, name))
            (lines[label],) = axes.plot(*points, "o-", ms=2, color=f"C{labels.index(label)}")
        _finish(axes, along, True)
    figure.supylabel(title)
    figure.legend(list(lines.values()), list(lines), loc="outside upper center", ncols=len(lines))
    return _image(figure, title)


def _table_row(cells: list[str], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>\n"


def _image(figure: Figure, description: str) -> str:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=100, metadata={"Software": None})
    encoded = base64.b64encode(content.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/png;base64,{encoded}">'


def _curves(rows: dict[str, list[dict[str, float]]], along: str, *names: str) -> Figure:
    figure = Figure(figsize=(10.5, 4), layout="constrained")
    for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        for label, table in rows.items():
            marker = "" if along == "time" else "o"
            axes.plot(
                [row[along] for row in table],
                [_plotted(row, name) for row in table],
                marker=marker,
                ms=3,
                label=label,
            )
        is_positive = any(_plotted(row, name) > 0 for table in rows.values() for row in table)
        _finish(axes, along, is_positive and name not in ("rank_correlation", "overlap"))
        axes.set_ylabel(LABELS[name])
    figure.axes[0].legend(fontsize=8)
    return figure


def _plotted(row: dict[str, float], name: str) -> float:
    return abs(row[name]) if name == GOAL else row[name]


def _terms(series: Series) -> Figure:
    columns = min(len(series), 3)
    rows = -(-len(series) // columns)
    figure = Figure(figsize=(10.5, 3.4 * rows), layout="constrained")
    for index, (label, runs) in enumerate(series.items(), start=1):
        axes = figure.add_subplot(rows, columns, index, title=label)
        for name in runs[-1].terms:
            values = [run.terms.get(name, 0.0) for run in runs]
            if max(values) > 1e-9 * runs[-1].row["estimate"]:
                axes.plot(
                    [run.row["mean_dofs"] for run in runs], values, marker="o", ms=3, label=name
                )
        if axes.lines:
            _finish(axes, "mean_dofs", True)
            axes.legend(fontsize=8)
    return figure


def _meshes(scenes: dict[str, Scene]) -> Figure:
    columns = min(len(scenes), 3)
    figure, panels = next(iter(scenes.values())).figure(
        columns, -(-len(scenes) // columns), 10.5 / max(columns, 2)
    )
    for axes, (label, scene) in zip(panels, scenes.items(), strict=False):
        scene.draw_field(axes, "T", "", "coolwarm", bar=False)
        scene.draw_mesh(axes, f"{label}\n{len(scene.grid):,} cells")
    for axes in panels[len(scenes) :]:
        axes.remove()
    return figure


def _finish(axes: Axes, along: str, logarithmic: bool) -> None:
    axes.set(
        xlabel=LABELS[along],
        xscale="linear" if along == "time" else "log",
        yscale="log" if logarithmic else "linear",
    )
    low, high = axes.get_xlim()
    if along != "time" and high > 4 * low:
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3, which="both")
