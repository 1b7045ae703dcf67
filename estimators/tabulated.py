"""The residual estimator for plain problems, from tables of the reference cell and not from forms.

A problem is plain if its velocity is a Lagrange function on straight simplices, its other data are
constants, and η and δ are automatic. The formulas and the quadrature are those of the forms.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse
from firedrake import Function, op2
from firedrake.petsc import PETSc

from .fitting import FittedProblem, Fitting
from .geometry import Floats
from .potential import HelmholtzPotential
from .problem import ConvectionDiffusion, degree_of
from .sampling import LATTICE_DEGREE
from .simplices import (
    Simplices,
    basis,
    cell_rule,
    element_of,
    facet_rule,
    is_constant,
    is_polynomial,
)
from .weights import Weights, jump_weight


def is_plain(
    problem: ConvectionDiffusion, fitting: Fitting, temperature: Function, rate: object
) -> bool:
    mesh = temperature.function_space().mesh()
    fields = [temperature, problem.velocity] + ([] if rate is None else [rate])
    data = [problem.diffusivity, problem.capacity, problem.reaction, problem.source]
    data += [
        problem.penalty_for(temperature),
        *problem.dirichlet.values(),
        *problem.neumann.values(),
    ]
    is_automatic = fitting.potential is None and fitting.delta is None
    return is_automatic and all(is_polynomial(f, mesh) for f in fields) and is_constant(*data)


class TabulatedFitting(FittedProblem):
    @cached_property
    def cells(self) -> Simplices:
        return Simplices(self.mesh)

    def fields_at(self, points: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return ρu, α∇η, b and X at reference points."""
        alpha, diffusivity = float(self.alpha), float(self.problem.diffusivity)
        velocity, capacity = self.problem.velocity, float(self.problem.capacity)
        flow = self.cells.values(velocity, points)
        flow *= capacity
        slope = self.cells.gradient(self.potential, points)
        slope *= alpha
        drift = -diffusivity * slope
        drift += flow
        compression = _dot(slope, drift)
        if outflow := float(self._compressible) * capacity * (1 - diffusivity * alpha):
            compression -= outflow * self.cells.divergence(velocity, points)
        return flow, slope, drift, compression

    def added_reaction(self, compression: Floats) -> Floats:
        """Return δ − c."""
        reaction = float(self.problem.reaction)
        return np.maximum(-2 * compression, max(reaction, float(self._floor))) - reaction

    def _make_potential(self) -> HelmholtzPotential:
        return _TabulatedPotential(self.problem, self.cells)

    def _make_sampler(self, **_: object) -> Callable[[], dict[str, Floats]]:
        return self._sample

    def _sample(self) -> dict[str, Floats]:
        problem, points = self.problem, _lattice(self.cells)
        flow, slope, drift, compression = self.fields_at(points)
        fields = {
            "exponent": -float(self.alpha) * self.cells.values(self.potential, points),
            "slope": np.sqrt(_dot(slope, slope)),
            "compression": compression,
            "delta": np.maximum(float(problem.reaction), -2 * compression),
            "speed": np.sqrt(_dot(flow, flow)),
            "drift": np.sqrt(_dot(drift, drift)),
        }
        for name in ("reaction", "diffusivity", "capacity"):
            fields[name] = np.broadcast_to(float(getattr(problem, name)), compression.shape)
        return {name: values[:, : self.cells.owned].T for name, values in fields.items()}


class TabulatedTerms:
    """Calling it returns each term of ζ_K² for the cells that this rank owns."""

    def __init__(
        self, fitted: TabulatedFitting, temperature: Function, rate: Function | None
    ) -> None:
        self._fitted, self._temperature, self._rate = fitted, temperature, rate
        self._penalty = fitted.problem.penalty_for(temperature)
        self._weights, self._degree = Weights(fitted, self._penalty), 2 * degree_of(temperature)
        self._sides = fitted.problem.boundary(fitted.mesh)

    def __call__(self) -> dict[str, Floats]:
        self._weights.update()
        weights = self._weights.arrays()
        terms = {"cell_residual": weights["cell"] ** 2 * self._cell_residual()}
        terms |= self._facet_terms(weights)
        return {name: values[: self._fitted.cells.owned] for name, values in terms.items()}

    def _cell_residual(self) -> Floats:
        fitted, temperature = self._fitted, self._temperature
        problem, cells = fitted.problem, fitted.cells
        points, weights = cell_rule(cells.cell, self._degree + 4)
        flow, _, _, compression = fitted.fields_at(points)
        values = cells.values(temperature, points)
        residual = float(problem.diffusivity) * cells.laplacian(temperature, points)
        residual -= _dot(flow, cells.gradient(temperature, points))
        residual += float(problem.source) - float(problem.reaction) * values
        if self._rate is not None:
            shapes = basis(element_of(temperature.function_space()), points)
            projection = shapes @ np.linalg.solve(shapes.T * weights @ shapes, shapes.T * weights)
            residual -= (np.eye(len(points)) - projection) @ (
                fitted.added_reaction(compression) * values
            )
            residual -= float(problem.capacity) * cells.values(self._rate, points)
        return cells.scales * (weights @ np.square(residual))

    def _facet_terms(self, cell_weights: dict[str, Floats]) -> dict[str, Floats]:
        cells, temperature = self._fitted.cells, self._temperature
        points, weights = facet_rule(cells.cell, self._degree)  # exact, as the data are constant
        sizes = np.sqrt(np.square(cells.normals).sum(axis=1))
        units = float(self._fitted.problem.diffusivity) * cells.normals / sizes[:, None]
        flat, shape = (
            points.transpose(1, 0, 2).reshape(-1, cells.dimension),
            (len(weights), *sizes.shape),
        )
        traces = cells.values(temperature, flat).reshape(shape)
        slopes = cells.gradient(temperature, flat).reshape(-1, *shape)
        fluxes = np.einsum("kpfc,fkc->pfc", slopes, units)

        neighbours, facets = cells.behind
        is_inner, own = neighbours >= 0, np.arange(len(cells.scales))
        neighbours = np.where(is_inner, neighbours, own)
        top = {
            name: np.maximum(values, values.take(neighbours))
            for name, values in cell_weights.items()
        }
        on_flux = sizes * top["flux"]
        on_jump = sizes * jump_weight(top, cells.facet_diameters, float(self._penalty))

        def squares(values: Floats) -> Floats:
            return np.tensordot(weights, np.square(values), 1)

        def across(values: Floats) -> Floats:
            return values.reshape(len(weights), -1).take(facets * len(own) + neighbours, axis=1)

        terms = {
            "flux_jump": (is_inner * on_flux * squares(fluxes + across(fluxes))).sum(axis=0) / 2,
            "solution_jump": (is_inner * on_jump * squares(traces - across(traces))).sum(axis=0)
            / 2,
        }
        kinds = ("dirichlet", on_jump, traces), ("neumann", on_flux, fluxes)
        for (name, factor, found), parts in zip(kinds, self._sides, strict=True):
            terms[name] = np.zeros(len(own))
            for side, value in parts:
                facet, cell = cells.boundary(side)
                misses = squares(found[:, facet, cell] - float(value))
                np.add.at(terms[name], cell, factor[facet, cell] * misses)
        return terms


