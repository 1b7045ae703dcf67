"""How far a wall would move, if it gave way until its own weight bore the stress."""

from dataclasses import replace

import numpy as np

from ...formulas.coefficients import Coefficient, as_coefficient
from ...mesh.pieces import Sampler
from ...model.discrete_model import DiscreteModel
from ...runtime.arrays import Floats, Integers
from ...runtime.errors import InputError
from .probe import Probe
from .profiles import along_side
from .reductions import largest
from .requests import Topography
from .stress import WallStress
from .worker import MeasuredTable, Worker


class Loads:
    """The upward force that the fluid exerts on walls, per area and less its mean."""

    def __init__(self) -> None:
        self._solution: DiscreteModel | None = None
        self._stresses: dict[str, WallStress] = {}

    def __call__(self, solution: DiscreteModel, probe: Probe, side: str) -> Sampler:
        if solution is not self._solution:
            self._solution, self._stresses = solution, {}
        if side not in self._stresses:
            self._stresses[side] = WallStress(solution, side)
        traction = self._stresses[side]()

        def push(leaves: Integers, reference: Floats) -> Floats:
            ups = probe.domain.ups(probe.positions.at(leaves, reference))
            return -np.vecdot(traction.at(leaves, reference), ups)

        mean = mean_on(probe, side, push)
        return lambda leaves, reference: push(leaves, reference) - mean


def mean_on(probe: Probe, side: str, sample: Sampler) -> float:
    sums = np.zeros(2)
    for leaves, reference, weights in probe.rules(probe.pieces(side)):
        sums += np.vdot(weights, sample(leaves, reference)), weights.sum()
    return float(np.divide(*probe.comm.allreduce(sums)))


def extremes_on(probe: Probe, side: str, sample: Sampler) -> dict[str, float]:
    groups = probe.pieces(side)
    return {
        name: sign * largest(probe, groups, sample, sign)
        for name, sign in (("min", -1), ("max", 1))
    }


class Deflection(Worker[Topography]):
    def __init__(self, key: str, kind: str, request: Topography) -> None:
        super().__init__(key, kind, request)
        self._loads = Loads()

    def columns(self, solution: DiscreteModel) -> dict[str, float]:
        probe, height = self._height(solution)
        return extremes_on(probe, self.request.side, height)

    def table(self, solution: DiscreteModel) -> MeasuredTable:
        probe, height = self._height(solution)
        table = along_side(probe, self.request.side, self.request.points, height, "topography")
        return replace(table, is_length=True)

    def _height(self, solution: DiscreteModel) -> tuple[Probe, Sampler]:
        physics = solution.model.physics
        side = self.request.side
        gravity: Coefficient = as_coefficient(physics.gravity)
        probe = Probe(solution, physics.density, gravity, side=side)
        if (height := probe.height) is not None:
            return probe, lambda *place: height.at(*place)[..., 0]
        contrast = self.request.contrast
        if contrast is None:
            contrast = (
                mean_on(probe, side, probe.sampler(physics.density)) if physics.density else 1
            )
        weight = contrast * mean_on(probe, side, probe.sampler(gravity))
        if not weight > 0:
            raise InputError(
                f"{self.key}.contrast: give it, since the model's density is not positive"
            )
        load = self._loads(solution, probe, side)
        return probe, lambda *place: load(*place) / weight
