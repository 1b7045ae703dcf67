"""The residual estimator for plain problems, from tables of the reference cell and not from forms.

A problem is plain if its velocity is a Lagrange function on straight simplices, its other data are
constants, and η and δ are automatic. The formulas and the quadrature are those of the forms.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from firedrake import Function

from ..fem.fast_paths import FastPath
from ..fem.geometry import Floats
from ..fem.simplices import (
    Simplices,
    basis,
    cell_rule,
    dot,
    element_of,
    facet_rule,
    is_constant,
    is_polynomial,
)
from ..fitting.fitted import FittedProblem, Fitting
from ..fitting.potential import HelmholtzPotential
from ..fitting.tabulated_potential import TabulatedPotential
from ..problem import ConvectionDiffusion, degree_of
from .weights import Weights, jump_weight

TABLES = FastPath(
    frozenset({"velocity", "variable velocity", "diffusivity", "capacity", "reaction", "source"})
    | {"penalty", "dirichlet", "neumann"}
)


def is_plain(
    problem: ConvectionDiffusion, fitting: Fitting, temperature: Function, rate: object
) -> bool:
    mesh = temperature.function_space().mesh()
    fields = [temperature, problem.velocity] + ([] if rate is None else [rate])
    return (
        TABLES.applies(problem.terms())
        and fitting.potential is None
        and fitting.delta is None
        and all(is_polynomial(field, mesh) for field in fields)
        and is_constant(*problem.dirichlet.values(), *problem.neumann.values())
    )


class TabulatedFitting(FittedProblem):
    @cached_property
    def cells(self) -> Simplices:
        return Simplices(self.mesh)

    def fields_at(self, cells: Simplices, points: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return ρu, α∇η, b and X at reference points."""
        alpha, diffusivity = float(self.alpha), float(self.problem.diffusivity)
        velocity, capacity = self.problem.velocity, float(self.problem.capacity)
        flow = cells.values(velocity, points)
        flow *= capacity
        slope = cells.gradient(self.potential, points)
        slope *= alpha
        drift = -diffusivity * slope
        drift += flow
        compression = dot(slope, drift)
        if outflow := float(self._compressible) * capacity * (1 - diffusivity * alpha):
            compression -= outflow * cells.divergence(velocity, points)
        return flow, slope, drift, compression

    def added_reaction(self, compression: Floats) -> Floats:
        """Return δ − c."""
        reaction = float(self.problem.reaction)
        return np.maximum(-2 * compression, max(reaction, float(self._floor))) - reaction

    def _make_potential(self) -> HelmholtzPotential:
        return TabulatedPotential(self.problem, self.cells)

    def _make_sampler(self, **_: object) -> Callable[[], dict[str, Floats]]:
        return self._sample

    def _sample(self) -> dict[str, Floats]:
        points = self.cells.lattice
        parts = [self._sample_part(cells, points) for cells in self.cells.batches(len(points))]
        fields = {name: np.hstack([part.pop(name) for part in parts]) for name in list(parts[0])}
        for name in ("reaction", "diffusivity", "capacity"):
            fields[name] = np.broadcast_to(
                float(getattr(self.problem, name)), fields["speed"].shape
            )
        return {name: values[:, : self.cells.owned].T for name, values in fields.items()}

    def _sample_part(self, cells: Simplices, points: Floats) -> dict[str, Floats]:
        flow, slope, drift, compression = self.fields_at(cells, points)
        return {
            "exponent": -float(self.alpha) * cells.values(self.potential, points),
            "slope": np.sqrt(dot(slope, slope)),
            "compression": compression,
            "delta": np.maximum(float(self.problem.reaction), -2 * compression),
            "speed": np.sqrt(dot(flow, flow)),
            "drift": np.sqrt(dot(drift, drift)),
        }


class TabulatedTerms:
    """Calling it returns each term of ζ_K² for the cells that this rank owns."""

    def __init__(
        self, fitted: TabulatedFitting, temperature: Function, rate: Function | None
    ) -> None:
        self._fitted, self._temperature, self._rate = fitted, temperature, rate
        self._penalty = fitted.problem.penalty_for(temperature)
        self.weights, self._degree = Weights(fitted, temperature), 2 * degree_of(temperature)
        self._sides = fitted.problem.boundary(fitted.mesh)

    def __call__(self) -> dict[str, Floats]:
        self.weights.update()
        weights = self.weights.arrays()
        cells = self._fitted.cells
        rule = cell_rule(cells.cell, self._degree + 4)
        residuals = [self._cell_residual(part, *rule) for part in cells.batches(len(rule[1]))]
        terms = {"cell_residual": weights["cell"] ** 2 * np.concatenate(residuals)}
        terms |= self._facet_terms(weights)
        return {name: values[: self._fitted.cells.owned] for name, values in terms.items()}

    def _cell_residual(self, cells: Simplices, points: Floats, weights: Floats) -> Floats:
        fitted, problem, temperature = self._fitted, self._fitted.problem, self._temperature
        flow, _, _, compression = fitted.fields_at(cells, points)
        values = cells.values(temperature, points)
        residual = float(problem.diffusivity) * cells.laplacian(temperature, points)
        residual -= dot(flow, cells.gradient(temperature, points))
        residual += float(problem.source) - float(problem.reaction) * values
        if self._rate is not None:
            shapes = basis(element_of(temperature.function_space()), points)
            fitting = np.linalg.solve(shapes.T * weights @ shapes, shapes.T * weights)
            added = fitted.added_reaction(compression) * (values - fitted.fitting.datum)
            residual -= added - shapes @ (fitting @ added)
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
        slopes = cells.gradient(temperature, flat).reshape(cells.dimension, *shape)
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
            return values.reshape(len(weights), facets.size).take(
                facets * len(own) + neighbours, axis=1
            )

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
