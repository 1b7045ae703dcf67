"""The stress of an elastic model on one mesh."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
import ufl
from firedrake import TestFunction
from ufl.core.expr import Expr

from estimators import CellIntegrals
from estimators.fem import Sampler, largest, one_sided

from ...fields.clock import Clock
from ...fields.evolving import Evolving
from ...fields.projector import Projector
from ...fields.transport import Transport
from ...formulas.vocabulary import axes_of, components
from ...mesh.transfer import Transfer
from ...runtime.arrays import Floats
from ...runtime.timing import phase
from ...solvers.assembly import BoundVector
from ..part import Part, Turn
from ..site import Site, Watched
from .law import ElasticLaw, as_tensor, listed_components
from .memory import RETENTION, StressMemory

STRESS = "the stress"
NOMINAL_STEPS = 100  # in a run, for the length of the step whose flow stands in at the start
ROUND_OFF = 1e-12  # of a viscosity
EVEN = 1e-6  # jumps under this share of the stress are round-off


class _Turning(Transport):
    """It carries two stresses at once, and turns them at the rate Wτ − τW."""

    def change(self, values: Expr) -> Expr:
        spin = ufl.skew(ufl.grad(self._medium.flow.predicted))
        starts = 0, len(values) // 2
        tensors = [as_tensor(values, spin.ufl_shape[0], start) for start in starts]
        return ufl.as_vector([c for t in tensors for c in listed_components(spin * t - t * spin)])


class StressPart(Part):
    """Each step carries the last two stresses along, and the flow then solves for the next."""

    turn = Turn.STRESS

    def __init__(self, equation: Any, site: Site) -> None:
        super().__init__(equation, site)
        assert site.system.solid is not None
        self.memory = StressMemory(site.system.solid, site.symbols, equation.degree)
        self._projector = Projector(site.grid, equation.degree)
        self._names = components(site.grid.domain.dimension)

    @property
    def may_jump(self) -> bool:
        """Whether the loads are new, so that the stress need not be in equilibrium with them."""
        return self.site.clock.index == self.memory.jump_index

    def brace(self) -> None:
        """Outside a step, let the flow be the mean one over the coming step."""
        time = self.equation.time
        self.memory.brace(self.site.clock.step or time.step or time.end / NOMINAL_STEPS)

    def start(self) -> None:
        site = self.site
        given = site.system.physics.rheology.initial_stress  # type: ignore[union-attr]
        if not given:
            return
        parts = {name: site.symbols(given.get(name, 0.0)) for name in self._names[:-1]}
        parts[self._names[-1]] = -sum(v for n, v in parts.items() if len({*axes_of(n)}) == 1)
        value = self.memory.stress.latest
        moments = ufl.dot(ufl.as_vector([*parts.values()]), TestFunction(value.function_space()))
        form = moments * ufl.dx(degree=2 * self._projector.degree + 8)
        value.dat.data_wo[:] = self._projector.solve(BoundVector(form)(), len(parts))

    def restart(self) -> None:
        clock = self.site.clock
        self.memory.jump_index = clock.index
        if clock.index == 0:
            self.memory.rates.latest.dat.data[:, RETENTION] = self._solved()[1][:, RETENTION]

    def begin_step(self, clock: Clock, start: float) -> None:
        """A first step moves the fields in its own mean flow, and not in that of the past."""
        if not clock.is_past_first_step:
            self.memory.brace(clock.step)
            self.site.parts["flow"].solve_mean(clock, start)
            self.memory.rates.latest.dat.data_wo[:] = self._solved()[1]

    @phase("stress")
    def go_halfway(self, clock: Clock, start: float) -> None:
        stresses = self.memory.stress.latest, self.memory.earlier
        carried = self._transport(clock, np.hstack([each.dat.data_ro for each in stresses]))
        self._carried = np.hsplit(carried, 2)

    def advance(self, clock: Clock, start: float) -> None:
        newest, middle, oldest = clock.weights()
        last, earlier = self._carried
        self.memory.remembered.dat.data_wo[:] = -(middle * last + oldest * earlier) / newest
        self.memory.earlier.dat.data_wo[:] = last
        self.memory.span.assign(1 / newest)

    def end_step(self, clock: Clock, start: float) -> None:
        self._publish()

    def follow_mesh(self) -> None:
        self._projector.follow_mesh()

    def states(self) -> Mapping[str, Evolving]:
        return {"stress": self.memory}

    def receive(self, old: Self, transfer: Transfer) -> None:
        self.memory.receive(old.memory, transfer)

    def settle(self) -> None:
        """A stress from another mesh is out of equilibrium, and the flow answers that with a jolt.

        So the past takes the change too, and the flow is solved for again.
        """
        memory = self.memory
        if self.may_jump:
            return
        before = memory.stress.latest.dat.data_ro.copy()
        with memory.stress.shifting_alike():
            memory.stress.latest.dat.data_wo[:] = self._solved()[0]
        for past in (memory.earlier, memory.remembered):
            past.dat.data[:] += memory.stress.latest.dat.data_ro - before
        self.site.medium.flow.follow_change(self.site.clock.time)

    def watched(self) -> dict[str, Watched]:
        return {STRESS: Watched(self.memory.stress.latest, "stress")}

    def retention(self, duration: float) -> Floats:
        """Return for each leaf about the share of an error in its stress that lasts so long."""
        means = self._projector.means(self.memory.rates.latest.dat.data_ro)
        kept = means[:, RETENTION].clip(0, 1)
        steps = max(duration / float(self.memory.span), 1.0)
        return self.site.grid.by_leaf(kept / (kept + (1 - kept) * steps))

    def roughness(self) -> dict[str, Floats]:
        cells = self._jumps()
        jumps, size = (self.site.grid.ranks.sum(each.sum()) for each in cells.values())
        return {"stress": cells["jumps"] * (jumps > EVEN**2 * size)}

    def statistics(self) -> dict[str, float]:
        total = self.site.grid.ranks.sum
        energy = total(self._energy()["energy"].sum()) / total(self._projector.volumes.sum())
        row = {"elastic_energy": energy, "elastic_strain": self.largest_strain()}
        return {name: row[name] for name in self.equation.columns()}

    def largest_strain(self) -> float:
        """Return the largest τ_II/2G."""
        return largest(self.mesh, self._strains()["strain"])

    def _publish(self) -> None:
        for levels, values in zip(self.memory.levels, self._solved(), strict=True):
            levels.latest.dat.data_wo[:] = values

    @phase("stress")
    def _solved(self) -> tuple[Floats, Floats]:
        """Return the stress and the rates of the latest flow."""
        count = len(self._names)
        values = self._projector.solve(self._moments(), count + 3)
        return values[:, :count], self._projector.not_negative(values[:, count:])

    @cached_property
    def _moments(self) -> BoundVector:
        """By the rule of the Stokes equations, so that the projected stress is in equilibrium too."""
        flow = self.site.medium.flow
        memory = self.memory
        gradient = ufl.grad(flow.velocity)
        rate = memory.rate_at(gradient)
        creep, unyielded, effective = memory.viscosities(rate, flow.pressure)
        stress = 2 * effective * rate
        plastic = rate * ufl.max_value(1 - ROUND_OFF - effective / unyielded, 0.0)
        heating = stress**2 / creep + 2 * plastic * stress
        retention = effective * memory.compliance / memory.span
        whole = ElasticLaw(effective, stored_rate=memory.stored_rate).stress(gradient)
        parts = [*listed_components(whole), plastic, heating, retention]
        degree = self._projector.degree
        test = TestFunction(self.site.grid.space(degree, len(parts)))
        return BoundVector(ufl.dot(ufl.as_vector(parts), test) * ufl.dx(degree=2 * degree + 2))

    @cached_property
    def _transport(self) -> Transport:
        return _Turning(STRESS, self.site.medium, self._projector, 2 * len(self._names))

    @cached_property
    def _jumps(self) -> CellIntegrals:
        """Only a stress that lasts is carried, so the jumps of any other do not count."""
        stress = self.memory.stress.latest
        retention = self.memory.rates.latest[RETENTION]
        lasting = ufl.min_value(retention("+"), retention("-"))
        width = abs(ufl.JacobianDeterminant(self.mesh)) ** (1 / self.mesh.topological_dimension)
        terms = {
            "jumps": [(ufl.avg(width) * abs(lasting) * ufl.jump(stress) ** 2, ufl.dS)],
            "size": [(stress**2, ufl.dx)],
        }
        return CellIntegrals(self.mesh, terms, 2 * self._projector.degree)

    @cached_property
    def _energy(self) -> CellIntegrals:
        stress: Expr = self.memory.component(None, False)
        density = stress**2 * self.memory.compliance / 2
        return CellIntegrals(
            self.mesh, {"energy": [(density, ufl.dx)]}, 2 * self._projector.degree + 2
        )

    @cached_property
    def _strains(self) -> Sampler:
        strain = self.memory.component(None, False) * self.memory.compliance / 2
        return Sampler(self.mesh, self._projector.degree, strain=one_sided(strain, self.mesh))
