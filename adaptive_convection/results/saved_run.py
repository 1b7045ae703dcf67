"""The folder of a run, opened for reading."""

import json
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import xarray as xr

from ..cases.loading import load_case
from ..cases.reader import CaseReader
from ..cases.text import read_tables
from ..formulas.language import Expression, parse
from ..formulas.units import UNITS
from ..output import files
from ..output.legend import LEGEND, Legend
from ..output.series import frames_of
from ..output.table import read_rows
from ..runtime.arrays import Floats
from ..runtime.errors import InputError, quoted
from .coordinates import Axes
from .frame import Frame
from .spectra import lateral_spectrum
from .variables import Variables, variable_names

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SAME_TIME = 1e-6  # the share of the run within which a time is that of a frame
DEPTHS = 32  # of a spectrum, by default


def open_run(folder: str | Path) -> "SavedRun":
    """Open the folder of a run, which may still be going on. It needs neither Firedrake nor MPI.

    Args:
        folder: The run's output folder.

    Example:
        >>> import adaptive_convection as ac
        >>> short = {"adapt.max_cells": 400, "time.end": 2e-5, "time.step": 1e-5, "output.plots": False}
        >>> summary = ac.run("plume", "first", short)
        >>> ac.open_run("first").statistics["step"].tolist()
        [0, 1, 2]
    """
    return SavedRun(Path(folder))


