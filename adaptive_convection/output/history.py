"""Plots of the statistics of a run."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..adapt.plan import Plan
from ..simulation.statistics import Row
from .pictures import save
from .scales import scales_of

MOST_MEASURES = 12
SPEEDS = ("vrms", "vrms_best", "vrms_bar", "vrms_space", "vrms_time")


def plot_history(folder: Path, rows: Sequence[Row], plan: Plan) -> None:
    model, scales = plan.model, scales_of(plan.model)
    along = "temperature_dofs" if model.time.steady else "time"
    rows = [
        row
        | {"time": scales.time(row["time"])}
        | {n: scales.speed(row[n]) for n in row if n in SPEEDS}
        for row in rows
    ]
    barred = [key.removesuffix("_space") for key in rows[-1] if key.endswith("_space")]
    for row, name in product(rows, barred):
        row[f"{name} bar"] = row.get(f"{name}_bar", np.nan) / (abs(row.get(name, 0)) or np.nan)
    label = "temperature unknowns" if model.time.steady else scales.time.label("time")
    panels = {
        "Nusselt number": ["nusselt_top", "nusselt_bottom"],
        scales.speed.label("RMS velocity"): ["vrms"],
        "Error": [
            "estimate",
            "error",
            "l2_error",
            "velocity_error",
            "pressure_error",
            "composition_error",
        ],
        "Cells": ["cells"],
    }
    if not model.temperature.is_solved:
        del panels["Nusselt number"]
    if model.estimator.has_bars:
        panels["Mean temperature"] = ["mean_temperature"]
        panels["Relative error bars"] = [name for name in rows[-1] if name.endswith(" bar")]
    if "composition_volume" in rows[-1]:
        panels["Composition range"] = ["composition_min", "composition_max"]
        panels["Composition amounts"] = ["composition_volume", "composition_entrainment"]
    if "topography_max" in rows[-1]:
        unit = " (m)" * scales.is_si
        panels |= {
            f"Highest point{unit}": ["topography_max"],
            f"Lowest point{unit}": ["topography_min"],
        }
    for declaration in model.equation.values():
        panels |= {n: [f"{n}_max", f"{n}_mean", f"{n}_min"] for n in declaration.unknowns}
    for name in [*model.scalar, *plan.measures][:MOST_MEASURES]:
        ends = [f"{name}_{end}" for end in ("min", "max") if f"{name}_{end}" in rows[-1]]
        if columns := [name] if name in rows[-1] else ends:
            panels[name] = columns
    _plot_panels(
        folder / "history.png",
        rows,
        (along, label),
        panels,
        logarithmic=["Error", "Relative error bars"],
    )
    if "log_gronwall" in rows[-1]:
        terms = [name for name in rows[-1] if name.startswith("bound_")] + ["space_time_error"]
        panels = {"Terms of the bound": terms, "Logarithms": ["log_gronwall", "log_bound"]}
        _plot_panels(
            folder / "bound.png", rows, (along, label), panels, logarithmic=["Terms of the bound"]
        )


def _plot_panels(
    path: Path,
    rows: Sequence[Row],
    axis: tuple[str, str],
    panels: dict[str, list[str]],
    logarithmic: list[str],
) -> None:
    """`axis` is the column along which they run, and its label."""
    count, (along, label) = (len(panels) + 1) // 2, axis
    figure = Figure(figsize=(10, 3.1 * count + 0.9), layout="constrained")
    positions = [row[along] for row in rows]
    for place, (title, names) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(count, 2, place)
        series = {
            name: np.array([row.get(name, np.nan) for row in rows], float)
            for name in names
            if name in rows[-1]
        }
        if title in logarithmic and any((values > 0).any() for values in series.values()):
            least = 1e-9 * np.nanmax(list(series.values()))
            series = {
                name: np.where(v > least, v, np.nan)
                for name, v in series.items()
                if (v > least).any()
            }
            axes.set_yscale("log")
        for name, values in series.items():
            (line,) = axes.plot(
                positions, values, marker="o" if len(rows) < 40 else "", markersize=3, label=name
            )
            if f"{name}_bar" in rows[-1]:
                best, bar = (
                    np.array([row.get(f"{name}_{end}", np.nan) for row in rows], float)
                    for end in ("best", "bar")
                )
                axes.fill_between(
                    positions, best - bar, best + bar, color=line.get_color(), alpha=0.25, lw=0
                )
        axes.set(
            title=title,
            xlabel=label,
            xscale="linear" if along == "time" else "log",
        )
        axes.grid(alpha=0.3)
        if along == "time":
            axes.ticklabel_format(axis="x", scilimits=(-2, 4))
        if len(series) > 1 or title in logarithmic:
            axes.legend(fontsize=8)
    save(figure, path)