class _TabulatedPotential(HelmholtzPotential):
    def __init__(self, problem: ConvectionDiffusion, cells: Simplices) -> None:
        super().__init__(problem.convection, cells.mesh)
        self._problem, self._cells = problem, cells
        self._element = element_of(self.function.function_space())
        self._rule = cell_rule(cells.cell, 2 * self._element.degree())

    def _extremes(self) -> tuple[Floats, Floats]:
        cells, velocity, points = self._cells, self._problem.velocity, _lattice(self._cells)
        outflow = abs(cells.divergence(velocity, points)).max(axis=0)
        flow = cells.values(velocity, points)
        return outflow[: cells.owned], np.sqrt(_dot(flow, flow).max(axis=0))[: cells.owned]

    def _load(self) -> Floats:
        cells, (points, weights) = self._cells, self._rule
        outflow = float(self._problem.capacity) * cells.divergence(self._problem.velocity, points)
        moments = -(basis(self._element, points).T * weights @ outflow * cells.scales)
        nodes, size = self.function.cell_node_map().values, self.function.dof_dset.total_size
        sums = np.bincount(nodes.ravel(), moments[:, : cells.owned].T.ravel(), size)
        return _collected(self.function, sums)

    def _local_operator(self) -> PETSc.Mat:
        cells, (points, weights) = self._cells, self._rule
        slopes = basis(self._element, points, 1)
        stiffness = np.einsum("p,api,bpj->abij", weights, slopes, slopes)
        metric = (cells.metric * cells.scales)[:, :, : cells.owned]
        context = _RankMatrices(
            self.function, np.tensordot(metric, stiffness, ((0, 1), (0, 1))), self._boundary
        )
        sizes = self.function.dof_dset.size, self.function.function_space().dim()
        return PETSc.Mat().createPython([sizes] * 2, context, cells.mesh.comm)


class _RankMatrices:
    """The sum over the ranks of their cells' matrices, for PETSc, on vectors that vanish at the `fixed` nodes."""

    def __init__(self, like: Function, matrices: Floats, fixed: np.ndarray) -> None:
        self._work, self._fixed = Function(like.function_space()), fixed
        nodes, size = like.cell_node_map().values, like.dof_dset.total_size
        steps = np.arange(nodes.size + 1, dtype=nodes.dtype)
        columns, count = np.tile(nodes, nodes.shape[1]).ravel(), nodes.shape[1]
        by_cell = scipy.sparse.csr_array(
            (matrices.ravel(), columns, count * steps), (nodes.size, size)
        )
        adding = scipy.sparse.csc_array(
            (np.ones(nodes.size), nodes.ravel(), steps), (size, nodes.size)
        )
        self._matrix = adding.tocsr() @ by_cell

    def mult(self, _: PETSc.Mat, vector: PETSc.Vec, result: PETSc.Vec) -> None:
        self._work.dat.data_wo[:] = vector.array_r
        result.array_w[:] = _collected(self._work, self._matrix @ self._work.dat.data_ro_with_halos)
        result.array_w[self._fixed] = 0.0

    def getDiagonal(self, _: PETSc.Mat, result: PETSc.Vec) -> None:
        result.array_w[:] = _collected(self._work, self._matrix.diagonal())


def _collected(work: Function, sums: Floats) -> Floats:
    """Add the halo's values to their owners'; this overwrites `work`."""
    work.dat.data_wo_with_halos[:] = sums
    work.dat.local_to_global_begin(op2.INC)
    work.dat.local_to_global_end(op2.INC)
    return work.dat.data_ro.copy()


def _lattice(cells: Simplices) -> Floats:
    """Return the points of a `Sampler`."""
    index = np.indices([LATTICE_DEGREE + 1] * cells.dimension).reshape(cells.dimension, -1).T
    return index[index.sum(axis=1) <= LATTICE_DEGREE] / LATTICE_DEGREE


def _dot(first: Floats, second: Floats) -> Floats:
    return np.einsum("k...,k...->...", first, second)
