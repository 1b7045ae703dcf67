"""A formula by depth, along a side, or along a line."""

import numpy as np

from ...mesh.domain import Domain
from ...mesh.forest.roots import boundary_facets
from ...mesh.lattices import lattice
from ...mesh.pieces import Pieces, Sampler
from ...model.discrete_model import DiscreteModel
from ...runtime.arrays import Floats
from .probe import Probe
from .requests import ProfileRequest
from .worker import MeasuredTable, Worker

NUDGE = 1e-10  # of the height, which keeps a level off the facets and inside the domain


class Profiled(Worker[ProfileRequest]):
    def table(self, solution: DiscreteModel) -> MeasuredTable:
        request = self.request
        probe = Probe(solution, request.of, side=request.side)
        sample, label = probe.sampler(request.of), str(request.of.source)
        if request.side:
            return along_side(probe, request.side, request.points, sample, label)
        if request.line is None:
            return _by_depth(probe, request.points, sample, label)
        corners = np.array(request.line)
        reached = np.append(0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1)))
        distance = np.linspace(0, reached[-1], request.points)
        points = np.column_stack([np.interp(distance, reached, axis) for axis in corners.T])
        columns = {"distance": distance, **_coordinates(points), "value": probe.at(points, sample)}
        return MeasuredTable(columns, ("distance",), ("value",), label)


def along_side(probe: Probe, side: str, count: int, sample: Sampler, label: str) -> MeasuredTable:
    """Evaluate at evenly spaced points of a side, as it lies now."""
    domain, number = probe.domain, probe.domain.label(side) or 0
    straight, places = _side_points(domain, number, count)
    values = probe.straightened().at(
        straight, lambda *place: np.dstack([probe.positions.at(*place), sample(*place)])
    )
    columns = _coordinates(values[:, :-1])
    if not places:
        spans = np.ptp(domain.place(straight), axis=0)
        axes = np.sort(np.argsort(-spans, kind="stable")[: domain.dimension - 1])
        along = tuple("xyz"[axis] for axis in axes)
    else:
        along, columns = tuple(places), places | columns
    order = np.lexsort([columns[name].round(12) for name in reversed(along)])
    columns = {name: column[order] for name, column in (columns | {"value": values[:, -1]}).items()}
    return MeasuredTable(columns, along, ("value",), label)


def _side_points(domain: Domain, label: int, count: int) -> tuple[Floats, dict[str, Floats]]:
    """Return points of the straight mesh, and for a round side their angles in degrees."""
    facets, labels = boundary_facets(domain.roots)
    corners = domain.roots.points[facets[labels == label]]
    low, high = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
    if label in domain.normal_axes and domain.curve is None and _fills(corners, high - low):
        axes = [np.linspace(a, b, count if b > a else 1) for a, b in zip(low, high, strict=True)]
        return np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(axes)), {}
    if corners.shape[1] == 4:
        corners = np.vstack([_triangles(quad) for quad in corners])
    reference = np.eye(domain.dimension)[:, 1:]
    parts = np.ceil((count - 1) / len(corners) ** (1 / (domain.dimension - 1)))
    nodes = lattice(reference, int(parts))
    points = corners[:, :1] + nodes @ (corners[:, 1:] - corners[:, :1])
    points = points.reshape(-1, domain.dimension)
    points = points[np.unique((points / abs(points).max()).round(10), True, axis=0)[1]]
    placed = domain.place(points)
    radii = np.linalg.norm(placed, axis=1)
    if not domain.radial or np.ptp(radii) > 0.05 * radii.max():
        return points, {}
    angle = np.degrees(np.arctan2(placed[:, 1], placed[:, 0])).round(10)
    if domain.dimension == 2:
        return points, {"angle": angle % 360 if np.ptp(angle) > np.ptp(angle % 360) - 1 else angle}
    return points, {"longitude": angle, "latitude": np.degrees(np.arcsin(placed[:, 2] / radii))}


def _fills(corners: Floats, spans: Floats) -> bool:
    """Tell whether facets in one plane cover the rectangle around them."""
    edges = (corners[:, 1:] - corners[:, :1])[..., spans > 1e-9 * spans.max()]
    if corners.shape[1] == 4:
        area = np.ptp(corners, axis=1)[:, spans > 1e-9 * spans.max()].prod(axis=1).sum()
    else:
        area = abs(np.linalg.det(edges)).sum() / edges.shape[1]
    return bool(np.isclose(area, spans[spans > 1e-9 * spans.max()].prod(), 1e-9, 0))


def _triangles(quad: Floats) -> Floats:
    """The corner farthest from the first is opposite to it."""
    first, near, other, far = quad[np.argsort(np.linalg.norm(quad - quad[0], axis=1))]
    return np.array([[first, near, far], [first, other, far]])


def _by_depth(probe: Probe, count: int, sample: Sampler, label: str) -> MeasuredTable:
    """Cut the cells at each level. The ends of a round domain are its walls."""
    domain, (low, high) = probe.domain, probe.domain.vertical_range()
    depths, cells = np.linspace(0, high - low, count), Pieces.joined(Pieces.of_cells(probe.layout))
    at_nodes = domain.heights(probe.positions.at(cells.leaves, cells.nodes(3)))
    lowest, highest = at_nodes.min(axis=1, initial=np.inf), at_nodes.max(axis=1, initial=-np.inf)
    walls = {0: "top", count - 1: "bottom"} if domain.radial else {}
    sums, ends = np.zeros((count, 2)), np.full((count, 2), -np.inf)
    for row, depth in enumerate(depths):
        level = high - np.clip(depth + NUDGE * (high - low), 0, (1 - NUDGE) * (high - low))

        def above(leaves: np.ndarray, reference: Floats, level: float = level) -> Floats:
            return domain.heights(probe.positions.at(leaves, reference)) - level

        if domain.label(walls.get(row, "")) is not None:
            groups = probe.pieces(walls[row])
        else:
            halvings = (6 if domain.dimension == 2 else 3) * domain.radial
            groups = [cells[(lowest < level) & (highest > level)].level(above, halvings)]
        for group, (leaves, reference, weights) in zip(groups, probe.rules(groups), strict=True):
            values, rim = sample(leaves, reference), sample(leaves, group.nodes(4))
            sums[row] += np.vdot(weights, values), weights.sum()
            peaks = [np.hstack([values, rim]) * sign for sign in (-1, 1)]
            ends[row] = np.maximum(ends[row], [each.max(initial=-np.inf) for each in peaks])
    sums, ends = probe.comm.allreduce(sums), probe.comm.allreduce(ends, np.maximum)
    is_there = sums[:, 1] > 0
    columns = {"depth": depths, "mean": sums[:, 0] / np.where(is_there, sums[:, 1], 1)}
    columns |= {"min": -ends[:, 0], "max": ends[:, 1]}
    columns = {name: column[is_there] for name, column in columns.items()}
    return MeasuredTable(columns, ("depth",), ("mean", "min", "max"), label)


def _coordinates(points: Floats) -> dict[str, Floats]:
    return dict(zip("xyz", points.T, strict=False))
