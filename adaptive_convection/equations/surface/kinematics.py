"""The rates at which a free surface rises: with the rock, and by erosion and deposition."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import ufl
from firedrake import DirichletBC, Function, TestFunction, TrialFunction
from ufl import dot, grad
from ufl.core.expr import Expr

from ...formulas.variables import FormulaVariables
from ...runtime.arrays import Floats
from ...runtime.internals import FixedNodes
from ...solvers.assembly import BoundMatrix, BoundVector, free_rows
from ...solvers.linear import LinearSolver
from ...solvers.presets import Preset, direct

LIKE_A_MASS = Preset({"ksp_type": "fgmres", "pc_type": "bjacobi", "ksp_max_it": 500}, setup_cost=1)


class Kinematics:
    """Both rates are implicit: they see the slopes of the height at the end of the step.

    That height lies `gap` + `weight` × (`rate` + the deposition) above the mesh's side.
    """

    def __init__(
        self,
        symbols: FormulaVariables,
        sides: Sequence[int],
        fields: Mapping[str, Function],
        weight: Expr,
        velocity: Expr,
    ) -> None:
        self._grid = symbols.grid
        self._up = symbols.up
        self._fields = fields
        self._weight = weight
        self._space = space = fields["gap"].function_space()
        self._normal = ufl.FacetNormal(self._grid.mesh)
        self._level = dot(symbols.up, self._normal)
        self._border = ufl.ds(tuple(sides), degree=6)
        self._is_on_surface = ~free_rows(space, [DirichletBC(space, 0, tuple(sides))])
        self._outflow = dot(velocity, self._normal)
        self._gliding = self._level * velocity - self._outflow * symbols.up  # along the side
        self._test = TestFunction(space)
        self._shares = BoundVector(self._level * self._test * self._border)

    def rate(self) -> Floats:
        """Return the rate at which the rock lifts the surface."""
        matrix, solver, load, outflow = self._of_rock
        matrix()
        solver.matrix_changed()
        rate = solver.solve(load(), None, 1e-12)
        return self._with_total(rate, self._grid.ranks.sum(outflow().sum()))

    def diffuse(self, diffusivity: Expr, is_held: np.ndarray) -> None:
        """Prepare `deposition`. The height stays as it is at the nodes that are held."""
        fields = self._fields
        self._is_held = is_held
        self._has_held = self._grid.ranks.any(is_held)
        self._at_held = Function(self._space)

        def spreading(slope: Expr) -> ufl.Form:
            slopes = dot(self._horizontal(slope), self._horizontal(grad(self._test)))
            return diffusivity * slopes * self._level * self._border

        def operator(rate: Expr) -> ufl.Form:
            return self._inertia(rate) + self._weight * spreading(grad(rate))

        slope = self._up + grad(fields["gap"]) + self._weight * grad(fields["rate"])
        fixed = self._fixed(~self._is_on_surface | is_held)
        matrix = self._matrix(operator(TrialFunction(self._space)), fixed)
        load = BoundVector(-spreading(slope) - operator(self._at_held), fixed)
        self._of_erosion = matrix, LinearSolver("erosion", matrix.matrix, direct({})), load

    def deposition(self) -> Floats:
        """Return the rate at which diffusion raises the surface. Call once `rate` is in its field."""
        matrix, solver, load = self._of_erosion
        self._at_held.dat.data_wo[:] = held = -self._fields["rate"].dat.data_ro * self._is_held
        matrix()
        solver.matrix_changed()
        rate = held + solver.solve(load(), None, 1e-12)
        return rate if self._has_held else self._with_total(rate, 0.0)

    def _with_total(self, rate: Floats, volume: float) -> Floats:
        """Shift a rate evenly, so that it adds this volume in a unit of time."""
        shares = self._shares()
        total = self._grid.ranks.sum
        return (rate + (volume - total(shares @ rate)) / total(shares.sum())) * self._is_on_surface

    def _horizontal(self, slope: Expr) -> Expr:
        """Return the slope of a field's values on the side, for each unit of level distance."""
        return slope - dot(slope, self._up) / self._level * self._normal

    def _inertia(self, rate: Expr) -> ufl.Form:
        carried = self._weight * dot(self._gliding, grad(rate))
        return (self._level * rate + carried) * self._test * self._border

    def _fixed(self, is_fixed: np.ndarray) -> list[FixedNodes]:
        marks = Function(self._space)
        marks.dat.data_wo[:] = is_fixed
        return [FixedNodes(self._space, 0, np.flatnonzero(marks.dat.data_ro_with_halos))]

    @staticmethod
    def _matrix(form: ufl.Form, fixed: list[FixedNodes]) -> BoundMatrix:
        return BoundMatrix(form, fixed, allocation_integral_types=("cell", "exterior_facet"))

    @cached_property
    def _of_rock(self) -> tuple[BoundMatrix, LinearSolver, BoundVector, BoundVector]:
        inner = self._fixed(~self._is_on_surface)
        matrix = self._matrix(self._inertia(TrialFunction(self._space)), inner)
        lifting = self._outflow - dot(self._gliding, grad(self._fields["gap"]))
        return (
            matrix,
            LinearSolver("free surface", matrix.matrix, LIKE_A_MASS),
            BoundVector(lifting * self._test * self._border, inner),
            BoundVector(self._outflow * self._test * self._border),
        )
