"""The derivatives of a steady run's results by its constants and by its viscosity.

For the discrete equations R(w; m) = 0 and a result J, the adjoint z gives dJ/dm as the derivative of
J − z·R at fixed w. That is taken as a difference, between the model and two whose constant is a
little changed. So it holds whatever the constant reaches, and needs no further solve.
"""

import warnings
from functools import cached_property, partial
from math import isnan
from typing import NamedTuple

import numpy as np
from firedrake import Function, TestFunction, action, adjoint, assemble, derivative

from estimators.fem import Floats, bound_assembly, cell_nodes
from estimators.forms import LinearSystem, copied_to, entries

from ..diagnostics.column_names import derivative_column, uncertainty_column
from ..diagnostics.functionals import Result, nusselt_sums
from ..diagnostics.measures import measures_of
from ..mesh.forest.forest import Forest
from ..mesh.grid import Grid
from ..model.discrete_model import DiscreteModel
from ..model.steady_forms import SteadyForms
from ..model.variations import KEY, Variation
from ..runtime.errors import InputError, RunError, listed, quoted, suggestion
from .differences import Trial, best_slopes
from .plan import Plan

UNSOLVED = 1e-4  # the share of a result by which the equations may be off without a warning
# Of a step. They are not symmetric, so that a constant's own rounding shows as a departure from a line.
SHARES = (1.0, -0.618, 0.382, -1.0)


class _Values(NamedTuple):
    """The results and the residual of one model, in the fields that solve the run's own."""

    results: Floats
    residual: Floats


