"""The files in which ASPECT has recorded the output of a test."""

import re
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import numpy as np

from adaptive_convection.runtime.arrays import Floats

NUMBER = r"(?<![\w.^])-?\d+\.?\d*(?:e[-+]?\d+)?"
PRINTED = 5e-6  # the largest relative error of the six digits in a table of points


@dataclass
class Numbers:
    values: Floats
    rounding: Floats  # how far each may lie from what ASPECT had computed


@dataclass
class Points:
    """A table of points. A vector's columns bear its name with 0, 1 and 2 added."""

    columns: dict[str, Floats]
    is_first: bool  # whether it is of the first step

    def stacked(self, names: list[str]) -> Floats:
        return np.stack([self.columns[name] for name in names], axis=-1)


class Recorded:
    """The first output of the first step. An adaptive test may have later ones on finer meshes."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._row = _first_row(self._text("statistics"))
        self._screen = _first_screen(self._text("screen-output"))

    @property
    def is_empty(self) -> bool:
        """Whether there is none of the files that we can read."""
        patterns = ("solution/*.gnuplot", "depth_average.*", "point_values.txt")
        return not (self._row or self._screen or any(any(self._folder.glob(p)) for p in patterns))

    @property
    def cells(self) -> int | None:
        if found := re.match(r"\s*([\d,]+)", self._screen):
            return int(found[1].replace(",", ""))
        return int(self._row["Number of mesh cells"]) if self._row else None

    @property
    def levels(self) -> int | None:
        """How many sizes of cells there are, counting those that have been divided."""
        found = re.match(r".*\(on (\d+) levels", self._screen)
        return int(found[1]) if found else None

    @property
    def iterations(self) -> int:
        """How often the Stokes equations were solved."""
        solves = len(re.findall("Solving Stokes system", self._screen))
        return solves or int(self._row.get("Number of nonlinear iterations", 1))

    @property
    def first_step(self) -> Numbers | None:
        """The length of the step that follows the first solve."""
        found = re.search(r"\*\*\* Timestep 1: .*dt=(\S+)", self._text("screen-output"))
        if found is None:
            return None
        values = np.array([float(found[1])])
        return Numbers(values, PRINTED * values)

    def numbers(self, columns: str, line: str, digits: int = 4) -> Numbers | None:
        """Return the statistics whose names match `columns`, or else a line of the screen."""
        words = [word for name, word in self._row.items() if re.match(columns, name)]
        if not words:
            return self.printed(line, digits)
        return _rounded(words, max(len(Decimal(word).as_tuple().digits) for word in words))

    def printed(self, line: str, digits: int = 4) -> Numbers | None:
        """Return the numbers after the colon in a line of the screen, which shows so many digits."""
        lines = re.findall(rf"(?m)^ +{re.escape(line)}[^:\n]*:(.*)", self._screen)
        words = re.findall(NUMBER, lines[-1]) if lines else []
        return _rounded(words, digits) if words else None

    def solutions(self, dimension: int) -> list[Points]:
        """Return the gnuplot files of all steps, with each column as (cell, point)."""
        tables = []
        for path in sorted(self._folder.glob("solution/solution-?????.????.gnuplot")):
            text = path.read_text()
            columns = _gnuplot_columns(text)
            if not columns:
                continue
            count = _points_in_cell(text, columns, dimension)
            columns = {name: each.reshape(-1, count) for name, each in columns.items()}
            tables.append(Points(columns, is_first="-00000." in path.name))
        return tables

    def point_values(self) -> Points | None:
        columns = _gnuplot_columns(self._text("point_values.txt"))
        if not columns:
            return None
        is_first = columns["time"] == columns["time"][0]
        renamed = {"temperature": "T", "pressure": "p"}
        for index, axis in enumerate("xyz"):
            renamed |= {f"evaluation_point_{axis}": axis, f"velocity_{axis}": f"velocity{index}"}
        return Points(
            {renamed.get(n, n): each[is_first, None] for n, each in columns.items()}, True
        )

    def depth_averages(self) -> dict[str, Floats]:
        """Return the first profiles. The column `depth` has the middles of the layers."""
        if text := self._text("depth_average.txt"):
            names = text.partition("\n")[0].split()[1:]
            columns = dict(zip(names, np.loadtxt(text.splitlines(), ndmin=2).T, strict=False))
        elif columns := _gnuplot_columns(self._text("depth_average.gnuplot")):
            # Each layer is drawn as a rectangle in depth and time.
            columns = {name: each.reshape(-1, 4).mean(axis=1) for name, each in columns.items()}
        else:
            return {}
        depths = columns["depth"]
        count = 1 + np.argmax(np.diff(depths, append=-np.inf) <= 0)
        return {name: each[:count] for name, each in columns.items()}

    def _text(self, name: str) -> str:
        path = self._folder / name
        return path.read_text(errors="replace") if path.is_file() else ""


def _rounded(words: list[str], digits: int) -> Numbers:
    values = np.array(words, float)
    powers = np.floor(np.log10(abs(values).clip(1e-300)))
    return Numbers(values, 0.5 * 10 ** (powers + 1 - digits))


def _first_row(text: str) -> dict[str, str]:
    """If there is a row for each nonlinear iteration, return the last of them."""
    names = re.findall(r"(?m)^# \d+: (.*?)\s*$", text)
    lines = [line.split() for line in text.splitlines() if line.strip() and line[0] != "#"]
    rows = [dict(zip(names, words, strict=False)) for words in lines]
    rows = [row for row in rows if row.get("Time step number") == "0"]
    rows = [row for row in rows if row.get("Number of mesh cells", "0") != "0"]
    sizes = [
        [
            row.get(name)
            for name in names
            if name.startswith("Number of") and "nonlinear" not in name
        ]
        for row in rows
    ]
    return rows[sizes.count(sizes[0]) - 1] if rows else {}


def _first_screen(text: str) -> str:
    """Return the text from the number of cells up to the end of the first step."""
    for part in text.split("Number of active cells:")[1:]:
        first, *later = re.split(r"\*\*\* Timestep [1-9]", part)
        if "*** Timestep 0" in first and ("Postprocessing:" in first or later):
            return first
        if later:
            break
    return ""


def _gnuplot_columns(text: str) -> dict[str, Floats]:
    header = re.search(r"(?m)^# (<.*)", text)
    if header is None or not re.search(r"(?m)^-?\d", text):
        return {}
    names = re.findall(r"<(\S+)>", header[1])
    names = [
        f"{name}{names[:index].count(name)}" if names.count(name) > 1 else name
        for index, name in enumerate(names)
    ]
    return dict(zip(names, np.loadtxt(text.splitlines(), ndmin=2).T, strict=True))


def _points_in_cell(text: str, columns: dict[str, Floats], dimension: int) -> int:
    """A 2D cell is drawn as rows of points, and a 3D cell as the pairs that make its edges."""
    if dimension == 2:
        row = re.search(r"(?m)(^-?\d.*\n)+", text)
        assert row is not None
        return row[0].count("\n") ** 2
    points = np.stack([columns[axis] for axis in "xyz"], axis=-1)
    is_whole = len(np.unique(points[:24], axis=0)) == 8
    return 24 if is_whole else 108