class SavedRun:
    """The results of a run, as `open_run` returns them. All numbers are in the model's own units.

    `what` is a name in `fields`, or a formula of those and of the case's constants. A `time` is a
    number, a text such as "10 * Myr", or a list of them. It takes the nearest frame, and by default
    the last. The frames of a steady run count its cycles.

    Args:
        folder: The run's output folder.

    Example:
        >>> import adaptive_convection as ac
        >>> short = {"adapt.max_cells": 400, "time.end": 2e-5, "time.step": 1e-5, "output.plots": False}
        >>> summary = ac.run("plume", "first", short)
        >>> ac.open_run("first").sample("temperature", x=[0.25, 0.5], y=[0.1, 0.2, 0.3]).sizes
        Frozen({'y': 3, 'x': 2})
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        if not any((folder / name).is_file() for name in (files.STATISTICS, files.SERIES)):
            reason = (
                f"it has no {files.STATISTICS}" if folder.is_dir() else "there is no such folder"
            )
            raise InputError(f"{folder} is not the folder of a run: {reason}")
        self._read_frame = lru_cache(2)(Frame)

    @cached_property
    def statistics(self) -> pd.DataFrame:
        """The table `statistics.csv`, with a row for each step or cycle."""
        return pd.DataFrame(read_rows(self.folder / files.STATISTICS))

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`, which is empty if the run has written none."""
        path = self.folder / files.SUMMARY
        return json.loads(path.read_bytes()) if path.exists() else {}

    @property
    def times(self) -> Floats:
        """The time of each frame."""
        return np.array([*self._frames])

    @property
    def fields(self) -> list[str]:
        """The names that `sample` and the other methods know."""
        frame = self.frame(self.frame_time(None))
        return [*dict.fromkeys([*frame.arrays, *self._names(frame)])]

    def sample(self, what: str, time: Any = None, **coordinates: Any) -> xr.DataArray:
        """Return values on a grid, with NaN outside the domain.

        The coordinates are x, y and z, of which `depth` may replace the last. A round domain also has
        `longitude` and `latitude` in degrees, with `r` or `depth`. A list becomes an axis of the
        result, and one that is left out spans the domain. DataArrays that share an axis are points.
        """

        def at(moment: float) -> xr.DataArray:
            axes = Axes(self.frame(self._last(time)), self.legend, coordinates)
            labels = axes.labelled(coordinates, axes.names)
            return self._on(labels, what, moment, axes.points)

        return self._over(time, at)

    def line(
        self, what: str, *corners: Sequence[float], points: int = 201, time: Any = None
    ) -> xr.DataArray:
        """Return evenly spaced values along straight lines through two or more points."""
        dimension = self.frame(self._last(time)).dimension
        if len(corners) < 2 or any(np.shape(each) != (dimension,) for each in corners):
            raise InputError(f"a line needs two or more points, each with {dimension} coordinates")
        path = np.array(corners, float)
        reached = np.append(0, np.linalg.norm(np.diff(path, axis=0), axis=1).cumsum())
        distance = np.linspace(0, reached[-1], points)
        along = {
            name: xr.DataArray(np.interp(distance, reached, values), {"distance": distance})
            for name, values in zip("xyz", path.T, strict=False)
        }
        return self.sample(what, time, **along)

    def surface(
        self, what: str = "topography", side: str = "top", time: Any = None, **coordinates: Any
    ) -> xr.DataArray:
        """Return values on the "top" or the "bottom", wherever that lies, by the lateral coordinates."""
        if side not in ("top", "bottom"):
            raise InputError(f"the side must be 'top' or 'bottom', not {quoted(side)}")
        if vertical := coordinates.keys() & {
            "depth",
            "r",
            "xyz"[self.frame(self._last(time)).dimension - 1],
        }:
            raise InputError(
                f"a surface has its own {min(vertical)}; give only lateral coordinates"
            )

        def at(moment: float) -> xr.DataArray:
            axes = Axes(
                self.frame(moment),
                self.legend,
                coordinates | ({"r": 0} if self.legend.is_radial else {}),
            )
            labels = axes.labelled(coordinates, axes.names[:-1])
            return self._on(labels, what, moment, lambda values: axes.column_ends(values, side))

        return self._over(time, at)

    def spectrum(
        self, what: str, depth: Any = None, modes: int = 32, time: Any = None
    ) -> xr.DataArray:
        """Return the power of each lateral mode, at some depths or on the surface "top" or "bottom".

        The powers of all modes add up to the mean square, so mode 0 has the square of the mean. A box
        has the axis `mode` with its `wavelength`, and an annulus or a shell the axis `degree`.
        """
        if not (isinstance(modes, int) and 1 <= modes <= 512):
            raise InputError(f"modes must be a whole number from 1 to 512, not {quoted(modes)}")
        if depth is None and self.legend.heights:
            depth = np.ptp(self.legend.heights) * (np.arange(DEPTHS) + 0.5) / DEPTHS

        def sample(**lateral: Floats) -> xr.DataArray:
            if isinstance(depth, str):
                return self.surface(what, depth, time, **lateral)
            return self.sample(what, time, depth=depth, **lateral)

        return lateral_spectrum(sample, self.legend, self.frame(self._last(time)).bounds, modes)

    def plot(self, what: str = "temperature", time: Any = None, **options: Any) -> "Figure":
        """Draw a field, with [the options](results.md#pictures) of the command `plot`."""
        from .figures import Picture  # Matplotlib is slow to import

        return Picture(self, what, **options).figure(self.frame_time(time))

    def film(
        self, path: str | Path, what: str = "temperature", rate: float = 5, **options: Any
    ) -> None:
        """Write all frames as a GIF or an MP4 file, with `rate` of them a second, on one colour scale."""
        from .figures import Picture

        Picture(self, what, **options).film(Path(path), rate)

    def __repr__(self) -> str:
        return f"<the run in {self.folder}, with {len(self._frames)} frames>"

    @cached_property
    def legend(self) -> Legend:
        """The first two releases wrote none, but their case file tells the same."""
        path = self.folder / files.PARAVIEW / LEGEND
        if path.exists():
            return Legend.model_validate_json(path.read_bytes())
        if not (self.folder / files.CASE).exists():
            return Legend()
        with warnings.catch_warnings(action="ignore"):
            return Legend.of(load_case(self.folder / files.CASE).model)

    def frame(self, time: float) -> Frame:
        return self._read_frame(self._frames[time])

    def frame_time(self, time: float | str | None) -> float:
        """Return the time of the frame that is meant."""
        times = self.times
        if not len(times):
            raise InputError(
                f"{self.folder} has no frames, as after a run with output.paraview = false"
            )
        if time is None:
            return float(times[-1])
        wanted = self.number("time", time)
        nearest = float(times[abs(times - wanted).argmin()])
        slack = SAME_TIME * times[-1]
        if not times[0] - slack <= wanted <= times[-1] + slack:
            raise InputError(
                f"there is no frame at the time {wanted:g}; they reach from {times[0]:g} to {times[-1]:g}"
            )
        if abs(nearest - wanted) > slack:
            warnings.warn(
                f"there is no frame at the time {wanted:g}; taking {nearest:g}", stacklevel=3
            )
        return nearest

    def number(self, name: str, value: Any) -> float:
        """Read a number, or a formula of units and constants."""
        try:
            return float(
                parse(value if isinstance(value, str) else float(value), (), self._constants).head
            )
        except (TypeError, ValueError) as error:
            raise InputError(f"{name}: {error}") from None

    def values(self, what: str, time: float, points: Floats) -> Floats:
        """Return a row for each point. On a facet, it is the mean over the cells that meet."""
        frame = self.frame(time)
        places = frame.find(points, self.legend.tolerance)
        variables = Variables(frame, self.legend, places, self._numbers(time))
        if what in frame.arrays and what not in self._names(frame):
            found = variables.array(what)
        else:
            tree = self._formula(what, frame)
            with np.errstate(all="ignore"):
                found = tree.evaluate({name: variables(name) for name in tree.variables})
            found = (found + np.zeros(len(places.cells)))[:, None]
        sums = np.zeros((len(points), found.shape[1]))
        np.add.at(sums, places.points, found)
        counts = np.bincount(places.points, minlength=len(points))
        return sums / np.where(counts > 0, counts, np.nan)[:, None]

    def _on(
        self,
        labels: Mapping[str, xr.DataArray],
        what: str,
        time: float,
        points: Callable[[list[Floats]], Floats],
    ) -> xr.DataArray:
        grids = xr.broadcast(*reversed([*labels.values()]))[::-1]
        values = self.values(what, time, points([grid.values.ravel() for grid in grids]))
        first = grids[0]
        coordinates: dict[Any, Any] = {
            **first.coords,
            **{n: v.variable for n, v in labels.items()},
            "time": time,
        }
        if values.shape[1] == 1:
            return xr.DataArray(values.reshape(first.shape), coordinates, first.dims, what)
        coordinates["component"] = [*"xyz"[: values.shape[1]]]
        shape = *first.shape, values.shape[1]
        return xr.DataArray(values.reshape(shape), coordinates, [*first.dims, "component"], what)

    def _over(self, time: Any, at: Callable[[float], xr.DataArray]) -> xr.DataArray:
        if np.ndim(time) == 0:
            return at(self.frame_time(time))
        return xr.concat([at(self.frame_time(each)) for each in time], "time")

    def _last(self, time: Any) -> float:
        """Return the frame whose extent holds for all of some times."""
        with warnings.catch_warnings(action="ignore"):
            return self.frame_time(time if np.ndim(time) == 0 else None)

    def _formula(self, what: str, frame: Frame) -> Expression:
        if not isinstance(what, str):
            raise InputError(f"name a field or give a formula, not {quoted(what)}")
        names = self._names(frame)
        own = {name: each for name, each in self._constants.items() if name not in frame.arrays}
        own = {name: each for name, each in own.items() if name not in self.legend.scalars}
        try:
            tree = parse(what, tuple(names), own)
        except ValueError as error:
            raise InputError(str(error)) from None
        for name in tree.variables - {*names}:
            raise InputError(f"in {quoted(what)}: a saved run cannot evaluate {name.split()[0]}")
        return tree

    def _names(self, frame: Frame) -> list[str]:
        return [*variable_names(frame, self.legend), *self.legend.scalars]

    def _numbers(self, time: float) -> dict[str, float]:
        legend = self.legend
        numbers = {"t": 0.0 if legend.is_steady else time}
        if legend.scalars:
            rows = self.statistics
            row = rows.iloc[abs(rows["step" if legend.is_steady else "time"] - time).argmin()]
            numbers |= {name: row[name] for name in legend.scalars}
        return numbers

    @cached_property
    def _constants(self) -> dict[str, Any]:
        path = self.folder / files.CASE
        if not path.exists():
            return {name: Expression(value) for name, value in UNITS.items()}
        return CaseReader.of(read_tables(path), self.folder, self.folder).constants

    @cached_property
    def _frames(self) -> dict[float, Path]:
        entries = map(ElementTree.fromstring, frames_of(self.folder / files.SERIES))
        return {
            float(each.attrib["timestep"]): self.folder / each.attrib["file"] for each in entries
        }
