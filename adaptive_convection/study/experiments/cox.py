"""The experiments of Cox (2017), §5.9 and chapter 6. Two bisections match one of its refinements."""

from itertools import product
from typing import Any

from matplotlib.figure import Figure

from ...output.pictures import Scene
from ..model_runs import samples_of
from .bench import Bench, Drawing, Trace, curves, finish

# For each strategy, the shares to refine and to coarsen. The first pair is that of chapter 6.
SHARES = {"error-fraction": [(0.3, 0.05), (0.6, 0.05)], "cell-fraction": [(0.1, 0.05), (0.3, 0.3)]}
METHODS = {
    "cg, Kelly": ("cg", "kelly"),
    "DG, Kelly": ("dg", "kelly"),
    "DG, residual": ("dg", "residual"),
}
UNLIMITED = 100_000  # cells; in the thesis only the levels limit a mesh


def _marking(strategy: str, shares: tuple[float, float]) -> dict[str, Any]:
    keys = {"strategy": strategy, "refine_fraction": shares[0], "coarsen_fraction": shares[1]}
    return {f"adapt.{k}": v for k, v in (keys | {"rank_all": True, "max_cells": UNLIMITED}).items()}


def against_kelly(bench: Bench) -> Drawing:
    """§5.9: errors against time-averaged unknowns, over first meshes and shares."""
    case, euler = "cox-kelly-comparison", {"time.scheme": "backward-euler"}
    finest = {"adapt": {"indicator": "none", "min_level": 8}}
    plan = bench.plan("the reference, on 128² squares", case, euler | finest)
    reference = samples_of(plan, bench.comm, last_only=True)[-1]
    for strategy, level, which, indicator in product(
        SHARES, (0, 1, 2, 3), (0, 1), ("residual", "kelly")
    ):
        shares = SHARES[strategy][which]
        levels = {
            "adapt.min_level": level,
            "adapt.max_level": level + 4,
            "adapt.indicator": indicator,
        }
        label = f"{indicator}, {strategy} {shares}, from level {level}"
        plan = bench.plan(label, case, euler | _marking(strategy, shares) | levels)
        sample = samples_of(plan, bench.comm)[-1]
        sample.measure_against(reference)
        row = {"strategy": strategy, "level": level, "refine": shares[0], "indicator": indicator}
        bench.table.append(
            row | {n: sample.row[n] for n in ("mean_dofs", "union_error", "l2_error")}
        )

    def draw() -> Figure:
        figure = Figure(figsize=(10, 7.5), layout="constrained")
        norms = {"union_error": "error in the DG norm", "l2_error": "L² error"}
        for axes, (name, strategy) in zip(
            figure.subplots(2, 2).flat, product(norms, SHARES), strict=True
        ):
            for indicator, marker in (("residual", "o"), ("kelly", "x")):
                rows = [
                    r
                    for r in bench.table
                    if (r["strategy"], r["indicator"]) == (strategy, indicator)
                ]
                axes.loglog(
                    [r["mean_dofs"] for r in rows], [r[name] for r in rows], marker, label=indicator
                )
            finish(axes, title=strategy, xlabel="unknowns, averaged over time", ylabel=norms[name])
        return figure

    return draw


def _methods(bench: Bench, case: str, strategy: str) -> tuple[dict[str, Trace], dict[str, Scene]]:
    traces = {}
    for label, (method, indicator) in METHODS.items():
        changes = {"temperature.method": method, "adapt.indicator": indicator, "adapt.every": 5}
        changes |= _marking(strategy, SHARES[strategy][0]) | (
            {"adapt.max_level": 4} if case == "box-3d" else {}
        )
        traces[label] = trace = bench.run(f"{label}, {strategy}", case, changes)
        bench.table.append(
            {"method": label, "strategy": strategy, "mean_cells": trace.mean("cells")}
            | {"mean_dofs": trace.mean("temperature_dofs"), "vrms": trace.columns["vrms"][-1]}
            | {"seconds": trace.simulation.seconds}
        )
    return traces, {label: trace.scene() for label, trace in traces.items()}


def _meshes_and_unknowns(
    runs: dict[str, tuple[dict[str, Trace], dict[str, Scene]]], height: float
) -> Figure:
    figure = Figure(figsize=(13, height * len(runs)), layout="constrained")
    panels = figure.subplots(len(runs), 4, squeeze=False)
    for row, (strategy, (traces, scenes)) in zip(panels, runs.items(), strict=True):
        curves(row[0], traces, "temperature_dofs", title=strategy, ylabel="temperature unknowns")
        for axes, (label, scene) in zip(row[1:], scenes.items(), strict=True):
            scene.draw_field(axes, "field", "", bar=False)
            scene.draw_mesh(axes, f"{label}\n")
    return figure


def plates(bench: Bench) -> Drawing:
    """Examples 1 and 3: continuous elements against DG, and Kelly against the residual."""
    runs = {strategy: _methods(bench, "spreading-centre", strategy) for strategy in SHARES}
    return lambda: _meshes_and_unknowns(runs, 2.6)


def box(bench: Bench) -> Drawing:
    """Example 4: the same three methods in a cube."""
    runs = {"error-fraction": _methods(bench, "box-3d", "error-fraction")}
    return lambda: _meshes_and_unknowns(runs, 3.8)


def van_keken(bench: Bench) -> Drawing:
    """Example 2 and Table 6.1: a composition to t = 2000, by continuous elements and by DG."""
    fixed = {"adapt": {"indicator": "none", "min_level": 4}, "time.end": 2000, "time.max_step": 5}
    traces = {}
    for method in ("cg", "dg"):
        changes = {"composition.method": method} | (
            {"composition.limiter": False} if method == "dg" else {}
        )
        bench.run(
            f"{method}, to compile it",
            "van-keken",
            fixed | changes | {"time.end": 0.1, "time.step": 0.05, "time.max_step": None},
        )
        traces[method] = trace = bench.run(method, "van-keken", fixed | changes)
        columns, phases = trace.columns, trace.phases
        bench.table.append(
            {
                "method": method,
                "last_least": columns["composition_min"][-1],
                "last_largest": columns["composition_max"][-1],
            }
            | {"peak_vrms": columns["vrms"].max(), "last_vrms": columns["vrms"][-1]}
            | {
                f"{name.lower()}_seconds": seconds
                for name, seconds in phases.items()
                if name.lower() in ("composition", "stokes")
            }
            | {"seconds": trace.simulation.seconds}
        )
    bench.series[:] = [row for row in bench.series if row["run"] in traces]
    scenes = {method: trace.scene() for method, trace in traces.items()}

    def draw() -> Figure:
        figure = Figure(figsize=(13, 4), layout="constrained")
        first, *rest = figure.subplots(1, 3)
        curves(first, traces, "vrms", ylabel="RMS velocity")
        for axes, (method, scene) in zip(rest, scenes.items(), strict=True):
            scene.draw_field(axes, "field", f"The light fluid at the end, by {method}")
        return figure

    return draw
