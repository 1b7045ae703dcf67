"""The variables of formulas at points of a frame."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ..formulas.coefficients import position_variables
from ..formulas.vocabulary import VELOCITIES, VISCOSITY, axes_of, components
from ..mesh.patchwork import Patchwork
from ..output.legend import Legend
from ..runtime.arrays import Floats
from .frame import Frame, Places

RENAMED = " (composition)"  # follows the name of a field that the frame has another use for


def variable_names(frame: Frame, legend: Legend) -> list[str]:
    """Return all that a formula may use, but for the scalars."""
    dimension = frame.dimension
    names = [*"xyz"[:dimension], "r", "t", "theta", "phi", "T", *VELOCITIES[:dimension]]
    names += ["strain_rate"]
    if legend.heights is not None:
        names += ["depth", "topography"]
    if legend.middle_longitude is not None:
        names.append("longitude")
    if "pressure" in frame.arrays:
        names.append("p")
    if VISCOSITY in frame.arrays:
        names += ["stress", *(f"stress_{pair}" for pair in components(dimension))]
    own = [name for name, values in frame.arrays.items() if values.shape[2] == 1]
    return list(dict.fromkeys([*names, *(name.removesuffix(RENAMED) for name in own)]))


class Variables:
    """Calling it with a name gives a value for each of the places."""

    def __init__(
        self, frame: Frame, legend: Legend, places: Places, numbers: Mapping[str, float]
    ) -> None:
        """`numbers` are the time and the scalars."""
        self._frame = frame
        self._legend = legend
        self._at = places.cells, places.reference
        self._points = frame.positions.at(*self._at)[:, 0]
        self._plain = position_variables(self._points) | dict(numbers)

    def __call__(self, name: str) -> Floats:
        arrays = self._frame.arrays
        stored = {"T": "temperature", "p": "pressure"}.get(name, name)
        if name + RENAMED in arrays:
            return self.array(name + RENAMED)[:, 0]
        if name in self._plain:
            return self._plain[name] + np.zeros(len(self._points))
        if name == VISCOSITY:
            return self._viscosity
        if stored in arrays:
            return self.array(stored)[:, 0]
        if name in VELOCITIES:
            return self.array("velocity")[:, VELOCITIES.index(name)]
        return self._of_flow(name) if name.startswith("str") else self._of_place(name)

    def array(self, name: str) -> Floats:
        """Return one of the frame's own, with a column for each component."""
        return self._frame.field(name).at(*self._at)[:, 0]

    def _of_place(self, name: str) -> Floats:
        x, y, *z = self._points.T
        if name in ("theta", "phi"):
            is_polar = name == "theta" and bool(z)
            return np.arctan2(np.hypot(x, y), z[0]) if is_polar else np.arctan2(y, x)
        if name == "longitude":
            middle = self._legend.middle_longitude
            assert middle is not None
            return middle + np.angle((x + 1j * y) * np.exp(-1j * middle))
        assert self._legend.heights is not None
        height = self._plain["r"] if self._legend.is_radial else self._points[:, -1]
        depth = self._legend.heights[1] - height
        return np.asarray(depth if name == "depth" else -depth)

    def _of_flow(self, name: str) -> Floats:
        invariant = np.sqrt(np.square(self._rates).sum(axis=(1, 2)) / 2)
        if name == "strain_rate":
            return invariant
        rate = invariant if name == "stress" else self._rates[:, *axes_of(name[-2:])]
        return 2 * self._viscosity * rate

    @cached_property
    def _rates(self) -> Floats:
        frame = self._frame
        inverse = np.linalg.inv(frame.positions.slopes(*self._at))
        gradient = (frame.field("velocity").slopes(*self._at) @ inverse)[:, 0]
        rates = (gradient + gradient.swapaxes(1, 2)) / 2
        if self._legend.is_compressible:
            rates -= np.trace(rates, 0, 1, 2)[:, None, None] / 3 * np.eye(frame.dimension)
        return rates

    @cached_property
    def _viscosity(self) -> Floats:
        """Its logarithm is interpolated, and kept within the values at the cell's nodes."""
        cells = self._at[0]
        logarithms = np.log(np.maximum(self._frame.arrays[VISCOSITY], 1e-300))
        values = Patchwork(self._frame.corners, logarithms).at(*self._at)[:, 0, 0]
        return np.exp(values.clip(logarithms.min((1, 2))[cells], logarithms.max((1, 2))[cells]))
