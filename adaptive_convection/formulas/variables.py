"""Coefficients as UFL on one mesh."""

import copy
from collections.abc import Mapping, Sequence
from functools import cache, partial
from typing import Self

import ufl
from firedrake import Function
from ufl.core.expr import Expr

from estimators.fem import Fixed, Parameter

from ..mesh.grid import Grid
from ..runtime.errors import InputError
from .coefficients import Coefficient
from .cut_cells import CutCells
from .language import LOOKUP, NESTED, Lookup
from .lookups import LookupField
from .names import InRegion
from .switches import switches_of
from .vocabulary import POSITION


class FormulaVariables:
    """The variables of the coefficients.

    A coefficient that has no UFL is evaluated in NumPy at quadrature points, and projected onto
    polynomials of `table_degree`, which keeps its moments.
    """

    def __init__(self, grid: Grid, fields: Mapping[str, Expr], table_degree: int = 4) -> None:
        self.grid = grid
        self.time = Parameter(0.0)
        position = ufl.SpatialCoordinate(grid.mesh)
        # The tiny addition keeps the derivatives of r² finite at the origin.
        self.radius = ufl.sqrt(ufl.dot(position, position) + 1e-60)
        last = grid.domain.dimension - 1
        self.up = position / self.radius if grid.domain.radial else ufl.unit_vector(last, last + 1)
        self.values = dict(zip("xyz", position, strict=False)) | {"r": self.radius, "t": self.time}
        self.values |= fields
        self._table_degree = table_degree
        self._regions = cache(grid.in_region)
        self._tables: dict[int, tuple[Coefficient, Function]] = {}
        self._lookups: dict[str, LookupField] = {}
        self._means: dict[int, tuple[Coefficient, str]] = {}
        self._cuts: dict[int, CutCells] = {}

    def __call__(self, coefficient: Coefficient | float, /, **values: Expr) -> Expr:
        """Return UFL for a coefficient; `values` add variables or replace them."""
        usual = self._pointwise(coefficient, **values)
        if id(coefficient) not in self._means:
            return usual
        coefficient, kind = self._means[id(coefficient)]
        if id(coefficient) not in self._cuts:
            self._cuts[id(coefficient)] = CutCells(self.grid, switches_of(coefficient))
            self._cuts[id(coefficient)].update(float(self.time))
        cuts = self._cuts[id(coefficient)]
        sides = (self._pointwise(coefficient, **(values | side)) for side in cuts.sides())
        return cuts.mean(kind, usual, *sides)

    def use_mean(self, coefficient: Coefficient, kind: str) -> None:
        """From now on, let a coefficient have this mean in the cells that its jumps run through."""
        self._means[id(coefficient)] = coefficient, kind

    def _pointwise(self, coefficient: Coefficient | float, /, **values: Expr) -> Expr:
        if not isinstance(coefficient, Coefficient):
            return Fixed(coefficient)
        if isinstance(coefficient, InRegion):
            return self._regions(coefficient.name)
        if coefficient.number is not None:
            return Fixed(coefficient.number)
        parts = {name: self._pointwise(part, **values) for name, part in coefficient.parts.items()}
        helpers = {LOOKUP: self._looked_up, NESTED: partial(self, **values)}
        result = coefficient.ufl(self.values | values | parts | helpers)
        result = self._table(coefficient) if result is None else ufl.as_ufl(result)
        # UFL simplifies the likes of 0 * x to a literal, which would drop out of the forms.
        is_literal = isinstance(result, ufl.classes.Zero | ufl.classes.ScalarValue)
        return Fixed(float(result)) if is_literal else result

    def vector(self, coefficients: Sequence[Coefficient], **values: Expr) -> Expr:
        return ufl.as_vector([self(coefficient, **values) for coefficient in coefficients])

    def with_fields(self, **fields: Expr) -> Self:
        """Return a copy in which some variables stand for other fields."""
        other = copy.copy(self)
        other.values = self.values | fields
        return other

    def with_own_time(self) -> Self:
        """Return a copy whose time is set apart from this one's."""
        time = Parameter(float(self.time))
        other = self.with_fields(t=time)
        other.time = time
        other._tables = {}
        other._lookups = {}
        other._cuts = {}
        return other

    def set_time(self, time: float) -> None:
        if time != float(self.time):
            self.time.assign(time)
            for coefficient, function in self._tables.values():
                if "t" in coefficient.variables:
                    self._tabulate(coefficient, function)
            for field in self._lookups.values():
                if "t" in field.lookup.variables:
                    field.update(time)
            for cuts in self._cuts.values():
                if cuts.is_timed:
                    cuts.update(time)

    def follow_mesh(self) -> None:
        for coefficient, function in self._tables.values():
            self._tabulate(coefficient, function)
        for field in self._lookups.values():
            field.update(float(self.time))
        for cuts in self._cuts.values():
            cuts.update(float(self.time))

    def _looked_up(self, lookup: Lookup) -> Expr:
        if not lookup.variables <= {*POSITION}:
            raise InputError(f"{lookup.samples.name} can be looked up by position and time only")
        if (key := str(lookup)) not in self._lookups:
            self._lookups[key] = LookupField(self.grid, lookup, self._table_degree)
            self._lookups[key].update(float(self.time))
        return self._lookups[key].value

    def _table(self, coefficient: Coefficient) -> Function:
        if id(coefficient) not in self._tables:
            function = Function(self.grid.space(self._table_degree))
            self._tables[id(coefficient)] = coefficient, function
            self._tabulate(coefficient, function)
        return self._tables[id(coefficient)][1]

    def _tabulate(self, coefficient: Coefficient, function: Function) -> None:
        self.grid.project(function, lambda points: coefficient.at_points(points, float(self.time)))
