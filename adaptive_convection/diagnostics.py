"""The numbers that describe a solution: heat flow, speed, means, and true errors."""

from functools import cached_property

import numpy as np
import ufl
from ufl.core.expr import Expr

from estimators import CellIntegrals, FittedProblem
from estimators.estimate import Integral
from estimators.geometry import Floats
from estimators.norms import energy_norm_terms, norm_terms
from estimators.scheme import Scheme

from .model import Model

NORM_TERMS = ("gradient", "reaction", "jump")


class Diagnostics:
    """Measures one model; the forms are built once."""

    def __init__(self, model: Model) -> None:
        self._model, self._case, self._mesh = model, model.setup.case, model.grid.mesh
        self._degree = 2 * max(self._case.temperature.degree, self._case.velocity.degree)
        self._sides = {side: model.setup.label(side) for side in ("top", "bottom")}

    def statistics(self) -> dict[str, float]:
        model, sums = self._model, self._sums(self._means())
        volume = sums["volume"]
        row = {
            f"nusselt_{side}": self.nusselt_factor(side, sums) * sums[f"loss_{side}"] + 0.0
            for side in self._sides
        }
        row |= {"vrms": (sums["speed"] / volume) ** 0.5, "mean_temperature": sums["heat"] / volume}
        if "work" in sums:
            row |= {name: sums[name] / volume for name in ("work", "dissipation")}
        for name, composition in model.compositions.items():
            values = composition.statistics()
            if "composition_volume" not in row:
                row |= {f"composition_{key}": value for key, value in values.items()}
            if len(model.compositions) > 1:
                row |= {f"composition_{name}_{key}": value for key, value in values.items()}
        return row

    def errors(self) -> dict[str, float]:
        """Return the true errors of those fields whose exact solution the case gives."""
        if self._errors is None:
            return {}
        sums = self._sums(self._error_cells())
        row = {name: value**0.5 for name, value in sums.items() if name.endswith("error")}
        if "l2_error" in row:
            row["error"] = sum(sums[name] for name in NORM_TERMS) ** 0.5
            if self._case.estimator.bound:
                row["space_time_error"] = self._accumulated(row["error"] ** 2, sums["weighted"])
        return row

    def local_errors(self) -> Floats:
        """Return the squared error in the estimator's norm for the cells that this rank owns."""
        cells = self._error_cells()
        return np.sum([cells[name] for name in NORM_TERMS], axis=0)

    def nusselt_factor(self, side: str, sums: dict[str, float] | None = None) -> float:
        """Return what turns the heat lost through a side into its Nusselt number.

        That is the upward heat flow over the one that conduction alone would carry.
        """
        model, sums = self._model, sums or self._sums(self._means())
        if not sums[f"area_{side}"]:
            return 0.0
        contrast = 0.0
        if all(label in model.setup.temperatures for label in self._sides.values()):
            hot, cold = (sums[f"value_{name}"] / sums[f"area_{name}"] for name in ("bottom", "top"))
            contrast = (hot - cold) * (abs(hot - cold) > 1e-9 * sums["scale"] ** 0.5)
        low, high = model.setup.domain.vertical_range(model.setup.radial)
        length = high - low
        if model.setup.radial and low > 0:
            radius = high if side == "top" else low
            is_flat = model.setup.domain.dimension == 2
            length = radius * np.log(high / low) if is_flat else radius**2 * (1 / low - 1 / high)
        conducted = (
            self._case.physics.diffusivity * (contrast or 1.0) / length * sums[f"area_{side}"]
        )
        return (1 if side == "top" else -1) / conducted

    def heat_loss(self, side: str, scheme: Scheme, temperature: Expr) -> list[Integral]:
        """Return the integral of the numerical flux out through a side, penalty term included."""
        label, problem = self._sides[side], scheme.problem
        fixed = [
            scheme.heat_loss(temperature, g) for ids, g in problem.dirichlet.items() if label in ids
        ]
        given = [-flux for ids, flux in problem.neumann.items() if label in ids]
        return [(integrand, ufl.ds(label)) for integrand in fixed + given]

    def _sums(self, cells: dict[str, Floats]) -> dict[str, float]:
        totals = self._mesh.comm.allreduce(np.array([values.sum() for values in cells.values()]))
        sums = dict(zip(cells, totals.tolist(), strict=True))
        return sums | ({"scale": sums["square"] / sums["volume"]} if "square" in sums else {})

    @cached_property
    def _means(self) -> CellIntegrals:
        model, one = self._model, ufl.as_ufl(1.0)
        problem, temperature, velocity = model.problem, model.temperature, model.flow.velocity
        scheme = Scheme(problem, self._mesh, model.energy.degree, problem.penalty_for(temperature))
        inside = {
            "volume": one,
            "heat": temperature,
            "square": temperature**2,
            "speed": ufl.dot(velocity, velocity),
        }
        if self._case.physics.approximation != "boussinesq":
            inside |= model.physics.conversion(velocity, model.flow.pressure)
        terms = {name: [(integrand, ufl.dx)] for name, integrand in inside.items()}
        for side, label in self._sides.items():
            terms[f"area_{side}"] = [] if label is None else [(one, ufl.ds(label))]
            terms[f"value_{side}"] = [
                (g, ufl.ds(label)) for ids, g in problem.dirichlet.items() if label in ids
            ]
            terms[f"loss_{side}"] = self.heat_loss(side, scheme, temperature)
        return CellIntegrals(self._mesh, terms, self._degree + 2)

    @cached_property
    def fitted(self) -> FittedProblem:
        return FittedProblem(self._model.problem, self._mesh, self._model.fitting)

    def _error_cells(self) -> dict[str, Floats]:
        assert self._errors is not None
        if self._case.temperature.exact:
            self.fitted.update()
        return self._errors()

    @cached_property
    def _errors(self) -> CellIntegrals | None:
        model, case = self._model, self._case
        terms: dict[str, list[Integral]] = {}
        if case.temperature.exact:
            error = model.temperature - model.symbols(case.temperature.exact)
            terms = norm_terms(self.fitted, error, model.problem.penalty_for(model.temperature))
            if model.setup.adapt.indicator == "equilibrated":
                terms = {"jump": [], **energy_norm_terms(model.problem, error)}
            terms["l2_error"] = [(error**2, ufl.dx)]
            terms["weighted"] = [(model.problem.capacity * self.fitted.weight * error**2, ufl.dx)]
        if case.velocity.exact:
            error = model.flow.velocity - model.symbols.vector(case.velocity.exact)
            terms["velocity_error"] = [(ufl.dot(error, error), ufl.dx)]
        squares = [
            ((composition.value - model.symbols(exact)) ** 2, ufl.dx)
            for name, composition in model.compositions.items()
            if (exact := case.composition.fields[name].exact)
        ]
        if squares:
            terms["composition_error"] = squares
        return CellIntegrals(self._mesh, terms, self._degree + 6) if terms else None

    def _accumulated(self, energy: float, weighted: float) -> float:
        """Return (max‖e‖²_ψ + ∫|||e|||²)^½, with the trapezoidal rule between the steps."""
        numbers, step = self._model.progress.numbers, self._model.clock.step
        integral = (
            numbers.get("error_integral", 0.0)
            + step * (numbers.get("error_last", 0.0) + energy) / 2
        )
        peak = max(numbers.get("error_peak", 0.0), weighted)
        numbers.update(error_integral=integral, error_last=energy, error_peak=peak)
        return (peak + integral) ** 0.5
