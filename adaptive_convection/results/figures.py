"""Pictures and films of a saved run."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib import animation
from matplotlib.axes import Axes as Panel
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from ..formulas.vocabulary import STRESSES
from ..mesh.lattices import lattice
from ..output.figures import NotebookFigure
from ..output.scales import PLAIN, Scale
from ..runtime.arrays import Floats
from ..runtime.errors import InputError, quoted, suggestion
from .coordinates import Axes

WIDTH = 7.2  # inches, which is two columns of a journal
PIXELS = 1100  # along the longer side of the view
FILM_PIXELS = 700
ARROWS = 24  # along the longer side
DECADES = 6  # the most that a logarithmic scale of a rate spans by itself
LOGARITHMIC = ("viscosity", "strain_rate", "plastic_rate")
SI_UNITS = {
    **dict.fromkeys({*STRESSES} - {"plastic_rate"}, Scale(1e6, "MPa")),
    **dict.fromkeys(("T", "temperature"), Scale(1.0, "K")),
    **dict.fromkeys(("p", "pressure"), Scale(1e9, "GPa")),
    **dict.fromkeys(("strain_rate", "plastic_rate"), Scale(1.0, "1/s")),
    "viscosity": Scale(1.0, "Pa s"),
}
COLOURS = {"T": "RdBu_r", "temperature": "RdBu_r", "strain_rate": "magma", "plastic_rate": "magma"}


class Picture:
    """One view of a run.

    Args:
        run: A `SavedRun`.
        what: The field or the formula that the colours show. A vector shows as its length.
        contours: For some fields or formulas, their levels, or None for automatic ones.
        arrows: Whether to show the velocity.
        mesh: Whether to show the cells.
        limits: The ends of the colour scale.
        log: Whether that is logarithmic. By default it is for the viscosity and the strain rates.
        colours: The name of one of Matplotlib's colour maps.
        axes: Matplotlib's axes to draw into.
        view: For a coordinate, the two ends of its range. In 3D, one number gives the section.
    """

    def __init__(
        self,
        run: Any,
        what: str,
        contours: dict[str, Sequence[float] | None] | None = None,
        arrows: bool = False,
        mesh: bool = False,
        limits: tuple[float, float] | None = None,
        log: bool | None = None,
        colours: str | None = None,
        axes: Panel | None = None,
        **view: Any,
    ) -> None:
        self._run = run
        self._what = what
        self._contours = contours or {}
        self._has_arrows = arrows
        self._has_mesh = mesh
        self._limits = limits
        self._is_log = what in LOGARITHMIC if log is None else log
        self._colours = colours or COLOURS.get(what, "viridis")
        self._panel = axes
        self._units = run.legend.units
        self._speed: float | None = None  # of the longest arrow
        self._pixels = PIXELS
        if self._colours not in matplotlib.colormaps:
            advice = suggestion(self._colours, list(matplotlib.colormaps))
            raise InputError(f"there are no colours {quoted(self._colours)}; {advice}")
        if limits is not None and not (len(limits) == 2 and limits[0] < limits[1]):
            raise InputError(f"the limits must be two rising numbers, not {quoted(limits)}")
        if limits is not None and self._is_log and limits[0] <= 0:
            raise InputError("the limits of a logarithmic scale must be above 0")
        self._choose_view(view)

    def figure(self, time: float) -> Figure:
        panel = self._panel or self._new_figure().subplots()
        self._draw(panel, time, self._field(self._what, time))
        return panel.figure  # type: ignore[return-value]

    def film(self, path: Path, rate: float) -> None:
        if path.suffix.lower() not in (".gif", ".mp4"):
            raise InputError(f"a film must be a .gif or an .mp4 file, not {quoted(path.name)}")
        kind = "pillow" if path.suffix.lower() == ".gif" else "ffmpeg"
        if not animation.writers.is_available(kind):
            raise InputError("an .mp4 file needs the program ffmpeg; write a .gif file instead")
        if not rate > 0:
            raise InputError(f"the rate of a film must be above 0, not {rate}")
        self._pixels = FILM_PIXELS
        times = self._run.times
        fields = [self._field(self._what, time).astype(np.float32) for time in times]
        self._limits = self._limits or self._range(np.array(fields))
        if self._has_arrows:
            self._speed = max(np.nanmax(np.hypot(*self._velocity(t)[2:]), initial=0) for t in times)
        figure = self._new_figure()
        writer = animation.writers[kind](fps=rate)  # type: ignore[arg-type]
        with writer.saving(figure, path, dpi=120):
            for time, field in zip(times, fields, strict=True):
                figure.clear()
                self._draw(figure.subplots(), time, field)
                writer.grab_frame()

    def _choose_view(self, view: dict[str, Any]) -> None:
        """The view spans the first frame and the last, between which a surface may have risen."""
        run = self._run
        frames = [run.frame(time) for time in (run.frame_time(run.times[:1].sum()), run.times[-1])]
        spans = [Axes(frame, run.legend, view) for frame in frames]
        names = spans[0].names
        self._section = {name: float(at) for name, at in view.items() if np.ndim(at) == 0}
        if len(names) == 3 and not self._section and names[1] not in view:
            self._section = {names[1]: float(np.mean(spans[0].extent(names[1])))}
        if len(self._section) != len(names) - 2:
            raise InputError(
                "give each coordinate as a range, and in 3D one as the place of a section"
            )
        self._ranges = {}
        for name in (name for name in names if name not in self._section):
            ends = [end for each in spans for end in each.extent(name)]
            self._ranges[name] = ends = view.get(name, (min(ends), max(ends)))
            if not (len(ends) == 2 and ends[0] < ends[1]):
                raise InputError(
                    f"the range of {name} must be two rising numbers, not {quoted(ends)}"
                )
        self._is_flat = not spans[0].is_polar
        if (self._has_arrows and not self._is_flat) or (self._has_mesh and len(names) == 3):
            raise InputError("arrows need the axes x, y and z, and the mesh is shown only in 2D")
        if self._has_mesh and not self._is_flat:
            raise InputError("the mesh needs the axes x and y")

    @property
    def _aspect(self) -> float:
        width, height = map(np.ptp, self._ranges.values())
        return float(height / width) if self._is_flat else 0.5

    def _new_figure(self) -> Figure:
        height = float(np.clip(0.8 * WIDTH * self._aspect, 0.9, 0.8 * WIDTH)) + 0.9
        return NotebookFigure(figsize=(WIDTH, height), layout="compressed")

    def _grid(self, longest: int) -> dict[str, Floats]:
        counts = longest * np.array([1, self._aspect]) / max(self._aspect, 1)
        pairs = zip(self._ranges.items(), np.maximum(counts, 2).astype(int), strict=True)
        return {n: low + (high - low) * (np.arange(k) + 0.5) / k for (n, (low, high)), k in pairs}

    def _field(self, what: str, time: float) -> Floats:
        values = self._run.sample(what, time, **self._section, **self._grid(self._pixels)).values
        return values if values.ndim == 2 else np.linalg.norm(values, axis=2)

    def _velocity(self, time: float) -> list[Floats]:
        """Return the places of the arrows, and their components in the view."""
        grid = self._grid(ARROWS)
        flow = self._run.sample("velocity", time, **self._section, **grid)
        parts = [
            -flow.values[..., -1] if name == "depth" else flow.sel(component=name).values
            for name in grid
        ]
        return [*grid.values(), *parts]

    def _range(self, values: Floats) -> tuple[float, float]:
        shown = values[np.isfinite(values) & ((values > 0) | (not self._is_log))]
        if not np.isfinite(values).any():
            raise InputError(f"{quoted(self._what)} has no value anywhere in that view")
        if not shown.size:
            return 0.1, 1.0
        low, high = float(shown.min()), float(shown.max())
        if self._is_log and self._what != "viscosity":
            low = max(low, high / 10**DECADES)
        margin = 0.0 if high - low > 1e-9 * abs(high) else 0.05 * abs(high) or 0.5
        return low - margin, high + margin

    def _draw(self, panel: Panel, time: float, values: Floats) -> None:
        scale = self._scale(self._what)
        low, high = scale(np.array(self._limits or self._range(values)))
        norm = LogNorm(low, high, clip=True) if self._is_log else Normalize(low, high)
        extent: Any = [
            self._scale(name)(end) for name, ends in self._ranges.items() for end in ends
        ]
        shown = scale(values).clip(min=low / 2) if self._is_log else scale(values)
        picture = panel.imshow(
            shown, self._colours, norm, origin="lower", extent=extent, interpolation="nearest",
            aspect="equal" if self._is_flat else "auto",
        )  # fmt: skip
        bar = panel.figure.colorbar(picture, ax=panel, pad=0.02)
        bar.set_label(scale.label(self._what), parse_math=False)
        for index, (what, levels) in enumerate(self._contours.items()):
            self._draw_contours(panel, what, levels, time, ("black", "white")[index % 2])
        if self._has_mesh:
            self._draw_mesh(panel, time)
        if self._has_arrows:
            self._draw_arrows(panel, time)
        across, up = self._ranges
        panel.set(xlim=extent[:2], ylim=extent[:1:-1] if up == "depth" else extent[2:])
        panel.set(xlabel=self._scale(across).label(across), ylabel=self._scale(up).label(up))
        when = (
            f"cycle {time:g}"
            if self._run.legend.is_steady
            else f"t = {self._units.time.text(time, 4)}"
        )
        cuts = [f"{name} = {self._scale(name).text(at, 4)}" for name, at in self._section.items()]
        panel.set_title(", ".join([when, *cuts]), loc="left", fontsize=10)

    def _draw_contours(
        self, panel: Panel, what: str, levels: Sequence[float] | None, time: float, colour: str
    ) -> None:
        scale = self._scale(what)
        places = [self._scale(name)(at) for name, at in self._grid(self._pixels).items()]
        wanted = 5 if levels is None else sorted({scale(level) for level in levels})
        lines = panel.contour(
            *places, scale(self._field(what, time)), wanted, colors=colour, linewidths=0.6
        )
        if len([*lines.levels]) > 1:
            panel.clabel(lines, fontsize=7, fmt=lambda level: f"{level:g} {scale.unit}".rstrip())

    def _draw_arrows(self, panel: Panel, time: float) -> None:
        across, up, *parts = self._velocity(time)
        speed = self._units.speed
        fastest = speed(self._speed or np.nanmax(np.hypot(*parts), initial=0)) or 1.0
        length = self._units.length
        arrows = panel.quiver(
            length(across), length(up), *map(speed, parts), angles="xy", scale_units="xy",
            scale=fastest / length(across[1] - across[0]), pivot="middle", width=0.0022,
            facecolor="white", edgecolor="black", linewidth=0.3,
        )  # fmt: skip
        key = float(f"{fastest:.1g}")
        label = f"{key:g} {speed.unit}".rstrip()
        top = 1 + 0.022 / min(self._aspect, 1)
        panel.quiverkey(arrows, 0.93, top, key, label, labelpos="W", fontproperties={"size": 9})

    def _draw_mesh(self, panel: Panel, time: float) -> None:
        frame = self._run.frame(time)
        corners = lattice(frame.corners, 1)[
            [0, 1, 2, 0] if len(frame.corners) == 3 else [0, 1, 3, 2, 0]
        ]
        rim = np.linspace(corners[:-1], corners[1:], frame.positions.degree + 1, axis=1)
        points = frame.positions.at(np.arange(len(frame.positions.values)), rim.reshape(1, -1, 2))
        if "depth" in self._ranges:
            points[..., 1] = self._run.legend.heights[1] - points[..., 1]
        panel.add_collection(
            LineCollection(self._units.length(points), colors="0.3", linewidths=0.15)
        )

    def _scale(self, what: str) -> Scale:
        return scale_of(what, self._units)


def scale_of(what: str, units: Any) -> Scale:
    """Return the unit in which a coordinate or a field is shown."""
    if what in ("x", "y", "z", "r", "depth", "topography"):
        return units.length
    if what in ("longitude", "latitude"):
        return Scale(1.0, "°")
    if what in ("velocity", "ux", "uy", "uz"):
        return units.speed
    if not units.is_si:
        return PLAIN
    return SI_UNITS.get(what, PLAIN)
