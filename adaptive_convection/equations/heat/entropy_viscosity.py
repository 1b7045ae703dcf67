"""Continuous elements with an artificial diffusivity where the entropy residual is large.

After Guermond, Pasquetti and Popov (2011), with the constants of Kronbichler et al. (2012):

    ν_K = min(0.078 h‖u‖, 0.33 h²‖r_E‖/‖E − E_mean‖),   E = ½(T − T_mid)²,   r_E = (T − T_mid) R

in maximum norms, where R is the residual of the latest step and T_mid the middle of T's range.
The diffusivity in force is the larger of ν_K and the physical one.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
import ufl
from firedrake import Function, FunctionSpace
from ufl.core.expr import Expr

from estimators.fem import (
    Sampler,
    Space,
    bound_interpolation,
    cell_diameters,
    largest,
    magnitude,
    smallest,
)
from estimators.residual import operator

from ...fields.clock import Clock
from ...runtime.arrays import Floats
from .galerkin import GalerkinEnergy

FIRST_ORDER = 0.078
RESIDUAL = 0.33
MOST_PASSES = 8


class EntropyViscosityEnergy(GalerkinEnergy):
    """Boundary values are imposed weakly, as in the DG scheme, so the heat flux is the same."""

    continuous = True

    def make_space(self) -> Space:
        return FunctionSpace(self.grid.mesh, "CG", self.degree)

    def operator(self, temperature: Expr, test: Expr) -> ufl.Form:
        added = self._artificial * ufl.dot(ufl.grad(temperature), ufl.grad(test))
        return super().operator(temperature, test) + added * self.volume

    def embed(self, unknowns: Floats) -> Floats:
        source, interpolation = self._embedding
        source.dat.data_wo[:] = unknowns
        return interpolation().dat.data_ro

    def guess(self, values: Floats) -> Floats:
        return self._solution.dat.data_ro

    def functions(self) -> dict[str, Function]:
        return super().functions() | {"artificial": self._artificial}

    def advance(self, clock: Clock) -> None:
        if not clock.is_past_first_step:
            self.update_diffusivity()
        super().advance(clock)
        self.update_diffusivity()

    def steady_passes(self) -> Iterator[None]:
        """Newton's method cannot follow ν, which is not smooth, so ν is held in each pass."""
        for _ in range(MOST_PASSES):
            yield
            held = self._artificial.dat.data_ro.copy()
            self.update_diffusivity()
            physical = self._samples()["diffusivity"].min(axis=1)
            change = abs(self._artificial.dat.data_ro - held) / (held + physical)
            if largest(self.grid.mesh, change) < 0.01:
                break

    def update_diffusivity(self) -> None:
        """Set the diffusivity of the next solve from the present solution."""
        samples = self._samples()
        mesh = self.grid.mesh
        comm = self.grid.comm
        values = samples["value"]
        offset = values - (largest(mesh, values) + smallest(mesh, values)) / 2
        entropy = offset**2 / 2
        volumes = self.grid.layout.volumes[self.grid.leaves]
        mean = comm.allreduce(volumes @ entropy.mean(axis=1)) / comm.allreduce(volumes.sum())
        variation = largest(mesh, abs(entropy - mean)) or np.inf
        diameter = cell_diameters(mesh)
        entropic = (
            RESIDUAL * diameter**2 * abs(offset * samples["residual"]).max(axis=1) / variation
        )
        total = np.minimum(FIRST_ORDER * diameter * samples["speed"].max(axis=1), entropic)
        self._artificial.dat.data_wo[:] = np.maximum(total - samples["diffusivity"].min(axis=1), 0)

    @cached_property
    def _artificial(self) -> Function:
        return Function(self.grid.space(0))

    @cached_property
    def _embedding(self) -> tuple[Function, Callable[[], Function]]:
        source = Function(self.make_space())
        return source, bound_interpolation(source, Function(self.value.function_space()))

    @cached_property
    def _samples(self) -> Sampler:
        problem = self.problem
        return Sampler(
            self.grid.mesh,
            value=self.value,
            residual=problem.capacity * self.rate + operator(problem, self.value) - problem.source,
            speed=magnitude(problem.convection),
            diffusivity=problem.diffusivity,
        )
