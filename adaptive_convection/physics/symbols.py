"""Formulas of a case file as UFL on one mesh."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import ufl
from firedrake import Function
from ufl.core.expr import Expr

from estimators.fem import Fixed, Parameter

from ..cases.values import Formula
from ..mesh.grid import Grid
from ..runtime.arrays import Floats
from .operations import UFL
from .sampling import position_variables

# Takes x, y and t, and returns the values there.
Table = Callable[[Any, Any, float], Any]


class Symbols:
    """The variables of the formulas.

    `tables` are functions too intricate for a kernel. They are evaluated in NumPy at quadrature
    points, and projected onto polynomials of `table_degree`, which keeps their moments.
    """

    def __init__(
        self,
        grid: Grid,
        fields: Mapping[str, Expr],
        tables: Mapping[str, Table] | None = None,
        table_degree: int = 4,
    ) -> None:
        self.grid, self.time = grid, Parameter(0.0)
        position = ufl.SpatialCoordinate(grid.mesh)
        # The tiny addition keeps the derivatives of r² finite at the origin.
        self.radius = ufl.sqrt(ufl.dot(position, position) + 1e-60)
        self._values = dict(zip("xyz", position, strict=False)) | {"r": self.radius, "t": self.time}
        self._values |= fields
        self._tables, self._table_degree = tables or {}, table_degree
        self._tabulated: dict[str, Function] = {}

    def __call__(self, formula: Formula, **values: Expr) -> Expr:
        """Return UFL for a formula; `values` add variables or replace them."""
        expression = formula.expression
        if expression.number is not None:
            return Fixed(expression.number)
        for name in sorted(expression.variables & self._tables.keys() - self._values.keys()):
            self._values[name] = self._tabulated[name] = Function(
                self.grid.space(self._table_degree)
            )
            self._tabulate(name)
        result = ufl.as_ufl(expression.evaluate(self._values | values, UFL))
        # UFL simplifies the likes of 0 * x to a literal, which would drop out of the forms.
        is_literal = isinstance(result, ufl.classes.Zero | ufl.classes.ScalarValue)
        return Parameter(float(result)) if is_literal else result

    def seeing(self, **fields: Expr) -> Self:
        """Return a copy in which some variables stand for other fields."""
        other = copy.copy(self)
        other._values = self._values | fields
        return other

    def vector(self, formulas: Sequence[Formula], **values: Expr) -> Expr:
        return ufl.as_vector([self(formula, **values) for formula in formulas])

    def at_points(self, formula: Formula, points: Floats, time: float) -> Floats:
        """Evaluate a formula of position and time in NumPy."""
        values = position_variables(points, time)
        for name in formula.expression.variables & self._tables.keys():
            values[name] = self._tables[name](values["x"], values["y"], time)
        return formula.expression.evaluate(values) + np.zeros(points.shape[:-1])

    def set_time(self, time: float) -> None:
        if time != float(self.time):
            self.time.assign(time)
            for name in self._tabulated:
                self._tabulate(name)

    def _tabulate(self, name: str) -> None:
        table, time = self._tables[name], float(self.time)
        self.grid.project(self._tabulated[name], lambda at: table(at[..., 0], at[..., 1], time))
