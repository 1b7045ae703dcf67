"""Finding the planes and spheres on which a model's data jump."""

from collections.abc import Iterable

import numpy as np

from ..formulas.coefficients import Coefficient
from ..formulas.language import Expression
from ..formulas.switches import state_at, switches_of
from ..mesh.domain import Domain
from ..runtime.arrays import Floats

LINES = 24  # that are searched along each axis
SAMPLES = 513  # on each line
HALVINGS = 60
SAME = 1e-13  # of the largest coordinate; two lines that meet a jump this close together agree
MOST_LAYERS = 24  # along one axis
FLATTEST = 64  # a block's width over its height, beyond which the solvers suffer


def find_layers(
    domain: Domain, axes: str, coefficients: Iterable[Coefficient]
) -> dict[str, list[float]]:
    """Return by the axis where facets should lie. Earlier coefficients come first where layers crowd."""
    switches = {str(s): s for each in coefficients for s in switches_of(each)}
    steady = [each for each in switches.values() if "t" not in each.variables]
    if not steady:
        return {}
    roots = domain.roots
    widest = np.ptp(domain.place(roots.points)[roots.cells], axis=1).max()
    found = {}
    for axis in axes:
        low, high, feet, directions = _lines(domain, axis)
        thinnest = min(widest / FLATTEST, (high - low) / MOST_LAYERS)
        kept = [low, high]
        for switch in steady:
            places = _level_jumps(switch, low, high, feet, directions)
            for place in places if len(places) <= MOST_LAYERS else ():
                if len(kept) < MOST_LAYERS + 2 and abs(np.array(kept) - place).min() >= thinnest:
                    kept.append(place)
        if len(kept) > 2:
            found[axis] = sorted(kept[2:])
    return found


def _lines(domain: Domain, axis: str) -> tuple[float, float, Floats, Floats]:
    """Return an axis' range, and lines foot + coordinate × direction that are spread over the domain."""
    roots = domain.roots
    # An additive sequence with irrational steps favours no grid line and no symmetry.
    turns = np.arange(1, LINES + 1)[:, None] * np.sqrt([2, 3, 5, 7, 11]) % 1
    weights = turns[:, 1 : domain.dimension + 2]
    corners = roots.points[roots.cells[(turns[:, 0] * len(roots)).astype(int)]]
    inside = np.einsum("lc,lca->la", weights, corners[:, : weights.shape[1]])
    points = domain.place(inside / weights.sum(axis=1, keepdims=True))
    if axis == "r":
        directions = points / np.linalg.norm(points, axis=1, keepdims=True)
        return *domain.vertical_range(radial=True), 0 * points, directions
    index = "xyz".index(axis)
    directions = 0 * points + np.eye(domain.dimension)[index]
    along = roots.points[:, index]
    return float(along.min()), float(along.max()), points * (1 - directions), directions


def _level_jumps(
    switch: Expression, low: float, high: float, feet: Floats, directions: Floats
) -> list[float]:
    """Return the coordinates at which a switch changes on two or more of the lines."""

    def state(lines: Floats, places: Floats) -> Floats:
        return state_at([switch], feet[lines] + places[..., None] * directions[lines])

    places = np.linspace(low, high, SAMPLES)
    states = state(*np.meshgrid(np.arange(len(feet)), places, indexing="ij"))
    lines, starts = np.nonzero(np.diff(states, axis=1))
    below = places[starts]
    above = places[starts + 1]
    for _ in range(HALVINGS if len(lines) else 0):
        middle = (below + above) / 2
        has_changed = state(lines, middle) != states[lines, starts]
        below = np.where(has_changed, below, middle)
        above = np.where(has_changed, middle, above)
    jumps = np.sort(above)
    is_new = np.diff(jumps, prepend=-np.inf) > SAME * max(abs(low), abs(high))
    groups = np.split(jumps, np.flatnonzero(is_new)[1:])
    digits = 14 - int(np.floor(np.log10(max(abs(low), abs(high)))))
    return [round(float(np.median(group)), digits) + 0.0 for group in groups if len(group) > 1]
