"""The sources of the compositions, as ordinary differential equations at the nodes.

All fields move together, so a reaction keeps the sum of what it turns into each other.
"""

from collections.abc import Mapping

import numpy as np
import ufl
from firedrake import Function, FunctionSpace, VectorFunctionSpace
from ufl.core.expr import Expr

from estimators.fem import bound_interpolation, largest, one_sided

from ...formulas.variables import FormulaVariables
from ...runtime.arrays import Floats
from ...runtime.errors import SolverError
from .galerkin import GalerkinComposition

TOLERANCE = 1e-6  # of a sub-step's error, relative to the field's size
MOST_SUBSTEPS = 2000


class Sources:
    """`variables` stand for the temperature and the flow, which `apply` holds as they are."""

    def __init__(
        self,
        fields: Mapping[str, GalerkinComposition],
        symbols: FormulaVariables,
        **variables: Expr,
    ) -> None:
        self._fields = fields
        self._mesh = symbols.grid.mesh
        # These nodes include the corners, so the range of their values is the field's.
        element = self._mesh, "DG", next(iter(fields.values())).degree
        nodal = {name: Function(FunctionSpace(*element, variant="equispaced")) for name in fields}
        self._nodal = list(nodal.values())
        self._take = [bound_interpolation(f.value, nodal[name]) for name, f in fields.items()]
        self._give = [bound_interpolation(nodal[name], f.value) for name, f in fields.items()]
        rates = [symbols(f.data.source or 0.0, **variables, **nodal) for f in fields.values()]
        space = VectorFunctionSpace(*element, dim=len(fields), variant="equispaced")
        self._rates = bound_interpolation(
            one_sided(ufl.as_vector(rates), self._mesh), Function(space)
        )

    def apply(self, duration: float) -> None:
        """Change the fields and widen their bounds. They have to be limited afterwards."""
        fields = self._fields.values()
        before = np.column_stack([take().dat.data_ro for take in self._take])
        held = np.column_stack([*map(_without_leeway, fields, before.T)])
        values = self._integrated(held, duration)
        beyond = before - held
        if largest(self._mesh, abs(beyond)) > 0:
            # What lies beyond the bounds changes as its mirror image within them does.
            mirror = np.column_stack([*map(_without_leeway, fields, (held - beyond).T)])
            beyond += (values - self._integrated(mirror, duration)) - (held - mirror)
        self._hold(values + beyond)
        for field, give, column in zip(fields, self._give, values.T, strict=True):
            give()
            field.admit(column)
            field.leeway = 0.0

    def _integrated(self, values: Floats, left: float) -> Floats:
        """By the pair of Bogacki and Shampine (1989), with the same sub-steps on all ranks."""
        first = self._rate(values)
        step = left
        for _ in range(MOST_SUBSTEPS):
            second = self._rate(values + step / 2 * first)
            third = self._rate(values + 0.75 * step * second)
            trial = values + step * (2 * first + 3 * second + 4 * third) / 9
            last = self._rate(trial)
            errors = step * (-5 * first + 6 * second + 8 * third - 9 * last) / 72
            error = max(
                largest(self._mesh, abs(own))
                / (largest(self._mesh, abs(before) + abs(after)) or 1.0)
                for own, before, after in zip(
                    errors.T, values.T, np.nan_to_num(trial.T), strict=True
                )
            )
            if error <= TOLERANCE:
                if step == left:
                    return trial
                values = trial
                first = last
                left = left - step
            factor = 0.9 * (TOLERANCE / max(error, 1e-30)) ** (1 / 3) if error < np.inf else 0.0
            step = min(step * float(np.clip(factor, 0.1, 4)), left)
        raise SolverError(
            f"the sources of {', '.join(self._fields)} are not finite, or so fast that they need over "
            f"{MOST_SUBSTEPS:,} sub-steps; slow them, or take shorter steps"
        )

    def _rate(self, values: Floats) -> Floats:
        self._hold(values)
        return self._rates().dat.data_ro.reshape(values.shape).copy()

    def _hold(self, values: Floats) -> None:
        for function, column in zip(self._nodal, values.T, strict=True):
            function.dat.data_wo[:] = column


def _without_leeway(field: GalerkinComposition, values: Floats) -> Floats:
    """A source may not be defined outside the bounds, and what lies there must not widen them."""
    return np.clip(values, *field.bounds) if field.is_limited and field.leeway else values
