"""The numbers that describe a solution: heat flow, speed, means, and true errors."""

import warnings
from functools import cached_property

import numpy as np
import ufl
from ufl.core.expr import Expr

from estimators import CellIntegrals, FittedProblem
from estimators.estimate import Integral
from estimators.fem import Floats
from estimators.norms import energy_norm_terms, norm_terms
from estimators.quadrature import NORM_TERMS, ErrorIntegrals
from estimators.scheme import Scheme

from ..model.discretisation import Model

# Below this share of the temperature's standard deviation, top and bottom count as equally warm.
LEAST_CONTRAST = 0.05


class Diagnostics:
    """Measures one model; the forms are built once."""

    def __init__(self, model: Model) -> None:
        self._model, self._case, self._mesh = model, model.setup.case, model.grid.mesh
        self._degree = 2 * max(self._case.temperature.degree, self._case.velocity.degree)
        self._sides = {side: model.setup.label(side) for side in ("top", "bottom")}

    def statistics(self) -> dict[str, float]:
        model, sums = self._model, self._means()
        volume = sums["volume"]
        row = {
            f"nusselt_{side}": self.nusselt_factor(side, sums) * sums[f"loss_{side}"] + 0.0
            for side in self._sides
        }
        row |= {"vrms": (sums["speed"] / volume) ** 0.5, "mean_temperature": sums["heat"] / volume}
        for side, upward in (("top", 1), ("bottom", -1)):
            loss = self._case.physics.heat_capacity * sums[f"loss_{side}"]
            row[f"heat_flux_{side}"] = upward * loss / (sums[f"area_{side}"] or 1.0) + 0.0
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
        if not self._errors:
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
        model, sums = self._model, sums or self._means()
        if not sums[f"area_{side}"]:
            return 0.0
        low, high = model.setup.domain.vertical_range(model.setup.radial)
        length = high - low
        if model.setup.radial and low > 0:
            radius = high if side == "top" else low
            is_flat = model.setup.domain.dimension == 2
            length = radius * np.log(high / low) if is_flat else radius**2 * (1 / low - 1 / high)
        conducted = self._case.physics.diffusivity * self._contrast(sums) / length
        return (1 if side == "top" else -1) / (conducted * sums[f"area_{side}"])

    def heat_loss(self, side: str, scheme: Scheme, temperature: Expr) -> list[Integral]:
        """Return the integral of the numerical flux out through a side, penalty term included."""
        label, problem = self._sides[side], scheme.problem
        fixed = [
            scheme.heat_loss(temperature, g) for ids, g in problem.dirichlet.items() if label in ids
        ]
        given = [-flux for ids, flux in problem.neumann.items() if label in ids]
        return [(integrand, ufl.ds(label)) for integrand in fixed + given]

    def _contrast(self, sums: dict[str, float]) -> float:
        """Return how much warmer the bottom is than the top, or 1 if that sets no scale."""
        if not all(label in self._model.setup.temperatures for label in self._sides.values()):
            return 1.0
        hot, cold = (sums[f"value_{side}"] / sums[f"area_{side}"] for side in ("bottom", "top"))
        mean, square = sums["heat"] / sums["volume"], sums["square"] / sums["volume"]
        variances = [
            square - mean**2,
            sums["square_bottom"] / sums["area_bottom"] - hot**2,
            sums["square_top"] / sums["area_top"] - cold**2,
        ]
        if abs(hot - cold) <= 1e-12 * max(abs(hot), abs(cold), square**0.5):
            return 1.0
        if (hot - cold) ** 2 > LEAST_CONTRAST**2 * max(variances) or np.isclose(hot - cold, 1):
            return hot - cold
        warnings.warn(
            "the top and the bottom have nearly the same mean temperature, so Nu is for a "
            "difference of 1; see the columns heat_flux_top and heat_flux_bottom",
            stacklevel=1,
        )
        return 1.0

    def _means(self) -> dict[str, float]:
        inside, sides = self._integrals
        return self._sums(inside() | sides())

    def _sums(self, cells: dict[str, Floats]) -> dict[str, float]:
        totals = self._mesh.comm.allreduce(np.array([values.sum() for values in cells.values()]))
        return dict(zip(cells, totals.tolist(), strict=True))

    @cached_property
    def _integrals(self) -> tuple[CellIntegrals, CellIntegrals]:
        """Those over the domain, and those over the top and the bottom."""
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
        volume = {name: [(integrand, ufl.dx)] for name, integrand in inside.items()}
        terms: dict[str, list[Integral]] = {}
        for side, label in self._sides.items():
            terms[f"area_{side}"] = [] if label is None else [(one, ufl.ds(label))]
            given = [g for ids, g in problem.dirichlet.items() if label in ids]
            terms[f"value_{side}"] = [(g, ufl.ds(label)) for g in given]
            terms[f"square_{side}"] = [(g**2, ufl.ds(label)) for g in given]
            terms[f"loss_{side}"] = self.heat_loss(side, scheme, temperature)
        # The penalty magnifies any difference from the rule that the scheme takes for its data.
        return (
            CellIntegrals(self._mesh, volume, self._degree + 2),
            CellIntegrals(self._mesh, terms, scheme.data_quadrature["quadrature_degree"]),
        )

    @cached_property
    def fitted(self) -> FittedProblem:
        return FittedProblem(self._model.problem, self._mesh, self._model.fitting)

    def _error_cells(self) -> dict[str, Floats]:
        if self._case.temperature.exact:
            self.fitted.update()
        cells: dict[str, Floats] = {}
        for integrals in self._errors:
            result = integrals()
            cells |= result.cells
            columns = {"error" if name in NORM_TERMS else name for name in result.unresolved}
            for column in sorted(columns - {"weighted"}):
                message = f"the column '{column}' is unresolved and may be far off: {result.reason}"
                warnings.warn(message, stacklevel=1)
        return cells

    @cached_property
    def _errors(self) -> list[ErrorIntegrals]:
        model, case = self._model, self._case
        velocities = model.symbols.vector(case.velocity.exact) if case.velocity.exact else ()
        fields = {
            "velocity_error": [(model.flow.velocity[i], v) for i, v in enumerate(velocities)],
            "composition_error": [
                (composition.value, model.symbols(exact))
                for name, composition in model.compositions.items()
                if (exact := case.composition.fields[name].exact)
            ],
        }
        errors = [self._temperature_errors()] if case.temperature.exact else []
        for name, pairs in fields.items():
            if pairs:
                squares = [((computed - exact) ** 2, ufl.dx) for computed, exact in pairs]
                errors.append(ErrorIntegrals(self._mesh, {name: squares}, self._degree + 6, pairs))
        return errors

    def _temperature_errors(self) -> ErrorIntegrals:
        model, problem, fitted = self._model, self._model.problem, self.fitted
        assert self._case.temperature.exact is not None
        exact = model.symbols(self._case.temperature.exact)
        error, conductance = model.temperature - exact, problem.diffusivity
        if model.setup.adapt.indicator == "equilibrated":
            terms = {"jump": [], **energy_norm_terms(problem, error)}
        else:
            terms = norm_terms(fitted, error, problem.penalty_for(model.temperature))
            conductance = fitted.weight * conductance
        terms["l2_error"] = [(error**2, ufl.dx)]
        terms["weighted"] = [(problem.capacity * fitted.weight * error**2, ufl.dx)]
        pairs = [(model.temperature, exact)]
        return ErrorIntegrals(self._mesh, terms, self._degree + 6, pairs, conductance)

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
