"""ASPECT's fields of the first step at points and by depth, each with the same of a replica."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from adaptive_convection.runtime.arrays import Floats

from .blocks import gauss, located_values
from .recorded import PRINTED, Points
from .replica import Replica
from .rule import SAME_FIELD, SAME_FLOW, Kind, Measure, Quantity, idle_speed, pressure_scale, spread
from .statistics import has_no_datum, reported_pressure

ON_NODE = 2e-3  # of a cell: a point that is printed this near to a node is that node


def field_names(replica: Replica) -> dict[str, str]:
    """Return our name of the temperature and of each composition, by ASPECT's."""
    pairs = zip(replica.scheme.compositions, replica.problem.compositions, strict=True)
    return {"T": "T"} | dict(pairs)


def at_points(table: Points, replica: Replica) -> Iterator[Quantity]:
    dimension = replica.mesh.dimension
    evaluate = _Evaluator(table.stacked(list("xyz"[:dimension])))
    for theirs, ours in field_names(replica).items():
        if theirs in table.columns:
            values = table.columns[theirs]
            scale = _scale(ours, values)
            measure = partial(evaluate.field, ours)
            yield _quantity(f"{theirs} at points", "initial", values, scale, measure)
    if "velocity0" in table.columns:
        values = table.stacked([f"velocity{axis}" for axis in range(dimension)])
        found = _quantity(
            "velocity at points", "flow", values, abs(values).max(), evaluate.velocity
        )
        found.allowance += idle_speed(replica) * replica.scheme.time_unit
        yield found
    if "p" in table.columns and not replica.problem.system.prescribed:
        values = table.columns["p"]
        found = _quantity(
            "p at points", "flow", values, pressure_scale(values, replica), evaluate.pressure
        )
        if has_no_datum(replica):
            found.values = values - values.mean()
        yield found


def at_free_points(table: Points, replica: Replica) -> Iterator[Quantity]:
    """Points that are no nodes are known only to their printed digits, which moves the values."""
    quantities = list(at_points(table, replica))
    for axis in "xyz"[: replica.mesh.dimension]:
        moved = Points(table.columns | {axis: table.columns[axis] * (1 + PRINTED)}, True)
        for quantity, other in zip(quantities, at_points(moved, replica), strict=True):
            quantity.allowance += abs(np.subtract(other.of(replica), quantity.of(replica)))
    yield from quantities


def by_depth(columns: dict[str, Floats], replica: Replica) -> Iterator[Quantity]:
    if not columns:
        return
    edges = np.linspace(0, replica.problem.height, len(columns["depth"]) + 1)
    if bounds := replica.scheme.words("Postprocess/Depth average/Depth boundaries of zones"):
        edges = np.array(bounds, float)
    names = {"temperature" if n == "T" else n: ours for n, ours in field_names(replica).items()}
    names["velocity_magnitude"] = "speed"
    if not replica.problem.system.prescribed:
        names["viscosity"] = "viscosity"
    for theirs, ours in names.items():
        if theirs not in columns:
            continue
        is_known = np.isfinite(columns[theirs])
        values = columns[theirs][is_known]
        kind: Kind = "flow" if ours == "speed" else "material" if ours == "viscosity" else "initial"
        scale = values if ours == "viscosity" else _scale(ours, values)
        measure = partial(_profile, ours, edges, is_known)
        found = _quantity(f"{theirs} by depth", kind, values, scale, measure)
        if ours == "speed":
            found.allowance += idle_speed(replica) * replica.scheme.time_unit
        yield found


class _Evaluator:
    """Fields at points, which are given as (cell, point, axis)."""

    def __init__(self, points: Floats) -> None:
        self._shape = points.shape
        self._points = points.reshape(-1, points.shape[-1])
        # A point on an edge belongs to the cell with which it was printed.
        inside = points + 0.05 * (points.mean(axis=1, keepdims=True) - points)
        self._inside = inside.reshape(self._points.shape)
        self._places: dict[int, tuple] = {}

    def field(self, name: str, replica: Replica) -> Floats:
        return self._values(replica, 2, replica.fields[name])

    def velocity(self, replica: Replica) -> Floats:
        return self._values(replica, 2, replica.velocity) * replica.scheme.time_unit

    def pressure(self, replica: Replica) -> Floats:
        values = self._values(replica, 1, reported_pressure(replica))
        return values - values.mean() if has_no_datum(replica) else values

    def _values(self, replica: Replica, degree: int, nodal: Floats) -> Floats:
        if len(replica.mesh) not in self._places:
            cells, reference = replica.mesh.locate(self._points, self._inside)
            node = np.round(2 * reference) / 2
            reference = np.where(abs(reference - node) < ON_NODE, node, reference)
            self._places[len(replica.mesh)] = cells, reference
        values = located_values(degree, nodal, *self._places[len(replica.mesh)])
        return values.reshape(*self._shape[:2], *nodal.shape[2:])


def _quantity(
    name: str, kind: Kind, values: Floats, scale: Floats | float, measure: Measure
) -> Quantity:
    share = SAME_FLOW if kind == "flow" else SAME_FIELD
    return Quantity(name, kind, values, scale, PRINTED * abs(values) + share * scale, measure)


def _scale(name: str, values: Floats) -> float:
    return spread(values) if name == "T" else float(abs(values).max())


def _profile(name: str, edges: Floats, chosen: Floats, replica: Replica) -> Floats:
    """ASPECT sorts ten levels of points in each cell into the layers."""
    levels = (np.arange(10) + 0.5) / 10, np.full(10, 0.1)
    across = levels if replica.scheme.geometry == "chunk" else gauss(2)
    sample = replica.mesh.sample(*(across for _ in range(replica.mesh.dimension - 1)), levels)
    if name == "speed":
        values = (
            np.linalg.norm(sample.values(2, replica.velocity), axis=-1) * replica.scheme.time_unit
        )
    elif name == "viscosity":
        values = replica.material(name, sample)
    else:
        values = sample.values(2, replica.fields[name])
    depths = replica.problem.depth(sample.points)
    sums, volumes = (
        np.histogram(depths, edges, weights=sample.weights * f)[0] for f in (values, 1)
    )
    return (sums / np.where(volumes > 0, volumes, np.nan))[chosen]
