"""The true errors of those fields whose exact solution the model gives."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import ufl

from estimators import CellIntegrals
from estimators.fem import Parameter
from estimators.quadrature import NORM_TERMS, ErrorIntegrals

from ..model.discrete_model import DiscreteModel
from ..runtime.arrays import Floats
from .norms import FittedNorm
from .totals import integration_degree, totals

TERMS = (*NORM_TERMS, "convection")


class TrueErrors:
    """Calling it gives the columns. They are kept until `forget` says that the fields have changed."""

    def __init__(self, solution: DiscreteModel, norm: FittedNorm) -> None:
        self._solution, self._model, self._norm = solution, solution.model, norm
        self._degree = integration_degree(self._model) + 6
        self._known: dict[str, Floats] | None = None
        self._offset = Parameter(0.0)  # of the pressure from the exact one

    def __call__(self) -> dict[str, float]:
        sums = self.squares()
        row = {name: value**0.5 for name, value in sums.items() if name.endswith("error")}
        if "l2_error" in row:
            row["error"] = sum(sums.get(name, 0.0) for name in TERMS) ** 0.5
        return row

    def squares(self) -> dict[str, float]:
        """Return each squared error, the terms of the norm, and ‖e‖²_ψ as "weighted"."""
        return totals(self._solution.grid.comm, self._cells()) if self._integrals else {}

    def by_cell(self) -> Floats:
        """Return the squared error in the indicator's norm, for the cells that this rank owns."""
        return np.sum([cells for name, cells in self._cells().items() if name in TERMS], axis=0)

    def forget(self) -> None:
        self._known = None

    def _cells(self) -> dict[str, Floats]:
        if self._known is not None:
            return self._known
        cells: dict[str, Floats] = {}
        if self._model.temperature.exact:
            self._norm.update()
            cells |= self._beyond()
        if (
            self._model.velocity.exact_pressure
            and not self._solution.equations.stokes.fixes_pressure
        ):
            sums = totals(self._solution.grid.comm, self._pressure_gap())
            self._offset.assign(sums["gap"] / sums["volume"])
        for integrals in self._integrals:
            result = integrals()
            cells |= result.cells
            columns = {"error" if name in NORM_TERMS else name for name in result.unresolved}
            for column in sorted(columns - {"weighted"}):
                message = f"the column '{column}' is unresolved and may be far off: {result.reason}"
                warnings.warn(message, stacklevel=1)
        self._known = cells
        return cells

    @cached_property
    def _integrals(self) -> list[ErrorIntegrals]:
        solution, model = self._solution, self._model
        velocities = solution.symbols.vector(model.velocity.exact) if model.velocity.exact else ()
        fields = {
            "velocity_error": [(solution.flow.velocity[i], v) for i, v in enumerate(velocities)],
            "composition_error": [
                (composition.value, solution.symbols(exact))
                for name, composition in solution.compositions.items()
                if (exact := model.composition.fields[name].exact)
            ],
        }
        if exact := model.velocity.exact_pressure:
            fields["pressure_error"] = [
                (solution.flow.pressure, solution.symbols(exact) + self._offset)
            ]
        errors = [self._temperature_errors()] if model.temperature.exact else []
        for name, pairs in fields.items():
            if pairs:
                squares = [((computed - exact) ** 2, ufl.dx) for computed, exact in pairs]
                errors.append(ErrorIntegrals(solution.mesh, {name: squares}, self._degree, pairs))
        return errors

    @cached_property
    def _beyond(self) -> Callable[[], dict[str, Floats]]:
        solution, exact = self._solution, self._model.temperature.exact
        assert exact is not None
        return self._norm.beyond(solution.temperature - solution.symbols(exact))

    @cached_property
    def _pressure_gap(self) -> CellIntegrals:
        solution = self._solution
        gap = solution.flow.pressure - solution.symbols(self._model.velocity.exact_pressure or 0.0)
        terms = {"gap": [(gap, ufl.dx)], "volume": [(ufl.as_ufl(1.0), ufl.dx)]}
        return CellIntegrals(solution.mesh, terms, self._degree)

    def _temperature_errors(self) -> ErrorIntegrals:
        solution, norm = self._solution, self._norm
        assert self._model.temperature.exact is not None
        exact = solution.symbols(self._model.temperature.exact)
        error = solution.temperature - exact
        terms = norm.terms(error)
        terms["l2_error"] = [(error**2, ufl.dx)]
        terms["weighted"] = [(solution.problem.capacity * norm.fitted.weight * error**2, ufl.dx)]
        pairs = [(solution.temperature, exact)]
        return ErrorIntegrals(solution.mesh, terms, self._degree, pairs, norm.conductance)


@dataclass
class SpaceTimeError:
    """(max‖e‖²_ψ + ∫‖e‖²_E)^½ over a run. The names of its fields are those in checkpoints."""

    error_integral: float = 0.0
    error_last: float = 0.0
    error_peak: float = 0.0

    @property
    def total(self) -> float:
        return (self.error_peak + self.error_integral) ** 0.5

    def add(self, squares: Mapping[str, float], step: float) -> None:
        """Add a step by the trapezoidal rule, given the squares at its end."""
        energy = sum(squares[name] for name in NORM_TERMS)
        self.error_integral += step * (self.error_last + energy) / 2
        self.error_last, self.error_peak = energy, max(self.error_peak, squares["weighted"])
