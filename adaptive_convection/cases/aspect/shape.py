"""What the parts of a translation need to know of the domain."""

from dataclasses import dataclass, field
from math import cos, radians, sin
from typing import Any

import numpy as np

from ...formulas.coefficients import position_variables
from ...formulas.noise import NOISE_AXES
from ...runtime.arrays import Floats
from .algebra import MISSING, Term, product
from .draft import Draft
from .parameters import Refusal


@dataclass
class AspectShape:
    """A box has `low` and `size`, and a round shape has `radii`."""

    dimension: int
    sides: list[str]  # our names, in the order of ASPECT's numbers
    height: float = 1.0
    low: list[float] = field(default_factory=list)
    size: list[float] = field(default_factory=list)
    radii: list[float] = field(default_factory=list)
    longitudes: list[float] = field(default_factory=lambda: [0.0, 360.0])
    latitudes: list[float] = field(default_factory=lambda: [-90.0, 90.0])
    middle: list[float] = field(default_factory=list)  # the direction of a round shape's profile
    foot: list[float] = field(default_factory=list)  # likewise of the middle of its bottom
    split: float = 0.0  # the depth above which the upright sides have other names
    aliases: dict[str, str] = field(default_factory=dict)
    periodic: list[str] = field(default_factory=list)  # sides
    surfaces: list[str] = field(default_factory=list)  # the sides that move with the fluid
    deformed: list[str] = field(default_factory=list)  # those that move by a model which we lack
    topography: Term = 0.0
    depth: Term = "depth"  # as ASPECT measures it
    deepest: float = 0.0  # ASPECT's maximal depth
    blocks: int = 1  # of ASPECT's mesh, before any refinement
    spacing: float = 1.0  # of the nodes of that mesh
    is_chunk: bool = False
    is_known: bool = True

    def __post_init__(self) -> None:
        self.deepest = self.height

    @property
    def axes(self) -> str:
        return "xyz"[: self.dimension]

    def side(self, word: str, is_held: bool = True) -> str:
        """Return our name for a boundary. It `is_held` if the file gives it a condition."""
        name = self.aliases.get(word, word)
        if not self.is_known:
            name = name.replace(" ", "_")
            self.sides += [] if name in self.sides else [name]
        elif word.isdecimal() and int(word) < len(self.sides):
            name = self.sides[int(word)]
        if name not in self.sides:
            raise Refusal(f"the boundary {word!r}, which this geometry does not have")
        if is_held and name in self.periodic:
            raise Refusal(f"a condition on the periodic boundary {word!r}")
        return name

    def theirs(self, side: str) -> str:
        """Return ASPECT's name for a side."""
        names = [alias for alias, ours in self.aliases.items() if ours == side]
        return side if side in ("bottom", "top") or not names else names[-1]

    def face(self, side: str) -> int:
        """Return ASPECT's number of the face of the domain on which a side lies."""
        return self.sides.index(side.removeprefix("upper_"))

    def normal_axis(self, side: str) -> int | None:
        return self.face(side) // 2 if self.size else None

    def spherical(self, draft: Draft) -> list[str]:
        """Return the radius, the longitude from 0 to 2π, and in 3D the colatitude."""
        is_upper = self.radii and self.longitudes[0] >= 0 and self.longitudes[1] < 180
        turned = "phi + 2 * pi * (phi < -1e-12)"
        longitude = "phi" if is_upper else draft.constant("azimuth", turned)
        return ["r", longitude, "theta"][: self.dimension]

    def natural(self, draft: Draft) -> list[str]:
        """Return the coordinates that data files use."""
        if self.size:
            return list(self.axes)
        # Only in a chunk with a lithosphere does ASPECT leave a negative longitude as it is.
        return (
            ["r", "longitude", "theta"][: self.dimension] if self.split else self.spherical(draft)
        )

    def outward(self, side: str) -> list[Term]:
        """Return the unit normal of a side."""
        if not self.is_known:
            return [MISSING] * self.dimension
        face = self.face(side)
        sign = 1.0 if face % 2 else -1.0
        if self.size:
            return [sign if axis == face // 2 else 0.0 for axis in range(self.dimension)]
        if face < 2:
            return [product(sign, f"{axis} / r") for axis in self.axes]
        if face < 4:
            sign = -1.0 if side.removeprefix("upper_") in ("right", "west") else 1.0
            eastward: list[Term] = ["-sin(phi)", "cos(phi)", 0.0]
            return [product(sign, part) for part in eastward[: self.dimension]]
        northward = ["-cos(theta) * cos(phi)", "-cos(theta) * sin(phi)", "sin(theta)"]
        return [product(sign, part) for part in northward]

    def direction(self, longitude: float, latitude: float = 0.0) -> list[float]:
        """Return the unit vector for angles in degrees."""
        east = radians(longitude)
        north = radians(latitude) if self.dimension == 3 else 0.0
        return [cos(east) * cos(north), sin(east) * cos(north), sin(north)][: self.dimension]

    def column(self, draft: Draft, depths: Floats, place: Any = None) -> dict[str, Any]:
        """Return the variables of position down a column, by default that of ASPECT's profile.

        `place` is a point of a box, or a direction in a round shape.
        """
        if not self.size:
            return self._variables(np.outer(self.radii[1] - depths, place or self.middle))
        if place is None:
            place = [start + length / 2 for start, length in zip(self.low, self.size, strict=True)]
        points = np.tile(np.array(place, dtype=float), (len(depths), 1))
        top = self.low[-1] + self.height + draft.evaluated(self.topography, self._variables(points))
        points[:, -1] = top - depths
        return self._variables(points)

    def along_top(self) -> dict[str, Any]:
        """Return the variables of position on a fine grid over a box's flat top."""
        count = 4097 if self.dimension == 2 else 513
        lines = [np.linspace(a, a + b, count) for a, b in zip(self.low, self.size, strict=True)]
        grid = np.meshgrid(*lines[:-1], lines[-1][-1:])
        return self._variables(np.stack(grid, axis=-1).reshape(-1, self.dimension))

    def throughout(self) -> dict[str, Any]:
        """Return the variables of position at the centres of a fine grid that fills a box."""
        count = 512 if self.dimension == 2 else 64
        centres = (np.arange(count) + 0.5) / count
        grid = np.meshgrid(*(a + b * centres for a, b in zip(self.low, self.size, strict=True)))
        return self._variables(np.stack(grid, axis=-1).reshape(-1, self.dimension))

    def _variables(self, points: Floats) -> dict[str, Any]:
        known = dict(position_variables(points, 0.0))
        known |= dict(zip(NOISE_AXES, [*points.T, 0.0], strict=False))
        radius = np.linalg.norm(points, axis=-1)
        known["phi"] = np.arctan2(points[:, 1], points[:, 0])
        west = radians(self.longitudes[0])
        known["longitude"] = west + (known["phi"] - west + 1e-9) % (2 * np.pi) - 1e-9
        known["theta"] = np.arctan2(np.hypot(points[:, 0], points[:, 1]), points[:, -1])
        known["depth"] = (
            self.low[-1] + self.height - points[:, -1] if self.size else self.radii[1] - radius
        )
        return known
