"""What the coupling of flow and heat does to an estimate, which Cox (2017) leaves open."""

import math
from typing import Any

import ufl
from firedrake import assemble
from matplotlib.figure import Figure
from ufl.core.expr import Expr

from estimators.fem import Parameter, facet_diameter
from estimators.forms import amplification

from ...model.discrete_model import DiscreteModel
from .bench import Bench, Drawing, finish

CRITICAL = 8 * math.pi**4
QUADRATIC = {
    "temperature.degree": 2,
    "velocity.degree": 2,
    "temperature.transport": "advective",
    "adapt.max_cells": 1000,
}
MODE = "0.25 * cos(pi * x) * sin(pi * y)"
# One mode drives its own flow, and the heating makes up for what that flow carries.
MANUFACTURED = {
    "constants": {
        "mode": MODE,
        "u": "-25 / pi^2 * sin(pi * x) * cos(pi * y)",
        "v": "25 / pi^2 * cos(pi * x) * sin(pi * y)",
        "Tx": "-0.25 * pi * sin(pi * x) * sin(pi * y)",
        "Ty": "0.25 * pi * cos(pi * x) * cos(pi * y) - 1",
    },
    "physics.rayleigh": 400,
    "physics.heating": "u * Tx + v * Ty + 2 * pi^2 * mode",
    "temperature.exact": "1 - y + mode",
    "velocity.exact": ["u", "v"],
}
EXCESSES = (0.01, 0.03, 0.1, 0.3, 1.0)  # of Ra over its critical value, as shares of that
RATIOS = {
    "residual": "residual alone",
    "product": "stability constant × residual",
    "correction": "Newton's correction",
}


def stability(bench: Bench) -> Drawing:
    """Cox (2017), the open problem: an estimate that includes the coupling's amplification."""
    runs: dict[str, tuple[str, dict[str, Any]]] = {"manufactured": ("1a", MANUFACTURED)}
    for excess in EXCESSES:
        runs[f"{1 + excess:g} Ra_c"] = "1a", {"physics.rayleigh": (1 + excess) * CRITICAL}
    runs |= {f"Blankenbach {case}": (case, {}) for case in ("1a", "1b", "1c")}
    for label, (case, changes) in runs.items():
        solution = bench.run(label, f"blankenbach-{case}", QUADRATIC | changes).simulation.solution
        row = {"case": label, "rayleigh": solution.model.physics.rayleigh}
        bench.table.append(row | {"cells": len(solution.grid)} | effectivities(solution))

    def draw() -> Figure:
        figure = Figure(figsize=(6.4, 4.2), layout="constrained")
        axes = figure.subplots()
        rows = [row for row in bench.table if row["rayleigh"] > CRITICAL]
        excesses = [row["rayleigh"] / CRITICAL - 1 for row in rows]
        for name, label in RATIOS.items():
            axes.loglog(excesses, [row[name] for row in rows], "o-", label=label)
        finish(axes, xlabel="Ra / Ra_c − 1", ylabel="estimate / error")
        return figure

    return draw


def effectivities(solved: DiscreteModel) -> dict[str, float]:
    """Return the stability constant, the true error, and three estimates over that error."""
    energies = _Energies(solved)
    forms = solved.steady_forms()
    found = amplification(
        forms.residual,
        forms.solution(),
        energies.of_errors,
        energies.of_tests,
        forms.conditions,
        forms.regularisation,
        floating=forms.unknowns.index("pressure"),
    )
    velocity, temperature = _truth(solved)
    gaps = velocity - solved.flow.velocity, temperature - solved.temperature
    error = assemble(energies.relative(gaps, gaps)) ** 0.5
    return {
        "error": error,
        "constant": found.constant,
        "residual": found.residual / error,
        "product": found.constant * found.residual / error,
        "correction": found.correction / error,
        "contraction": found.contraction,
    }


class _Energies:
    """Norms in which each field's error counts as a share of that field's own energy."""

    def __init__(self, solved: DiscreteModel) -> None:
        self._mesh = solved.mesh
        self._volume = ufl.dx(domain=solved.mesh, degree=8)
        self._viscosity: Expr = solved.flow.viscosity
        self._diffusivity = solved.problem.diffusivity
        self._penalty = solved.heat.penalty(solved.energy.degree)
        self._walls = tuple(solved.model.system.boundaries.temperatures)
        velocity = solved.flow.velocity
        slope = ufl.grad(solved.temperature)
        self._flow = Parameter(assemble(self._viscous(velocity, velocity) * self._volume))
        self._heat = Parameter(assemble(self._diffusivity * slope**2 * self._volume))

    def relative(self, first: tuple[Expr, ...], second: tuple[Expr, ...]) -> ufl.Form:
        """Each argument has a velocity first, and a temperature last."""
        flow = self._viscous(first[0], second[0]) / self._flow * self._volume
        return flow + self._thermal(first[-1], second[-1], 1 / self._heat)

    def of_errors(self, trial: Expr, test: Expr) -> ufl.Form:
        return self.relative(ufl.split(trial), ufl.split(test))

    def of_tests(self, trial: Expr, test: Expr) -> ufl.Form:
        first = ufl.split(trial)
        second = ufl.split(test)
        flow = self._viscous(first[0], second[0]) + first[1] * second[1] / self._viscosity
        return self._flow * flow * self._volume + self._thermal(first[2], second[2], self._heat)

    def _viscous(self, first: Expr, second: Expr) -> Expr:
        return 2 * self._viscosity * ufl.inner(ufl.sym(ufl.grad(first)), ufl.grad(second))

    def _thermal(self, first: Expr, second: Expr, weight: Expr) -> ufl.Form:
        weight = weight * self._diffusivity
        stiffness = weight * self._penalty / facet_diameter(self._mesh)
        form = weight * ufl.dot(ufl.grad(first), ufl.grad(second)) * self._volume
        form += ufl.avg(stiffness) * ufl.jump(first) * ufl.jump(second) * ufl.dS(degree=8)
        return form + stiffness * first * second * ufl.ds(self._walls, degree=8)


def _truth(solved: DiscreteModel) -> tuple[Expr, Expr]:
    """Return the exact velocity and temperature, or else those of degree 4 on the same mesh."""
    model = solved.model
    if model.temperature.exact and model.velocity.exact:
        return solved.symbols.vector(model.velocity.exact), solved.symbols(model.temperature.exact)
    quartic = model.given.changed({"temperature.degree": 4, "velocity.degree": 4})
    finer = solved.sibling(quartic.resolved, solved.grid)
    finer.temperature.interpolate(solved.temperature)
    finer.solve_steady(is_close=True)
    return finer.flow.velocity, finer.temperature
