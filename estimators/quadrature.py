"""Integrals of an error against an exact solution, which may have layers far thinner than a cell."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import ufl
from firedrake import MeshGeometry
from ufl.core.expr import Expr

from .estimate import CellIntegrals, Integral
from .fem.calculus import gradient
from .fem.geometry import Floats, largest
from .fem.pointwise import Pointwise, batches
from .resolution.pieces import NODES, WEIGHTS, CellPieces, rules
from .resolution.roughness import INSET, Roughness

__all__ = ["NORM_TERMS", "ErrorIntegrals"]


NORM_TERMS = ("gradient", "reaction", "jump")  # their sum has to be accurate, and not each of them
TOLERANCE = 0.01  # on a squared norm, by the lower of the two rules
MOST_POINTS = 4_000_000  # that halving may add
WORST = 0.05  # a piece is halved if its doubt is this share of the largest
HIDDEN_WIDTH = 0.01  # of a piece: what is assumed of a layer that lies between its points
UNRESOLVED = "the exact solution has a jump, or a layer too thin to integrate"


class Integrated(NamedTuple):
    cells: dict[str, Floats]  # each term, for the cells that this rank owns
    unresolved: list[str]  # the terms that cannot be trusted
    reason: str = UNRESOLVED


class ErrorIntegrals:
    """Like `CellIntegrals`, for terms that are quadratic in the error `computed` − `exact`.

    Where the error is close to a polynomial, one rule of `degree` gives the result. The other cells
    are cut into pieces, and these are halved until two rules agree. If there is a term "gradient",
    `conductance` is its weight, as in ∫conductance |∇error|².
    """

    def __init__(
        self,
        mesh: MeshGeometry,
        terms: Mapping[str, Sequence[Integral]],
        degree: int,
        pairs: Sequence[tuple[Expr, Expr]],
        conductance: Expr | None = None,
    ) -> None:
        """`pairs` holds (computed, exact) for each scalar; "gradient" is of the first."""
        self._mesh, self._conductance, self._error = mesh, conductance, pairs[0][0] - pairs[0][1]
        self._plain = CellIntegrals(mesh, terms, degree)
        weights = [] if conductance is None else [(conductance, ufl.zero())]
        self._roughness = Roughness(mesh, [*pairs, *weights], degree // 2)
        self._integrands = {
            name: sum(integrand for integrand, _ in integrals)
            for name, integrals in terms.items()
            if integrals and all(measure.integral_type() == "cell" for _, measure in integrals)
        }

    def __call__(self) -> Integrated:
        cells, comm = self._plain(), self._mesh.comm
        try:
            rough = self._roughness()
            if not comm.allreduce(len(rough)):
                return Integrated(cells, [])
            self._samples.update()
            self._samples(
                rough[:0], np.zeros((1, self._mesh.topological_dimension))
            )  # on all ranks
        except NotImplementedError as error:
            reason = f"{error} cannot be evaluated between the points of a fixed quadrature rule"
            return Integrated(cells, list(cells), reason)
        for name in self._integrands:
            cells[name][rough] = 0.0
        pieces, values, unresolved = self._refine(self._cover(rough), cells)
        for name, row in zip(self._integrands, values, strict=True):
            np.add.at(cells[name], pieces.cells, row)
        return Integrated(cells, unresolved)

    def _cover(self, cells: np.ndarray) -> CellPieces:
        """Return pieces whose points are as close together as those that found the cells rough."""
        mesh = self._mesh
        pieces = CellPieces.covering(cells, mesh.topological_dimension, mesh.ufl_cell().is_simplex)
        longest = 1 / (np.diff(NODES).max() * self._roughness.divisions[:, None])
        while (is_long := pieces.widths > longest[pieces.cells]).any():
            pieces = pieces.halved(is_long)
        return pieces

    def _refine(
        self, pieces: CellPieces, rest: dict[str, Floats]
    ) -> tuple[CellPieces, Floats, list[str]]:
        """Return the last pieces, their integrals as (term, piece), and the unresolved terms."""
        total, names = self._mesh.comm.allreduce, list(self._integrands)
        counts = np.array([[a == b or {a, b} <= {*NORM_TERMS} for b in names] for a in names])
        elsewhere = np.array([rest[name].sum() for name in names])
        found, spent = self._integrate(pieces), 0
        while True:
            values, changes, hidden = found
            # Changes of either sign cancel, as they do along a jump, but only as far as chance goes.
            doubts = abs(total(changes.sum(axis=(1, 2)))) + total(hidden.sum(axis=(1, 2)))
            doubts += np.sqrt(total(np.square(changes).sum(axis=(1, 2))))
            is_open = doubts > TOLERANCE * counts @ total(elsewhere + values.sum(axis=1))
            shares = (abs(changes) + hidden)[is_open] / doubts[is_open, None, None]
            worst = shares.max(axis=0, initial=0.0)
            along = (worst > WORST * largest(self._mesh, worst)) & (pieces.widths > INSET)
            is_cut = along.any(axis=1)
            halves = pieces[is_cut].halved(along[is_cut])
            spent += (added := total(len(halves))) * len(NODES) ** pieces.dimension
            if not added or spent > MOST_POINTS:
                return pieces, values, [names[i] for i in np.flatnonzero(is_open)]
            pieces = pieces[~is_cut] + halves
            found = [
                np.concatenate([old[:, ~is_cut], new], axis=1)
                for old, new in zip(found, self._integrate(halves), strict=True)
            ]

    def _integrate(self, pieces: CellPieces) -> list[Floats]:
        """Return the integrals, and by axis the lower rule's change and what may lie hidden."""
        count, dimension = len(self._integrands), pieces.dimension
        weights, lower = rules(dimension)
        values = np.zeros((count, len(pieces)))
        changes, hidden = np.zeros((2, count, len(pieces), dimension))
        for batch in batches(len(pieces), len(weights)):
            points, tangents = pieces[batch].points()
            samples = self._samples(pieces.cells[batch], points)
            # A singular point is left out. A field that is undefined in a whole piece stays so.
            is_finite = np.isfinite(samples)
            samples[~is_finite & is_finite.any(axis=2, keepdims=True)] = 0.0
            volume = samples[count] * abs(np.linalg.det(np.moveaxis(tangents, 0, -1)))
            values[:, batch] = samples[:count] * volume @ weights
            changes[:, batch] = samples[:count] * volume @ lower.T
            if self._conductance is not None:
                hidden[list(self._integrands).index("gradient"), batch] = _hidden_energy(
                    samples[count + 1 :], tangents, volume * weights
                )
        return [values, changes, hidden]

    @cached_property
    def _samples(self) -> Pointwise:
        mesh = self._mesh
        fields = [*self._integrands.values(), abs(ufl.JacobianDeterminant(mesh))]
        if self._conductance is not None:
            slopes = ufl.dot(gradient(self._error, mesh), ufl.Jacobian(mesh))
            fields += [self._conductance, self._error, *slopes, *ufl.SpatialCoordinate(mesh)]
        return Pointwise(mesh, fields)


