"""Pictures of the fields, the mesh and the indicator."""

from pathlib import Path
from typing import Any

import numpy as np
from firedrake import Function
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from estimators.fem import magnitude

from ..diagnostics.totals import integration_degree
from ..equations.site import OWN_FIELDS
from ..mesh.grid import Grid
from ..runtime.arrays import Floats
from ..simulation.simulation import BaseSimulation
from .canvases import canvas_for
from .figures import DPI, NotebookFigure
from .files import write_atomically
from .progress import moment_of
from .scales import PLAIN, Scale, scales_of
from .sections import CrossSection


class Scene:
    """A mesh and its fields, ready for one rank to draw them. Making one is collective."""

    def __init__(
        self,
        grid: Grid,
        fields: dict[str, Function],
        squares: Floats | None = None,
        length: Scale = PLAIN,
    ) -> None:
        self.grid, self.fields, self._length = grid, fields, length
        degrees = [int(np.max(field.ufl_element().degree())) for field in fields.values()]
        section = CrossSection.of(grid, max(degrees, default=1))
        self._canvas = canvas = canvas_for(section, grid.comm)
        self._values = {n: canvas.collect(section.evaluate(grid, f)) for n, f in fields.items()}
        if squares is not None:
            self._indicator = canvas.collect(np.sqrt(grid.by_leaf(squares)[section.leaves].clip(0)))

    def figure(
        self, columns: int = 1, rows: int = 1, width: float = 6.4
    ) -> tuple[Figure, list[Axes]]:
        """Return a figure whose panels have the shape of the domain."""
        extent = self._canvas.high - self._canvas.low
        height = float(np.clip(0.8 * width * extent[1] / extent[0], 1.2, 1.2 * width)) + 0.6
        figure = NotebookFigure(figsize=(width * columns, height * rows), layout="compressed")
        return figure, list(figure.subplots(rows, columns, squeeze=False).ravel())

    def draw_field(
        self, axes: Axes, name: str, title: str, colours: str = "RdBu_r", bar: bool = True
    ) -> None:
        picture = self._canvas.draw(axes, self._values[name], cmap=colours)
        if bar:
            axes.figure.colorbar(picture, ax=axes, shrink=0.85)
        self._frame(axes, title)

    def draw_mesh(self, axes: Axes, title: str) -> None:
        self._canvas.draw_mesh(axes)
        self._frame(axes, title)

    def draw_indicator(self, axes: Axes, title: str) -> None:
        values = self._indicator
        top = np.nanmax(values) or 1.0
        norm = LogNorm(float(np.clip(np.nanmin(values), 1e-4 * top, 0.1 * top)), top, clip=True)
        cells = self._canvas.draw(axes, np.maximum(values, 1e-4 * top), norm=norm, cmap="magma")
        axes.figure.colorbar(cells, ax=axes, shrink=0.85)
        self._frame(axes, title)

    def _frame(self, axes: Axes, title: str) -> None:
        low, high = self._canvas.low, self._canvas.high
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
        if self._length.unit:
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_formatter(lambda place, _: f"{self._length(place):g}")
                axis.set_label_text(self._length.unit)
        middle = "latitude" if self.grid.domain.view else "of y"
        suffix = f" (section at the middle {middle})" * (self.grid.layout.dimension == 3)
        axes.set_title(title + suffix, parse_math=False, fontsize=11)


def picture_of(simulation: BaseSimulation, what: Any, axes: Axes | None) -> Figure:
    """Draw one thing, on every rank."""
    solution, name = simulation.solution, what if isinstance(what, str) else ""
    grid, when = solution.grid, moment_of(simulation.state.plan, simulation.time)
    length = scales_of(solution.model).length
    if name in ("mesh", "indicator") and name not in solution.fields:
        squares = simulation.estimate().cells.dat.data_ro if name == "indicator" else None
        scene = Scene(grid, {}, squares, length)
    else:
        value = solution.fields[name] if name in solution.fields else solution.expression(what)
        value = magnitude(value) if value.ufl_shape else value
        space = grid.space(integration_degree(solution.model) // 2)
        scene = Scene(grid, {name: Function(space).interpolate(value)}, length=length)
    axes = axes or scene.figure()[1][0]
    if scene.fields:
        title = name.capitalize() if name in OWN_FIELDS else name or "Expression"
        scene.draw_field(
            axes, name, f"{title}, {when}", "RdBu_r" if name == "temperature" else "viridis"
        )
    elif name == "mesh":
        scene.draw_mesh(axes, f"{len(grid):,} cells, {when}")
    else:
        scene.draw_indicator(axes, f"Indicator ({simulation.state.assessment.name}), {when}")
    return axes.figure  # type: ignore[return-value]


def plot_state(folder: Path, scene: Scene, when: str, indicator: str) -> None:
    figure, (axes,) = scene.figure()
    scene.draw_field(axes, "T", f"Temperature, {when}")
    save(figure, folder / "temperature.png")
    figure, (axes,) = scene.figure()
    scene.draw_mesh(axes, f"{len(scene.grid):,} cells, {when}")
    save(figure, folder / "mesh.png")
    figure, (axes,) = scene.figure()
    scene.draw_indicator(axes, f"Indicator ({indicator}), {when}")
    save(figure, folder / "indicator.png")
    if names := [name for name in scene.fields if name != "T"]:
        figure, panels = scene.figure(rows=len(names))
        for axes, name in zip(panels, names, strict=True):
            scene.draw_field(axes, name, f"Field {name}, {when}", "cividis")
        save(figure, folder / "composition.png")


def save(figure: Figure, path: Path) -> None:
    write_atomically(path, lambda file: figure.savefig(file, format="png", dpi=DPI))
