"""The parts of a residual that quadrature misses, since the data are finer than the mesh."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from firedrake import Function, MeshGeometry
from ufl.core.expr import Expr

from ..estimate import cell_function
from ..fem.calculus import gradient, magnitude
from ..fem.geometry import Floats, cell_diameters
from ..fem.internals import owned_cells
from ..fem.sampling import Sampler
from ..fem.sides import one_sided
from ..fem.tensors import mean_eigenvalue
from ..problem import ConvectionDiffusion
from ..resolution.search import FeatureSearch, Missed
from .faults import Fault


class HiddenParts:
    """Surveys the data of a problem. A subclass turns what was missed into squared terms."""

    def __init__(self, mesh: MeshGeometry, degree: int) -> None:
        self.mesh, self._degree = mesh, degree
        self._is_found = self._is_unsearched = False

    def __call__(self) -> dict[str, Floats]:
        """Return the terms for the cells that this rank owns, or none if nothing can be hidden."""
        self._is_found = self._is_unsearched = False
        terms = self._terms()
        return {k: v + np.zeros(owned_cells(self.mesh)) for k, v in terms.items() if self._is_found}

    def faults(self, hidden: Mapping[str, Floats], seen: Mapping[str, Floats]) -> list[Fault]:
        """The data are unresolved if the weighted hidden terms outweigh those that were seen."""
        faults = [Fault.UNSEARCHED] * self._is_unsearched
        if hidden:
            excess = sum(map(np.sum, hidden.values())) - sum(map(np.sum, seen.values()))
            faults += [Fault.UNRESOLVED] * bool(self.mesh.comm.allreduce(excess) > 0)
        return faults

    def least(self, data: Expr) -> Floats:
        """Return the least value that a search meets in each cell, or infinity without a search."""
        return self._missed(self._surveys(data)[0]).least

    def _terms(self) -> dict[str, Any]:
        raise NotImplementedError

    def _surveys(self, data: Expr, side: ufl.Measure | None = None) -> list[FeatureSearch]:
        parts = list(data) if data.ufl_shape else [data]
        return [FeatureSearch(part, self.mesh, self._degree, side) for part in parts]

    def _missed(self, survey: FeatureSearch, transform: Callable = np.positive) -> Missed:
        try:
            missed = survey(transform)
        except NotImplementedError:
            missed, self._is_unsearched = None, True
        self._is_found |= missed is not None
        return missed or Missed.nothing(owned_cells(self.mesh))

    def _times(self, missed: Floats, size: Callable[[], Floats]) -> Floats:
        """Return `missed` times a field's squared size, which is sampled only if it counts."""
        return missed * size() ** 2 if self._is_found and self._any(missed) else missed

    def _any(self, values: Floats) -> bool:
        return bool(self.mesh.comm.allreduce(bool(values.any())))

    def _conduction(
        self, survey: FeatureSearch, sizes: Callable[[str], Floats]
    ) -> tuple[Floats, Floats]:
        """Return the energy that a diffusivity's hidden parts could hold, and its least values.

        A hidden conductor keeps the gradient around it, and a hidden barrier the flux.
        """
        high, low = self._missed(survey, np.sqrt), self._missed(survey, lambda value: value**-0.5)
        energy = self._times(high.square, lambda: sizes("slope"))
        return energy + self._times(low.square, lambda: sizes("flux")), high.least**2

    def _trace(self, missed: Missed) -> Floats:
        """Return Σ‖g‖²/w, the energy of boundary values that are hidden in patches of width w."""
        if not missed.square.any():
            return missed.square
        share = 1 / (self.mesh.topological_dimension - 1)
        narrow = (missed.square > 0) * missed.square ** (1 - share) * missed.height ** (2 * share)
        return np.maximum(missed.square / cell_diameters(self.mesh), narrow)


class HiddenTransport(HiddenParts):
    """The terms are `load` and `neumann`, squared L² norms, and the energies `flux` and `dirichlet`.

    The last still lacks the diffusivity.
    """

    def __init__(self, problem: ConvectionDiffusion, temperature: Function, degree: int) -> None:
        super().__init__(temperature.function_space().mesh(), degree)
        self._problem, self._temperature = problem, temperature
        self._source, self._reaction, self._diffusivity = (
            self._surveys(data)[0]
            for data in (problem.source, problem.reaction, mean_eigenvalue(problem.diffusivity))
        )
        self._flow = self._surveys(problem.convection)
        self._dirichlet, self._neumann = (
            [self._surveys(value, side)[0] for side, value in parts]
            for parts in problem.boundary(self.mesh)
        )
        self._means: list[Floats] = []  # what the rule misses of the source's, then of each side's
        self.least_diffusivity: Floats | float = np.inf

    def corrected(self) -> ConvectionDiffusion:
        """Return the problem, with a source and Neumann data whose means the rule gets right."""
        if not self._is_found:
            return self._problem
        problem, corrections = self._corrections
        for correction, means in zip(corrections, self._means, strict=False):
            correction.dat.data_wo[:] = means
        return problem

    def _terms(self) -> dict[str, Any]:
        source, sides = self._missed(self._source), [self._missed(s) for s in self._neumann]
        self._means = [part.mean for part in (source, *sides)]
        reaction = self._missed(self._reaction).square
        flow = np.sum([self._missed(part).square for part in self._flow], axis=0)
        loads = [
            source.square,
            self._times(reaction, lambda: self._size("value")),
            self._times(flow, lambda: self._size("slope")),
        ]
        flux, self.least_diffusivity = self._conduction(self._diffusivity, self._size)
        return {
            "load": np.sqrt(loads).sum(axis=0) ** 2,
            "flux": flux,
            "dirichlet": sum(self._trace(self._missed(side)) for side in self._dirichlet),
            "neumann": sum(side.square for side in sides),
        }

    def _size(self, name: str) -> Floats:
        return self._sizes()[name].max(axis=1)

    @cached_property
    def _sizes(self) -> Sampler:
        slope = magnitude(gradient(self._temperature, self.mesh))
        flux = one_sided(mean_eigenvalue(self._problem.diffusivity), self.mesh) * slope
        return Sampler(self.mesh, value=abs(self._temperature), slope=slope, flux=flux)

    @cached_property
    def _corrections(self) -> tuple[ConvectionDiffusion, list[Function]]:
        problem, zeros = self._problem, np.zeros(owned_cells(self.mesh))
        inside, *sides = (cell_function(self.mesh, zeros, "mean") for _ in [0, *problem.neumann])
        neumann = {s: g + mean for (s, g), mean in zip(problem.neumann.items(), sides, strict=True)}
        return replace(problem, source=problem.source + inside, neumann=neumann), [inside, *sides]
