"""The experiments of Sime et al. (2022, 2023) and of Robey (2019)."""

from itertools import product

import numpy as np
import ufl
from firedrake import assemble
from matplotlib.figure import Figure

from .bench import Bench, Drawing, Trace, curves, finish

ORDERS = 2, 3
COURANT_NUMBERS = {"king-ala-1": (1, 2, 4, 8), "king-ala-2": (0.25, 0.5, 1)}
ENDS = {"king-ala-1": 0.3, "king-ala-2": 0.12}  # by which the flow has settled
FASTEST = 1500  # over twice the greatest V_rms of either case
PENALTIES = (0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 1.0, 2**0.5, 2.0, 4.0, 8.0)
BUOYANCIES = (0.3, 0.4)


def courant(bench: Bench) -> Drawing:
    """Sime et al. (2022), Fig. 5: the Courant number and the Runge–Kutta order of tracers."""
    traces: dict[tuple[str, int], dict[str, Trace]] = {}
    chosen = [(case, number) for case, numbers in COURANT_NUMBERS.items() for number in numbers]
    for (case, number), order in product(chosen, ORDERS):
        # The paper's number counts a cell's whole diameter, and ours half of it at degree 2.
        # As in the paper, nothing else limits the step.
        steps = {"courant": 2 * number, "max_change": 1e9, "max_step": 1, "end": ENDS[case]}
        changes = {"time": steps, "tracers.order": order, "domain.cells": [16, 16]}
        label = f"Courant number {number}"
        trace = bench.run(f"{case}, order {order}, {label}", case, changes, True, FASTEST)
        traces.setdefault((case, order), {})[label] = trace
        last = {name: trace.columns[name][-1] for name in ("step", "time", "nusselt_top", "vrms")}
        row = {"case": case, "courant": number, "order": order}
        bench.table.append(row | last | {"end": "blew up" if trace.failure else "reached"})

    def draw() -> Figure:
        figure = Figure(figsize=(10, 7), layout="constrained")
        for axes, (case, order) in zip(figure.subplots(2, 2).flat, traces, strict=True):
            title, runs = f"{case}, Runge–Kutta order {order}", traces[case, order]
            top = 1.1 * next(iter(runs.values())).columns["nusselt_top"].max()
            curves(axes, runs, "nusselt_top", title=title, ylabel="Nusselt number", ylim=(0, top))
        return figure

    return draw


def taylor_hood(bench: Bench) -> Drawing:
    """Sime et al. (2022), Fig. 2: the hybrid method against Taylor–Hood, in a compressible flow."""
    methods = ("hdg", "taylor-hood")
    for method, cells in product(methods, (4, 8, 16, 32)):
        changes = {
            "velocity.method": method,
            "domain.cells": [cells] * 2,
            "adapt": {"indicator": "none"},
        }
        solution = bench.run(
            f"{method}, {cells}²", "manufactured-compressible", changes
        ).simulation.solution
        velocity = solution.flow.velocity
        gap = velocity - solution.symbols.vector(solution.model.velocity.exact or ())
        errors = {
            "u": gap,
            "∇·u": ufl.div(gap),
            "∇·(ρu)": ufl.div(solution.equations.density * velocity),
        }
        norms = {
            n: float(assemble(ufl.inner(e, e) * ufl.dx(degree=10))) ** 0.5
            for n, e in errors.items()
        }
        bench.table.append({"method": method, "h": 1 / cells} | norms)

    def draw() -> Figure:
        figure = Figure(figsize=(11, 3.8), layout="constrained")
        for axes, name in zip(figure.subplots(1, 3), errors, strict=True):
            for method in methods:
                points = [(row["h"], row[name]) for row in bench.table if row["method"] == method]
                axes.loglog(*np.transpose(points), "o-", label=method)
            axes.set_xscale("log", base=2)
            finish(axes, xlabel="h", title=f"L² error in {name}")
        return figure

    return draw


def penalty(bench: Bench) -> Drawing:
    """Sime et al. (2023), Fig. 3: the factor δ of the stream function's penalty."""
    for degree, delta in product((1, 2, 3), PENALTIES):
        changes = {
            "velocity.degree": degree,
            "velocity.penalty": delta,
            "domain.cells": [16, 16],
            "adapt": {"indicator": "none"},
        }
        trace = bench.run(
            f"degree {degree + 1}, δ = {delta:.3g}",
            "manufactured-stream-function",
            changes,
            may_fail=True,
        )
        error = np.nan if trace.failure else trace.columns["velocity_error"][-1]
        bench.table.append({"degree": degree + 1, "delta": delta, "velocity_error": error})

    def draw() -> Figure:
        figure = Figure(figsize=(6.4, 4.4), layout="constrained")
        axes = figure.subplots()
        for degree in (2, 3, 4):
            errors = [row["velocity_error"] for row in bench.table if row["degree"] == degree]
            axes.loglog(PENALTIES, errors, "o-", label=f"stream function of degree {degree}")
        axes.axvline(2**0.5, color="grey", ls="--", label="√2, above which stability is proved")
        finish(axes, xlabel="δ", ylim=(3e-6, 1), ylabel="L² error in the velocity")
        return figure

    return draw


def regimes(bench: Bench) -> Drawing:
    """Robey (2019), §5.1: two layers overturn at B = 0.3, and not at 0.4."""
    extent = {"measure.reach": {"kind": "max", "of": "y", "where": "dense > 0.5"}}
    traces = {}
    for number in BUOYANCIES:
        label = f"B = {number}"
        traces[label] = trace = bench.run(
            label, "stratified-convection", extent | {"constants.B": number}
        )
        names = {"highest": "reach", "entrainment": "composition_entrainment", "vrms": "vrms"}
        bench.table.append(
            {"B": number} | {n: trace.columns[column].max() for n, column in names.items()}
        )
    scenes = {label: trace.scene() for label, trace in traces.items()}

    def draw() -> Figure:
        figure = Figure(figsize=(11, 5.6), layout="constrained")
        (first, second), rest = figure.subplots(2, 2)
        curves(first, traces, "reach", ylabel="highest point of the dense fluid")
        curves(second, traces, "composition_entrainment", ylabel="its share above mid-depth")
        for axes, (label, scene) in zip(rest, scenes.items(), strict=True):
            scene.draw_field(axes, "field", f"The dense fluid at the end, {label}", bar=False)
        return figure

    return draw
