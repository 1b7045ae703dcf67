"""The flow that a model's data send through each side, integrated independently of any mesh."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ..formulas.coefficients import Formula
from ..mesh.domain import Domain
from ..mesh.surface import SidePieces, side_surface
from ..runtime.arrays import Floats
from ..runtime.errors import InputError, SolverError
from .boundaries import Boundaries

# Shares of all that flows in and out: an imbalance above the first is mentioned, and above the
# second refused.
NOTICED, REFUSED = 1e-6, 1e-3
ROUND_OFF = 1e-12
FIRST_PIECES, MOST_PIECES, MOST_HALVINGS = 2000, 6000, 30
INSET = 1e-9  # keeps the points off a corner, where a formula such as x / r has no value
ACCURACY = 1e-11  # of a piece's flux, as a share of the side's


@dataclass(frozen=True)
class SideFlux:
    """Integrals of ρu·n over one side."""

    net: float  # outwards
    parts: tuple[float, float]  # the outflow and the inflow, both positive
    peaks: tuple[Floats, Floats]  # where each of the two is strongest
    doubt: float  # what quadrature, or a polygon that stands for a curve, may have added


class WallFlow:
    """The velocity of the moving walls, at any points and time."""

    def __init__(
        self,
        domain: Domain,
        boundaries: Boundaries,
        density: Callable[[Floats], Floats],
        are_whole: bool = True,
    ) -> None:
        """The sides `are_whole` unless their shape changes, or a region overrules a part of them."""
        self._domain, self.density, self._has_outlet = domain, density, boundaries.has_outlet
        walls = boundaries.walls.items()
        self.formulas = {
            side: [part or Formula(0) for part in wall.velocity]
            for side, wall in walls
            if wall.velocity and wall.is_moving
        }
        self._closed = [s for s in self.formulas if are_whole and not boundaries.walls[s].is_open]
        self._latest: tuple[object, dict[int, SideFlux]] | None = None

    def velocity(self, side: int, points: Floats, time: float) -> Floats:
        return np.stack([part.at_points(points, time) for part in self.formulas[side]], -1)

    def name(self, side: int) -> str:
        return self._domain.name_of(side)

    def moment(self, time: float) -> object:
        """Return something that stays the same for as long as the velocities do."""
        parts = [part for formulas in self.formulas.values() for part in formulas]
        return [(time * ("t" in part.variables), part.settings_now()) for part in parts]

    def fluxes(self, time: float) -> dict[int, SideFlux]:
        """Return the fluxes that the data fix. Without an outlet they add up to zero, or are refused."""
        if self._latest is None or self._latest[0] != self.moment(time):
            found = {side: self._flux(side, time) for side in self._closed}
            if not self._has_outlet:
                found = _balanced(found, SolverError if time else InputError)
            self._latest = self.moment(time), found
        return self._latest[1]

    def _flux(self, side: int, time: float) -> SideFlux:
        def momentum(points: Floats) -> Floats:
            values = self.density(points)[..., None] * self.velocity(side, points, time)
            if not np.isfinite(values).all():
                raise (SolverError if time else InputError)(
                    f"velocity.boundary: the velocity of the side '{self.name(side)}' is not finite"
                )
            return values

        return _integrated(side_surface(self._domain, side), momentum)


def _balanced(fluxes: dict[int, SideFlux], error: type[Exception]) -> dict[int, SideFlux]:
    """Share a small imbalance among the sides, in proportion to what passes through each."""
    net, doubt = sum(f.net for f in fluxes.values()), sum(f.doubt for f in fluxes.values())
    outflow, inflow = (sum(flux.parts[i] for flux in fluxes.values()) for i in (0, 1))
    if abs(net) > REFUSED * (outflow + inflow) + doubt:
        raise error(
            f"velocity.boundary: as much must flow in as out, but {inflow:.4g} flows in and "
            f"{outflow:.4g} out"
        )
    if abs(net) > NOTICED * (outflow + inflow) + doubt:
        warnings.warn(
            "velocity.boundary: the inflow and the outflow differ slightly, and are both scaled to "
            "their mean",
            stacklevel=1,
        )
    share = net / (outflow + inflow) if net else 0.0
    return {side: replace(f, net=f.net - share * sum(f.parts)) for side, f in fluxes.items()}


def _integrated(surface: SidePieces, field: Callable[[Floats], Floats]) -> SideFlux:
    """Divide the pieces whose children disagree with them, so that a step is found closely."""
    while len(surface) < FIRST_PIECES / 2:
        surface = surface.divided()
    coarse, finished, unsettled = _sums(surface, field), [], 0.0
    speed = coarse[:, 2].sum()
    doubt = ROUND_OFF * speed + coarse[:, 2] @ surface.bends**2 / 4
    tolerance = ACCURACY * coarse[:, :2].sum() + ROUND_OFF * speed / len(surface)
    strongest = surface.centres[(coarse[:, :2] / surface.sizes[:, None]).argmax(axis=0)]
    for halvings in range(MOST_HALVINGS + 1):
        children = surface.divided()
        fine = _sums(children, field).reshape(len(surface), -1, 3)
        gaps = abs((fine.sum(axis=1) - coarse) @ [1, -1, 0])
        is_open = gaps > tolerance
        if halvings == MOST_HALVINGS or is_open.sum() * fine.shape[1] > MOST_PIECES:
            is_open[:] = False
        finished.append(fine[~is_open].sum(axis=(0, 1)))
        unsettled += gaps[~is_open].sum()
        if not is_open.any():
            break
        surface = children.chosen(np.repeat(is_open, fine.shape[1]))
        coarse = fine[is_open].reshape(-1, 3)
    outflow, inflow, _ = np.sum(finished, axis=0)
    return SideFlux(outflow - inflow, (outflow, inflow), tuple(strongest), doubt + unsettled)


def _sums(surface: SidePieces, field: Callable[[Floats], Floats]) -> Floats:
    """Return the outflow, the inflow and the integral of the speed, for each piece.

    The rules are of degree 3 and reach the corners, so that no step in a piece goes unseen.
    """
    corners = np.eye(surface.corners.shape[1])
    middles = [(first + second) / 2 for first, second in combinations(corners, 2)]
    if len(corners) == 2:
        nodes, weights = [*corners, *middles], np.array([1, 1, 4]) / 6
    else:
        nodes = [*corners, *middles, corners.mean(axis=0)]
        weights = np.array([3, 3, 3, 8, 8, 8, 27]) / 60
    points, areas = surface.at(np.array(nodes) * (1 - INSET) + INSET / len(corners))
    values = field(points)
    through = (values * areas).sum(axis=-1)
    speed = np.linalg.norm(values, axis=-1) * np.linalg.norm(areas, axis=-1)
    return np.stack([through.clip(0), (-through).clip(0), speed], axis=1) @ weights
