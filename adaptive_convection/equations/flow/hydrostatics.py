"""The layered part of the force, which only builds up pressure and so is kept from the solver.

A force that points up and depends on the height alone is the gradient of a pressure. The elements
cannot hold that pressure exactly, and what they miss would drive a false flow. Any such force may be
subtracted without changing the true velocity, so a poor choice costs accuracy and nothing else.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from firedrake import Function
from numpy.polynomial import Legendre, Polynomial, legendre
from ufl.core.expr import Expr

from estimators.fem import Parameter, bound_interpolation, cell_nodes

from ...formulas.variables import FormulaVariables
from ...physics.column import PROFILE_DEGREE, Column
from ...runtime.arrays import Floats
from .pressure_datum import pressure_datum

# The fields' own layering is removed in full where they vary sideways by less than the first share
# of it. Beyond the second, the flow that they drive dwarfs the false one, and only the mean goes.
STRATIFIED = 0.05
STIRRED = 0.2
STEPPED = 0.01  # layers that vary this much less within cells than the fit does are left alone
WORST_CONDITION = 100  # of the fit; a mesh with few layers gets a lower degree

# From a profile's Legendre coefficients to those of its powers, and of its integral from the top.
_UNITS = np.eye(PROFILE_DEGREE + 1)
_POWERS = np.column_stack(
    [np.pad(legendre.leg2poly(unit), (0, PROFILE_DEGREE - n)) for n, unit in enumerate(_UNITS)]
)
_INTEGRAL = legendre.legint(_UNITS, lbnd=1)


class Hydrostatics:
    """`lift` is the part of an upward force that `pressure` balances; `refresh` updates both.

    It is the formulas' profile along a typical column, plus a polynomial fitted to what is left.
    """

    def __init__(
        self,
        column: Column | None,
        symbols: FormulaVariables,
        height: Expr,
        whole_lift: Expr,
        degree: int,
        datum_side: int | None,
    ) -> None:
        self._datum_side = datum_side
        self._column = column
        self._symbols = symbols
        self._height = height
        self._grid = symbols.grid
        self._range = symbols.grid.domain.vertical_range()
        self._space = self._grid.space(max(degree, 2))
        self.pressure = Function(self._space)

        self._coefficients = Parameter(np.zeros(PROFILE_DEGREE + 1))
        offset, slope = map(Parameter, Polynomial([0], self._range).mapparms())
        self.lift = self._coefficients[PROFILE_DEGREE]
        for power in reversed(range(PROFILE_DEGREE)):
            self.lift = self._coefficients[power] + (offset + slope * height) * self.lift
        self._rest = whole_lift
        self._smooth = np.zeros(PROFILE_DEGREE + 1)
        if self._column is not None:
            layered = self._column.lift(height, symbols, Parameter)
            self.lift = self.lift + layered
            self._rest = whole_lift - layered
            smooth = self._column.smooth.convert(self._range, Legendre).coef
            self._smooth[: len(smooth)] = smooth
        self._tabulated: tuple[float, Floats] | None = None

    def refresh(self) -> None:
        """Follow the present fields and time."""
        profile = self._smooth + self._fitted()
        half_height = np.ptp(self._range) / 2
        self._coefficients.assign(_POWERS @ profile)
        pressure = self._basis @ (half_height * _INTEGRAL @ profile)
        pressure += self._column_pressure()
        if self._datum is not None:
            pressure -= self._grid.comm.allreduce(self._datum @ pressure)
        self.pressure.dat.data_wo[:] = pressure

    def follow_mesh(self) -> None:
        self._tabulated = None
        for name in ("_heights", "_basis", "_inverse_gram"):
            vars(self).pop(name, None)

    def _fitted(self) -> Floats:
        """Return the Legendre coefficients of the layering that the column has left."""
        comm = self._grid.comm
        weights = self._weights
        basis = self._basis[:, :-1]
        values = (
            np.nan_to_num(self._sample().dat.data_ro, posinf=0, neginf=0) - basis @ self._smooth
        )
        mean = comm.allreduce(weights @ values)
        values -= mean
        sums = comm.allreduce(np.append((weights * values) @ basis, weights @ values**2))
        coefficients = self._inverse_gram @ sums[:-1]
        layered = coefficients @ sums[:-1]
        sideways = np.sqrt(max(sums[-1] / layered - 1, 0.0)) if layered > 0 else np.inf
        coefficients *= np.clip((STIRRED - sideways) / (STIRRED - STRATIFIED), 0, 1)
        if coefficients.any() and self._is_stepped(values, basis @ coefficients):
            coefficients[:] = 0.0
        coefficients[0] += mean
        return coefficients

    def _is_stepped(self, values: Floats, fit: Floats) -> bool:
        """Tell whether the layers are even within each cell, so that the elements hold their weight."""
        nodes = cell_nodes(self._space)
        spreads = [np.ptp(each[nodes], axis=1).sum() for each in (values, values - fit)]
        plain, fitted = self._grid.comm.allreduce(np.array(spreads))
        return bool(plain < STEPPED * fitted)

    def _column_pressure(self) -> Floats | float:
        if self._column is None:
            return 0.0
        time = float(self._symbols.time) * self._column.is_evolving
        if self._tabulated is None or self._tabulated[0] != time:
            self._tabulated = time, self._column.pressure(self._heights, time)
        return self._tabulated[1]

    @cached_property
    def _sample(self) -> Callable[[], Function]:
        return bound_interpolation(self._rest, Function(self._space))

    @cached_property
    def _heights(self) -> Floats:
        return self._measure().dat.data_ro

    @cached_property
    def _measure(self) -> Callable[[], Function]:
        return bound_interpolation(self._height, Function(self._space))

    @cached_property
    def _basis(self) -> Floats:
        """Legendre polynomials at the nodes, with one degree more for the pressure."""
        offset, slope = Polynomial([0], self._range).mapparms()
        return legendre.legvander(offset + slope * self._heights, PROFILE_DEGREE + 1)

    @cached_property
    def _weights(self) -> Floats:
        grid = self._grid
        weights = np.repeat(grid.layout.volumes[grid.leaves], cell_nodes(self._space).shape[1])
        return weights / grid.comm.allreduce(weights.sum())

    @cached_property
    def _inverse_gram(self) -> Floats:
        basis = self._basis[:, :-1]
        gram = self._grid.comm.allreduce(basis.T * self._weights @ basis)
        size = len(gram)
        while np.linalg.cond(gram[:size, :size]) > WORST_CONDITION:
            size -= 1
        return np.pad(np.linalg.inv(gram[:size, :size]), (0, len(gram) - size))

    @cached_property
    def _datum(self) -> Floats | None:
        """The weights of the pressure's datum, unless that is its value at the highest point."""
        domain = self._grid.domain
        is_level = not (domain.radial or domain.is_round or domain.may_have_corners)  # a box
        if is_level and self._datum_side == domain.sides.get("top"):
            return None
        return pressure_datum(self._grid, self._space, self._datum_side)
