"""What the error of a step is held against: the mesh's own error, and how fast errors fade."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import ufl
from firedrake import Function
from ufl import avg, dot, grad, jump
from ufl.core.expr import Expr

from estimators import CellIntegrals
from estimators.estimate import Integral
from estimators.fem import one_sided

from ..runtime.arrays import Floats
from .discrete_model import DiscreteModel

KINK = 14.0  # with the degree to the power 1.3: a cell's error is its kinks' h⟦∂T/∂n⟧ over this
JUMP = 12.0  # with the degree plus 1: its square is the squared jumps over this
NOISE = 0.1  # as a share of the mesh's error
SHARPER = 4.0  # how much faster than a field's rate its error may be taken to diffuse


@dataclass
class ErrorScales:
    """Of one field. Sizes are root mean squares over the domain."""

    mesh_error: float = 0.0
    noise: float = 0.0  # by which the field may jitter from step to step
    smearing: float = 0.0  # the rate at which upwinding lowers the field's variance, halved
    damping: float = 0.0  # the rate at which diffusion removes a step's error
    steepness: float = 0.0  # the field's gradient along the error of the extrapolated flow


class ScaleMeter:
    """For one field on one mesh. `diffusivity` is None for a field that does not diffuse."""

    def __init__(
        self, solution: DiscreteModel, value: Function, diffusivity: Expr | None, is_carried: bool
    ) -> None:
        self._solution = solution
        self._value = value
        self._diffusivity = diffusivity
        self._is_carried = is_carried
        self._grid = solution.grid
        self._error = Function(value.function_space())
        self._lag = Function(
            self._grid.space(solution.model.flow_degree, self._grid.domain.dimension)
        )

    def __call__(self, error: Floats, lag: Floats | None) -> ErrorScales:
        """`error` is the shape of the step's own error, and `lag` that of the flow's, by leaf."""
        grid = self._grid
        if self._diffusivity is not None:
            grid.write(self._error, error)
        if lag is not None:
            grid.write(self._lag, lag)
        cells = self._integrals()
        totals = grid.comm.allreduce(np.array([values.sum() for values in cells.values()]))
        sums = dict(zip(cells, totals.tolist(), strict=True))

        def ratio(above: str, below: str) -> float:
            return max(sums[above], 0.0) / sums[below] if sums.get(below, 0.0) > 0 else 0.0

        fading = ratio("error's slope", "error"), SHARPER * ratio("rate's slope", "rate")
        mesh_error = ratio("jumps", "volume") ** 0.5
        return ErrorScales(
            mesh_error=mesh_error,
            noise=NOISE * mesh_error,
            smearing=ratio("smearing", "volume"),
            damping=min(fading),
            steepness=ratio("carried", "lag") ** 0.5,
        )

    @cached_property
    def _integrals(self) -> CellIntegrals:
        solution = self._solution
        mesh = solution.mesh
        value = self._value
        degree = int(np.max(value.ufl_element().degree()))
        normal = ufl.FacetNormal(mesh)
        height = abs(ufl.JacobianDeterminant(mesh)) / abs(
            ufl.classes.FacetJacobianDeterminant(mesh)
        )
        height = ufl.min_value(height("+"), height("-"))
        kink = jump(grad(value), normal)
        terms: dict[str, list[Integral]] = {"volume": [(ufl.as_ufl(1.0), ufl.dx)], "smearing": []}
        if self._diffusivity is not None:
            diffusivity = one_sided(self._diffusivity, mesh)
            kink = jump(diffusivity * grad(value), normal) / avg(diffusivity)
            for name, function in {"error": self._error, "rate": solution.energy.rate}.items():
                slope = self._diffusivity * dot(grad(function), grad(function))
                terms[name] = [(solution.problem.capacity * function**2, ufl.dx)]
                terms[f"{name}'s slope"] = [(slope, ufl.dx)]
        squares = (
            jump(value) ** 2 / (JUMP * (degree + 1)) + (height * kink / (KINK * degree**1.3)) ** 2
        )
        terms["jumps"] = [(height * squares, ufl.dS)]
        if self._is_carried:
            crossing = abs(dot(avg(solution.flow.velocity), normal("+")))
            terms["smearing"] = [(crossing * jump(value) ** 2 / 2, ufl.dS)]
            terms["carried"] = [(dot(self._lag, grad(value)) ** 2, ufl.dx)]
            terms["carried"].append(
                (dot(avg(self._lag), jump(value, normal)) ** 2 / height, ufl.dS)
            )
            terms["lag"] = [(dot(self._lag, self._lag), ufl.dx)]
        return CellIntegrals(mesh, terms, 2 * degree)