class Sensitivities:
    """The adjoints of one solution, which share one factorisation."""

    def __init__(self, solved: DiscreteModel, plan: Plan) -> None:
        self._solved = solved
        self._plan = plan
        self._forms = SteadyForms(solved)
        self._state = self._forms.solution()
        self._names = plan.smooth_results
        self._refusal = ""  # why the latest change of a constant was not allowed
        self._results = self._results_of(solved, self._forms)

    def columns(self) -> dict[str, float]:
        """Return each result's derivative by each constant, and its uncertainty from them all."""
        self._warn_if_unsolved()
        slopes = {name: self._slopes(each) for name, each in self._plan.variations.items()}
        stated = self._plan.model.estimator.uncertainties or {}
        columns = {}
        for index, result in enumerate(self._names):
            for name, values in slopes.items():
                columns[derivative_column(result, name)] = float(values[index]) + 0.0
            if stated:
                parts = [size * slopes[name][index] for name, size in stated.items()]
                columns[uncertainty_column(result)] = float(np.linalg.norm(parts))
        return columns

    def to_viscosity(self, name: str) -> Function:
        """Return the change of a result for each unit of volume and of ln η, cell by cell."""
        if name not in self._names:
            advice = suggestion(name, self._names)
            raise InputError(f"{quoted(name)} is no result that has sensitivities; {advice}")
        grid = self._solved.grid
        logarithm = Function(grid.space(0))
        forms = SteadyForms(self._solved, 1 + logarithm)
        index = self._names.index(name)
        residual = forms.residual(self._state, TestFunction(self._state.function_space()))
        result = self._results_of(self._solved, forms)[index](self._state)
        density = Function(grid.space(0), name=derivative_column(name, "log_viscosity"))
        for sign, form in ((1, result), (-1, action(residual, self._adjoints[index]))):
            if logarithm in form.coefficients():
                density.dat.data[:] += sign * assemble(derivative(form, logarithm)).dat.data_ro
        density.dat.data[:] *= self._factors[index] / grid.by_cell(grid.volumes)
        return density

    @cached_property
    def _base(self) -> _Values:
        return self._values(self._solved, self._forms, self._results)

    @cached_property
    def _factors(self) -> Floats:
        """Each turns a change of a form into that of its result. An rms of zero has no slope."""
        is_squared = [result.is_squared for result in self._results]
        squares = np.where(self._base.results > 0, self._base.results, np.nan)
        return np.where(is_squared, 0.5 / np.sqrt(squares), 1.0)

    @cached_property
    def _adjoints(self) -> list[Function]:
        state = self._state
        space = state.function_space()
        residual = self._forms.residual(state, TestFunction(space))
        terms = self._forms.terms(state)
        duals = []
        try:
            system = LinearSystem(
                adjoint(derivative(residual, state)),
                self._forms.conditions(space),
                regularisation=self._forms.regularisation,
            )
            for form in (result.of(terms) for result in self._results):
                is_fixed = state not in form.coefficients()
                load = None if is_fixed else assemble(derivative(form, state))
                duals.append(Function(space) if load is None else system.solve_unique(load))
        except ValueError as error:
            raise RunError(f"{KEY}: {error}") from None
        return duals

    @cached_property
    def _weights(self) -> Floats:
        return np.array([entries(dual) for dual in self._adjoints])

    def _results_of(self, solved: DiscreteModel, forms: SteadyForms) -> list[Result]:
        measures = self._plan.measures if solved is self._solved else measures_of(solved.model)
        quantities = [measures.get(name, name.replace("_", "-")) for name in self._names]
        sums = nusselt_sums(solved)
        return [Result(solved, forms, quantity, sums) for quantity in quantities]  # type: ignore[arg-type]

    def _values(self, solved: DiscreteModel, forms: SteadyForms, results: list[Result]) -> _Values:
        state = copied_to(forms.solution().function_space(), self._state)
        for condition in forms.conditions(state.function_space()):
            condition.apply(state)
        terms = forms.terms(state)
        residual = forms.residual_of(terms, TestFunction(state.function_space()))
        values = [float(bound_assembly(result.of(terms))[1]()) for result in results]
        return _Values(np.array(values), entries(bound_assembly(residual)[1]()))

    def _slopes(self, variation: Variation) -> Floats:
        slopes = best_slopes(partial(self._trial, variation), not variation.constant.value)
        if slopes is None:
            raise RunError(
                self._refusal or f"{KEY}: a change of '{variation.name}' gives no number"
            )
        if rough := [name for name, slope in zip(self._names, slopes, strict=True) if isnan(slope)]:
            warnings.warn(
                f"{KEY}: there is no derivative of {listed(rough)} by '{variation.name}', since the "
                "model has a kink or a jump at its value",
                stacklevel=1,
            )
        return self._factors * slopes

    def _trial(self, variation: Variation, multiple: float) -> Trial | None:
        """Step to both sides, or twice to one at the end of the constant's range."""
        steps: list[float] = []
        changes = []
        for share in SHARES:
            varied = variation.scaled(share * multiple)
            if (change := self._change(varied)) is not None:
                steps.append(varied.step)
                changes.append(change)
            if len(steps) == 2:
                break
        else:
            return None
        first, second = steps
        ratio = first / second
        pairs = list(zip(*changes, strict=True))
        bend = _Values(*(one - ratio * other for one, other in pairs))
        slope = (self._effect(changes[0]) - self._effect(bend) / (1 - 1 / ratio)) / first
        size = self._gross_effect(changes[0]) + abs(ratio) * self._gross_effect(changes[1])
        return Trial(slope, size, abs(self._effect(bend)), self._gross_effect(bend), self._sizes)

    def _effect(self, change: _Values) -> Floats:
        return change.results - self._solved.grid.comm.allreduce(self._weights @ change.residual)

    def _gross_effect(self, change: _Values) -> Floats:
        terms = abs(self._weights) @ abs(change.residual)
        return abs(change.results) + self._solved.grid.comm.allreduce(terms)

    @cached_property
    def _sizes(self) -> Floats:
        """The size of each form, even if its parts cancel."""
        state = self._state
        terms = self._forms.terms(state)
        sizes = abs(self._base.results)
        for index, form in enumerate(result.of(terms) for result in self._results):
            if state in form.coefficients():
                parts = abs(entries(assemble(derivative(form, state)))) @ abs(entries(state))
                sizes[index] += state.comm.allreduce(parts)
        return sizes

    def _change(self, variation: Variation) -> _Values | None:
        """Return what a variation adds to the results and the residual, if the model allows it."""
        try:
            with warnings.catch_warnings(action="ignore"):  # the run has given its own
                solved = self._varied(variation)
                forms = SteadyForms(solved)
                values = self._values(solved, forms, self._results_of(solved, forms))
        except (InputError, RunError) as error:
            self._refusal = str(error)
            return None
        change = _Values(values.results - self._base.results, values.residual - self._base.residual)
        return change if np.isfinite(self._gross_effect(change)).all() else None

    def _varied(self, variation: Variation) -> DiscreteModel:
        """Return the changed model, with the run's temperature and compositions unless it sets them."""
        solved = self._solved
        grid = _moved(solved.grid, variation) if variation.moves_mesh else solved.grid
        varied = solved.sibling(variation.model, grid)
        kept = {*solved.values}
        if variation.changes_start:
            varied.start()
            kept = {name for name in solved.values if solved.is_set_by_user(name)}
            kept |= {"T"} if solved.model.temperature.is_solved else set()
        for name in kept:
            varied.values[name].dat.data_wo[:] = solved.values[name].dat.data_ro
        if not solved.model.velocity.prescribed:
            varied.equations.stokes.refresh()
        return varied

    def _warn_if_unsolved(self) -> None:
        left = abs(self._solved.grid.comm.allreduce(self._weights @ self._base.residual))
        if (left > UNSOLVED * abs(self._base.results)).any() and (
            left > UNSOLVED * self._sizes
        ).any():
            warnings.warn(
                f"{KEY} may be off, since the fields do not solve the steady equations closely; "
                "lower solver.nonlinear_tolerance",
                stacklevel=1,
            )


def _moved(grid: Grid, variation: Variation) -> Grid:
    """Return the same cells in the changed domain, with their unknowns in the same order."""
    domain = variation.model.system.domain
    layout = domain.roots
    if isinstance(layout, Forest):
        layout = layout.regrown(grid.layout.keys, grid.ranks)
    moved = Grid(domain, layout, grid.comm)
    old, new = (cell_nodes(each.mesh.coordinates) for each in (grid, moved))
    if grid.ranks.any(not (np.array_equal(old, new) and np.array_equal(grid.leaves, moved.leaves))):
        raise RunError(f"{KEY}: '{variation.name}' changes the order of the mesh's vertices")
    return moved
