"""Plots of the tables that measures make."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..diagnostics.measured.worker import MeasuredTable
from ..runtime.arrays import Floats
from .pictures import save
from .scales import PLAIN, DisplayUnits, Scale

ANGLES = ("angle", "longitude", "latitude")
MOST_EARLIER = 5  # curves from the history


def plot_table(
    path: Path, name: str, table: MeasuredTable, history: dict[str, Floats], scales: DisplayUnits
) -> None:
    is_upright = table.along == ("depth",)
    figure = Figure(figsize=(5.2, 5.6) if is_upright else (7.4, 4.4), layout="constrained")
    axes, along = figure.subplots(), [_scale(each, scales) for each in table.along]
    values = Scale(1.0, "m") if table.is_length and scales.is_si else PLAIN
    labels = [scale.label(each) for scale, each in zip(along, table.along, strict=True)]
    if table.is_path:
        _draw_paths(axes, table, history, along[0])
    elif len(along) == 2:
        x, y = [s(table.columns[each]) for s, each in zip(along, table.along, strict=True)]
        picture = axes.tripcolor(x, y, table.columns["value"], shading="gouraud", cmap="RdBu_r")
        bar = figure.colorbar(picture, ax=axes, shrink=0.8)
        bar.set_label(values.label(table.label[:60]), parse_math=False)
        axes.margins(0)
    else:
        _draw_curves(axes, table, history, along[0], scales.time)
        labels.insert(0 if is_upright else 1, values.label(table.label[:60]))
    axes.set_aspect("equal" if len(along) == 2 else "auto")
    axes.set_xlabel(labels[0], parse_math=False)
    axes.set_ylabel(labels[1], parse_math=False)
    axes.set_title(name, parse_math=False)
    save(figure, path)


def _scale(column: str, scales: DisplayUnits) -> Scale:
    return Scale(1.0, "degrees") if column in ANGLES else scales.length


def _draw_curves(
    axes: Axes, table: MeasuredTable, history: dict[str, Floats], length: Scale, time: Scale
) -> None:
    (along,), main, is_upright = table.along, table.shown[0], table.along == ("depth",)

    def draw(columns: dict[str, Floats], **style: object) -> None:
        pair = length(columns[along]), columns[main]
        axes.plot(*(pair[::-1] if is_upright else pair), **style)  # type: ignore[arg-type]

    times = np.unique(history.get("time", []))[:-1]
    for moment in times[:: -(-len(times) // MOST_EARLIER) or 1]:
        rows = {name: column[history["time"] == moment] for name, column in history.items()}
        draw(rows, linewidth=0.8, label=f"t = {time.text(moment, 3)}")
    draw(table.columns, color="black", label="at the end" if len(times) else main)
    if is_upright:
        spread = length(table.columns[along]), table.columns["min"], table.columns["max"]
        axes.fill_betweenx(*spread, color="0.88", label="least to largest")
        axes.yaxis.set_inverted(True)
    (axes.set_ymargin if is_upright else axes.set_xmargin)(0)
    axes.grid(alpha=0.3)
    if len(times) or is_upright:
        axes.legend(fontsize=8)


def _draw_paths(
    axes: Axes, table: MeasuredTable, history: dict[str, Floats], length: Scale
) -> None:
    for tracer in np.unique(history.get("tracer", [])):
        x, y = (length(history[axis][history["tracer"] == tracer]) for axis in table.along)
        axes.plot(x, y, marker="o", markevery=[0], markersize=4, linewidth=1)
    axes.grid(alpha=0.3)
