"""What an estimator returns, and the assembly of its terms cell by cell."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np
import ufl
from firedrake import Function, FunctionSpace, MeshGeometry, TestFunction, VectorFunctionSpace
from ufl.core.expr import Expr

from .fem.geometry import Floats, largest, smallest
from .fem.loops import bound_assembly

__all__ = ["INDICATOR", "CellIntegrals", "Estimate", "Integral", "as_estimate", "cell_function"]


Integral = tuple[Expr, ufl.Measure]
GUARANTEES = CONSTANT_FREE, UP_TO_A_CONSTANT, INDICATOR = (
    "constant-free",
    "up-to-a-constant",
    "indicator",
)


@dataclass(frozen=True, eq=False)
class Estimate:
    """An error estimate ζ and its parts.

    Args:
        total: ζ, the same on every rank.
        cells: ζ_K² as a DG0 function. Its values sum to ζ².
        terms: DG0 functions by name, which sum to `cells`.
        is_bound: Whether a theorem bounds the error, and its hypotheses were checked.
        remark: Why it is no bound, or what else limits it.
        guarantee: "constant-free" if the error is at most ζ, and "up-to-a-constant" if it is at most
            an unknown multiple of ζ. It is "indicator" exactly if `is_bound` is false.

    Example:
        >>> import firedrake as fd, estimators
        >>> mesh = fd.UnitSquareMesh(2, 2)
        >>> squares = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).assign(2).dat.data_ro
        >>> estimate = estimators.Estimate.from_terms(mesh, {"mine": squares})
        >>> estimate.total, estimate.guarantee
        (4.0, 'indicator')
    """

    total: float
    cells: Function
    terms: dict[str, Function]
    is_bound: bool = False
    remark: str = ""
    guarantee: str = field(default=UP_TO_A_CONSTANT, kw_only=True)

    def __post_init__(self) -> None:
        if self.guarantee not in GUARANTEES:
            raise ValueError(f"guarantee must be one of {GUARANTEES}, not {self.guarantee!r}")
        is_bound = bool(self.is_bound and np.isfinite(self.total))
        kind = CONSTANT_FREE if self.guarantee == CONSTANT_FREE else UP_TO_A_CONSTANT
        object.__setattr__(self, "is_bound", is_bound)
        object.__setattr__(self, "guarantee", kind if is_bound else INDICATOR)

    @classmethod
    def from_terms(
        cls,
        mesh: MeshGeometry,
        terms: Mapping[str, Floats],
        is_bound: bool = False,
        remark: str = "",
        *,
        guarantee: str = UP_TO_A_CONSTANT,
    ) -> Estimate:
        """Build an estimate from squared terms, each with a value per cell that this rank owns."""
        cells = np.sum(list(terms.values()), axis=0)
        return cls(
            total=float(np.sqrt(mesh.comm.allreduce(cells.sum()))),
            cells=cell_function(mesh, cells, "indicator"),
            terms={name: cell_function(mesh, values, name) for name, values in terms.items()},
            is_bound=is_bound,
            remark=remark,
            guarantee=guarantee,
        )


def as_estimate(result: Any, mesh: MeshGeometry) -> Estimate:
    """Check what a user's indicator has returned: an `Estimate`, or each cell's squared value."""
    cells = getattr(result, "cells", result)
    if not (isinstance(cells, Function) and cells.function_space() == FunctionSpace(mesh, "DG", 0)):
        raise ValueError(
            "it must return an Estimate or a scalar DG0 Function on the solution's mesh"
        )
    values = cells.dat.data_ro
    if not np.isfinite(largest(mesh, abs(values))):
        raise ValueError("it returned values that are not finite (NaN or infinity)")
    if (least := smallest(mesh, values)) < 0:
        raise ValueError(f"it returned negative values, down to {least:.3g}")
    return result if isinstance(result, Estimate) else Estimate.from_terms(mesh, {"value": values})


def cell_function(mesh: MeshGeometry, values: Floats, name: str) -> Function:
    function = Function(FunctionSpace(mesh, "DG", 0), name=name)
    function.dat.data_wo[:] = values
    return function


class CellIntegrals:
    """Named sums of integrals, taken cell by cell in one pass over the mesh.

    Calling it returns an array for each name, with a value for each cell that this rank owns. An
    interior facet gives half of its integral to each of its two cells.

    Args:
        mesh: The mesh.
        terms: For each name, a list of pairs of an integrand and a measure.
        degree: The degree of the quadrature rule.

    Example:
        >>> import firedrake as fd, estimators
        >>> mesh = fd.UnitSquareMesh(2, 2)
        >>> x, y = fd.SpatialCoordinate(mesh)
        >>> integrals = estimators.CellIntegrals(mesh, {"moment": [(x, fd.dx)]}, degree=1)
        >>> round(mesh.comm.allreduce(float(integrals()["moment"].sum())), 12)
        0.5
    """

    def __init__(
        self, mesh: MeshGeometry, terms: Mapping[str, Sequence[Integral]], degree: int
    ) -> None:
        self._names = list(terms)
        test = TestFunction(VectorFunctionSpace(mesh, "DG", 0, dim=len(terms)))
        parts = []
        for index, integrals in enumerate(terms.values()):
            for integrand, measure in integrals:
                interior = measure.integral_type() == "interior_facet"
                share = ufl.avg(test[index]) if interior else test[index]
                rule = measure.reconstruct(domain=mesh, metadata={"quadrature_degree": degree})
                parts += (integrand * share * rule).integrals()
        nothing = partial(Function, test.function_space())
        self._assemble = bound_assembly(ufl.Form(parts))[1] if parts else cache(nothing)

    def __call__(self) -> dict[str, Floats]:
        table = self._assemble().dat.data_ro.reshape(-1, len(self._names))
        return {name: table[:, index].copy() for index, name in enumerate(self._names)}
