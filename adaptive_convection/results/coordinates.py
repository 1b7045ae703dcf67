"""From the coordinates that a user names to points of the domain."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..output.legend import Legend
from ..runtime.arrays import Floats
from ..runtime.errors import InputError, listed, quoted, suggestion
from .frame import Frame

DEFAULT_POINTS = {2: 201, 3: 65}  # along an axis that is left out, by dimension
HALVINGS = 48  # of a column, in search of its end
ANGLES = {"longitude": (0.0, 360.0), "latitude": (-90.0, 90.0)}  # in degrees


class Axes:
    """The coordinates of one request: the lateral ones, and last the vertical one."""

    def __init__(self, frame: Frame, legend: Legend, given: Mapping[str, Any]) -> None:
        self._frame = frame
        self._legend = legend
        plain = [*"xyz"[: frame.dimension]]
        angles = [*ANGLES][: frame.dimension - 1]
        known = [*plain, *(["depth"] if legend.heights else ())]
        known += [*angles, "r"] if legend.is_radial else []
        for name in given.keys() - {*known}:
            raise InputError(
                f"this run has no coordinate {quoted(name)}; {suggestion(name, known)}"
            )
        self.is_polar = legend.is_radial and not given.keys() <= {*plain}
        self.names = [*angles, "r"] if self.is_polar else plain
        if "depth" in given:
            self.names[-1] = "depth"
        if extra := given.keys() - {*self.names}:
            raise InputError(f"{listed(sorted(extra))} cannot go with {listed(self.names)}")

    def extent(self, name: str) -> tuple[float, float]:
        """Return the range of a coordinate in the frame."""
        if name in ANGLES:
            return ANGLES[name]
        if name in "xyz":
            low, high = self._frame.bounds["xyz".index(name)]
            return low, high
        points = self._frame.positions.values
        heights = np.linalg.norm(points, axis=2) if self._legend.is_radial else points[..., -1]
        ends = sorted(self.height(name, np.array([heights.min(), heights.max()])))
        return ends[0], ends[1]

    def height(self, name: str, values: Any) -> Any:
        """Turn a vertical coordinate into the height, or back."""
        heights = self._legend.heights
        return heights[1] - values if heights and name == "depth" else values

    def labelled(self, given: Mapping[str, Any], names: list[str]) -> dict[str, xr.DataArray]:
        """Give each list of values its own dimension. An axis that is left out spans the domain."""
        labelled = {}
        for name in names:
            values = given.get(name)
            if values is None:
                values = np.linspace(*self.extent(name), DEFAULT_POINTS[self._frame.dimension])
            labelled[name] = _labelled(name, values)
        return labelled

    def points(self, values: list[Floats]) -> Floats:
        """Return a row for each point, from an array for each of `names`."""
        *lateral, vertical = values
        height = self.height(self.names[-1], vertical)
        if not self.is_polar:
            return np.column_stack([*lateral, height])
        longitude, *latitude = np.radians(lateral)
        ups = [np.cos(longitude), np.sin(longitude)]
        if latitude:
            ups = [*(np.cos(latitude[0]) * up for up in ups), np.sin(latitude[0])]
        return height[:, None] * np.column_stack(ups)

    def column_ends(self, lateral: list[Floats], side: str) -> Floats:
        """Return the highest or the lowest point of each column, by bisection from inside it."""
        low, high = self.extent(self.names[-1])
        levels = np.linspace(low, high, 67)[1:-1]
        inside = np.full(len(lateral[0]), np.nan)

        def holds(heights: Floats) -> np.ndarray:
            found = self._frame.find(self.points([*lateral, heights]), 1e-9).points
            return np.bincount(found, minlength=len(heights)) > 0

        for level in levels[::-1] if side == "top" else levels:
            trial = np.where(np.isnan(inside), level, np.nan)
            if np.isfinite(trial).any():
                inside = np.where(holds(trial), level, inside)
        outside = inside + (levels[1] - levels[0]) * (1.01 if side == "top" else -1.01)
        for _ in range(HALVINGS):
            middle = (inside + outside) / 2
            is_inside = holds(middle)
            inside = np.where(is_inside, middle, inside)
            outside = np.where(is_inside, outside, middle)
        return self.points([*lateral, inside])


def _labelled(name: str, values: Any) -> xr.DataArray:
    if isinstance(values, xr.DataArray):
        return values.astype(float)
    try:
        array = np.asarray(values, float)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be a number or a list of them, not {quoted(values)}"
        ) from None
    if array.ndim > 1:
        raise InputError(f"{name} must be a number, a list, or an xarray.DataArray with named axes")
    return xr.DataArray(array, dims=[name][: array.ndim])