def _hidden_energy(samples: Floats, tangents: Floats, volume: Floats) -> Floats:
    """Return the energy of layers that no point falls into, as (piece, axis).

    Along each line of points, the slope must add up to the difference between the ends. What it
    leaves over is the height of such a layer.
    """
    dimension = len(tangents)
    (conductance, error), (slopes, position) = samples[:2], np.split(samples[2:], [dimension])

    def lines(values: Floats, axis: int) -> Floats:
        box = values.reshape(*values.shape[:-1], *[len(NODES)] * dimension)
        moved = np.moveaxis(box, axis - dimension, -1)
        return moved.reshape(*values.shape[:-1], -1, len(NODES))

    energies = []
    for axis, tangent in enumerate(tangents):
        values, places = lines(error, axis), lines(position, axis)
        slope = lines(np.einsum("acp,cpa->cp", slopes, tangent), axis)
        height = values[..., -1] - values[..., 0] - slope @ WEIGHTS
        square = np.square(places[..., -1] - places[..., 0]).sum(axis=0)
        steepness = np.divide(height**2, square, out=np.zeros_like(square), where=square > 0)
        energies.append((lines(conductance * volume, axis).sum(axis=2) * steepness).sum(axis=1))
    return np.column_stack(energies) / HIDDEN_WIDTH
