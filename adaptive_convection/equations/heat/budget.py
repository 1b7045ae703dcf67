"""The heat that a run gains or loses beyond what its sides and its sources account for."""

from functools import cached_property
from typing import Self

import numpy as np
import ufl
from firedrake import Function
from ufl import dot

from estimators import CellIntegrals, ConvectionDiffusion
from estimators.estimate import Integral
from estimators.fem import Parameter, divergence, domain_extent
from estimators.scheme import Scheme

from ...fields.clock import Clock
from ...fields.evolving import Arrays, Evolving
from ...fields.scalar import LEAST_SPREAD, Field
from ...mesh.transfer import Transfer
from ...physics.system import System


class HeatBudget(Evolving):
    """The content is an integral of the field, and the supply one over the sides and the sources.

    They are compared with the weights of the time scheme, so the error of the steps is no part of
    the imbalance. Where the heat capacity varies, the flow conserves no ∫ρcT. The budget then takes
    the transport as the scheme has it, and checks the rest.
    """

    def __init__(
        self, field: Field, unlimited: Function, problem: ConvectionDiffusion, system: System
    ) -> None:
        self.grid = field.grid
        self._field = field
        self._unlimited = unlimited
        self._problem = problem
        self._system = system
        self._contents = [0.0, 0.0]  # after the latest step and the one before
        self._excesses = [0.0, 0.0]  # likewise
        self._masses = [0.0, 0.0]  # likewise
        self._passed = 0.0  # the heat that has come in, or that has left if that is more
        self._stock = 0.0  # the heat that the field's unevenness has stood for

    @property
    def imbalance(self) -> float:
        """The heat that has appeared since the start, as a share of the heat in play."""
        excess = self._excesses[0] + self._content() - self._contents[0]
        return excess / (max(self._passed, self._stock) or 1.0)

    def steady_imbalance(self) -> float:
        """Return the heat that appears in a steady state, as a share of the heat that passes."""
        gains, losses = self._flows()
        field = self._field
        length = domain_extent(self.grid.mesh).max()
        least = (
            LEAST_SPREAD * abs(field.content(field.value)) * self._system.diffusivity / length**2
        )
        return (losses - gains) / (max(gains, losses, least) or 1.0)

    def begin(self) -> None:
        """Call when the field has been set anew, or the model has changed."""
        self._contents = [self._content()] * 2
        self._excesses = [self._excesses[0]] * 2
        self._masses = [self._field.mass] * 2
        self._stock = max(self._stock, self._field.mass * self._field.spread())

    def add_step(self, clock: Clock) -> None:
        """Call while the data are still those that the step was solved with."""
        newest, *older = clock.weights()
        gains, losses = self._flows()
        content = self._content()
        storing = 0.0  # or else it is among the losses
        if not self._system.has_varying_capacity:
            storing = self._storing([content, *self._contents], [newest, *older])
        excess = (storing + losses - gains - np.dot(older, self._excesses)) / newest
        self._contents = [content, self._contents[0]]
        self._excesses = [float(excess), self._excesses[0]]
        self._masses = [self._field.mass, self._masses[0]]
        self._passed += clock.step * max(gains, losses)

    def receive(self, old: Self, transfer: Transfer) -> None:
        self.load(old.save())

    def save(self) -> Arrays:
        return {
            "contents": self._contents,
            "excesses": self._excesses,
            "masses": self._masses,
            "passed": self._passed,
            "stock": self._stock,
        }

    def load(self, arrays: Arrays) -> None:
        """For a checkpoint without a budget, it begins here."""
        if arrays:
            self._contents = arrays["contents"]
            self._excesses = arrays["excesses"]
            self._masses = arrays["masses"]
            self._passed = arrays["passed"]
            self._stock = arrays["stock"]
            return
        self.begin()
        field = self._field
        previous = field.functions().get("previous", field.value)
        self._contents[1] += field.content(previous) - field.content(field.value)

    def _storing(self, contents: list[float], weights: list[float]) -> float:
        """Return the rate of the content. On a moving mesh, the scheme follows the product rule."""
        if not self._system.domain.moves:
            return float(np.dot(weights, contents))
        masses = np.array([self._field.mass, *self._masses])
        means = np.array(contents) / masses
        return float(masses[0] * np.dot(weights, means) + means[0] * np.dot(weights, masses))

    def _content(self) -> float:
        field = self._field
        return field.content(field.value) - field.datum * field.mass

    def _flows(self) -> tuple[float, float]:
        """Return the rates at which heat is supplied and removed, each summed over the cells."""
        cells = np.concatenate(list(self._integrals().values()))
        sums = np.array([np.maximum(cells, 0).sum(), np.maximum(-cells, 0).sum()])
        gains, losses = self.grid.comm.allreduce(sums)
        return float(gains), float(losses)

    @cached_property
    def _scheme(self) -> Scheme:
        problem = self._problem
        penalty = problem.penalty_for(self._unlimited)
        return Scheme(problem, self.grid.mesh, self._field.degree, penalty)

    @cached_property
    def _integrals(self) -> CellIntegrals:
        problem = self._problem
        scheme = self._scheme
        temperature = self._unlimited
        conducted = [(flux, ufl.ds(sides)) for sides, flux in problem.neumann.items()]
        for side, value in scheme.dirichlet:
            conducted.append((-problem.held(side) * scheme.heat_loss(temperature, value), side))
        terms = {"conducted": conducted, "carried": self._carried()}
        if self._system.is_heated:
            terms["made"] = [(problem.source - problem.reaction * temperature, ufl.dx)]
        if self._system.has_varying_capacity:
            terms["stored"] = [(-problem.capacity * self._field.rate, ufl.dx)]
        # The penalty magnifies any difference from the rule that the scheme takes for its data.
        return CellIntegrals(self.grid.mesh, terms, scheme.data_quadrature["quadrature_degree"])

    def _carried(self) -> list[Integral]:
        """Return the heat that the flow brings."""
        system = self._system
        scheme = self._scheme
        temperature = self._unlimited
        flow = self._problem.convection
        terms: list[Integral] = []
        if system.open_sides or system.domain.moves:
            for side, value in scheme.dirichlet:
                terms.append((scheme.inflow() * (value - temperature), side))
        if system.has_varying_capacity:
            terms.append((-dot(flow, ufl.grad(temperature)), ufl.dx))
            terms.append((ufl.jump(temperature) * scheme.crossing(), ufl.dS))
            return terms
        excess = temperature - Parameter(self._field.datum)
        if sides := (*system.open_sides, *system.boundaries.free_surfaces):
            terms.append((-excess * dot(scheme.flow, scheme.normal), ufl.ds(sides)))
        if system.prescribed:  # which may spread out, and then takes its temperature along
            terms.append((excess * divergence(flow), ufl.dx))
        return terms
