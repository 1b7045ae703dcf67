"""The columns of the statistics that the rates of a model's scalars use."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..equations.scalars.course import scalars_in
from ..formulas.names import coefficients_in
from ..formulas.vocabulary import OF_FLOW, VISCOSITY
from ..model.resolved import ResolvedModel
from ..runtime.arrays import Floats
from ..runtime.errors import InputError, suggestion
from .measured.requests import HeatFluxRequest, Point, Reduction
from .measures import BuiltIn, Measure, measured, measures_of

if TYPE_CHECKING:
    from ..model.discrete_model import DiscreteModel

# The built-in columns that are known once the temperature has taken its step.
THERMAL = ("nusselt_top", "nusselt_bottom", "heat_flux_top", "heat_flux_bottom", "mean_temperature")
NOISE = 1e-10  # the relative error that the linear solvers leave in a column


class Observer:
    """Measures those columns during the trials of a step. Making one refuses a rate that it cannot serve.

    Attributes:
        scope: What must take its step before the columns are known: "nothing", "heat" or the "model".
        felt: The scalars that may change a column within a step.
        noise: The relative error that the solvers leave in a column.
    """

    def __init__(self, model: ResolvedModel) -> None:
        self.scope = "nothing"
        self.felt: list[str] = []
        self.noise = NOISE
        self._model = model
        self._measures: dict[str, Measure] = {}
        self._has_built_in = False
        self._diagnostics: tuple[DiscreteModel, Any] | None = None
        equation: Any = model.equations.get("scalars")
        self._columns: list[str] = equation.observed if equation else []
        if not self._columns:
            return
        measures = measures_of(model)
        are_thermal = [self._add(column, measures) for column in self._columns]
        self.scope = "heat" if all(are_thermal) and not model.system.domain.moves else "model"
        if self.scope == "model" and model.system.is_flow_nonlinear:
            self.noise = model.solver.nonlinear_tolerance
        self.felt = self._felt_scalars()

    def __call__(self, solution: DiscreteModel) -> Floats:
        row = self._built_in(solution) if self._has_built_in else {}
        for name, measure in self._measures.items():
            row |= measured(name, measure, solution)
        for column in self._columns:
            if column not in row:  # only now are the columns of a user's measure known
                raise self._unknown(column, row)
        return np.array([row[column] for column in self._columns])

    def _add(self, column: str, measures: dict[str, Measure]) -> bool:
        """Find what makes a column, and tell whether it needs no new flow."""
        physics = self._model.physics
        built_in = [*THERMAL, *self._model.columns]
        of_flow = {
            "vrms": True,
            "dissipation": physics.has_shear_heating,
            "work": physics.has_adiabatic_heating,
        }
        known = [*built_in, *(name for name, is_there in of_flow.items() if is_there)]
        if column in known:
            self._has_built_in = True
            return column in built_in
        for name, measure in measures.items():
            if not isinstance(measure, BuiltIn):
                continue
            own = [name + suffix for suffix in measure.request.suffixes]
            known += own
            if column in own:
                self._measures[name] = measure
                uses = {v for _, each in coefficients_in(measure.request) for v in each.variables}
                is_plain = isinstance(measure.request, Reduction | Point | HeatFluxRequest)
                return is_plain and not uses & {*OF_FLOW, VISCOSITY}
        for name, measure in measures.items():
            if not isinstance(measure, BuiltIn) and f"{column}_".startswith(f"{name}_"):
                if type(measure).save is not Measure.save:
                    raise InputError(
                        f"{self._key_of(column)}: measure.{name} remembers earlier steps, so it "
                        "cannot be evaluated for the trials of a step; make it a scalar too"
                    )
                self._measures[name] = measure
                return False
        raise self._unknown(column, known)

    def _felt_scalars(self) -> list[str]:
        model = self._model
        data = list(model.driving_data.values())
        for measure in self._measures.values():
            if not isinstance(measure, BuiltIn):
                return list(model.scalar)
            data += [each for _, each in coefficients_in(measure.request)]
        used = {name for each in data for name in scalars_in(each)}
        return [name for name in model.scalar if name in used]

    def _built_in(self, solution: DiscreteModel) -> dict[str, float]:
        from .norms import FittedNorm  # checking a case needs no Firedrake
        from .summary import Diagnostics

        if self._diagnostics is None or self._diagnostics[0] is not solution:
            self._diagnostics = solution, Diagnostics(solution, FittedNorm(solution))
        return self._diagnostics[1].statistics()

    def _unknown(self, column: str, known: Any) -> InputError:
        advice = suggestion(column, ["t", *self._model.scalar, *known])
        return InputError(
            f"{self._key_of(column)}: '{column}' is not the time, a scalar or a column that a rate "
            f"can use; {advice}"
        )

    def _key_of(self, column: str) -> str:
        scalars = self._model.scalar.items()
        return next(f"scalar.{n}.rate" for n, each in scalars if column in each.rate.variables)
