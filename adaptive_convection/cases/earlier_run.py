"""A field of an earlier run, as a function in formulas."""

import io
import zlib
from collections.abc import Sequence, Set
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, InstanceOf, ValidationInfo, model_validator

from ..data.files import Outside, located
from ..data.sharing import shared
from ..formulas.language import DataSource, Samples
from ..mesh.domain import Domain
from ..mesh.domains.geometry import Geometry
from ..mesh.domains.shapes import Ruled, read_geometry
from ..mesh.forest.forest import Forest
from ..mesh.lattices import corner_weights, lattice
from ..mesh.nearest import point_tree
from ..mesh.patchwork import Patchwork
from ..model.model import Model
from ..output import files
from ..runtime.arrays import Floats
from ..runtime.errors import InputError, quoted, suggestion
from ..runtime.settings import Settings
from .reader import DATA_TABLES, CaseReader
from .text import read_tables

EXTRACT = ".field"  # the suffix of the copy in a run's folder
NEAR = 0.25  # widths of a cell, by which the walls of two meshes of one shape may differ
BATCH = 200_000  # points


class EarlierRun(Settings, DataSource):
    """A field from the latest checkpoint of another run, as a function of x, y and in 3D z.

    Example:
        >>> import adaptive_convection as ac
        >>> short = {"adapt.max_cells": 400, "time.end": 2e-5, "time.step": 1e-5, "output.plots": False}
        >>> summary = ac.run("plume", "first", short)
        >>> temperature = ac.Temperature(initial=ac.Formula("f(x, y)", f=ac.EarlierRun(run="first")))
    """

    run: Annotated[str, BeforeValidator(lambda v: str(v) if isinstance(v, Path) else v)]
    """The folder of the run, or one checkpoint."""
    field: str = "temperature"
    """"temperature", or the name of a composition."""
    outside: Outside = "refuse"
    """What to do where the earlier domain does not cover the present one."""
    model: InstanceOf[Model] | None = None
    """In Python, the `Model` of that run, if it was not of a case file."""

    @property
    def paths(self) -> list[Path]:
        return vars(self)["_paths"]

    def samples(self, uses: Sequence[Set[str]]) -> Samples:
        if len(uses) != (dimension := self._field.positions.values.shape[2]):
            raise InputError(
                f"{self.paths[0]} is a run in {dimension}D, so give that many arguments"
            )
        return self._field

    def extract(self) -> bytes:
        """Return a file that `run` may name in place of the run."""
        content, positions = io.BytesIO(), self._field.positions
        np.savez_compressed(content, positions.corners, positions.values, self._field.field.values)
        return content.getvalue()

    @model_validator(mode="after")
    def _find(self, info: ValidationInfo) -> Self:
        self.derive(_paths=[located(self.run, info)])
        if not self.paths[0].exists():
            raise ValueError(f"there is no run {quoted(self.paths[0], 300)}")
        return self

    @cached_property
    def _field(self) -> "_Field":
        return shared((*self.paths, self.field, self.outside), self._read)

    def _read(self) -> "_Field":
        (place,) = self.paths
        arrays = _extracted(place) if place.suffix == EXTRACT else self._from_checkpoint(place)
        return _Field(place.name, self.outside == "nearest", *arrays)

    def _from_checkpoint(self, place: Path) -> tuple[Floats, Floats, Floats]:
        from mpi4py import MPI

        from ..output.archive import newest_sound

        folder = place / files.CHECKPOINTS if place.is_dir() else place
        _, checkpoint, damaged = newest_sound(folder, MPI.COMM_SELF)
        if checkpoint is None:
            raise InputError(f"{place} has no checkpoint")
        if damaged:
            raise InputError(f"{damaged[0]} is damaged; name an earlier checkpoint as the run")
        header, arrays = checkpoint
        fields = {
            key.split("/")[-2]: values.reshape(len(values), -1, 1)
            for key, values in reversed(arrays.items())
            if key.endswith(("/value", "/fractions"))
        }
        if self.field not in fields:
            advice = suggestion(self.field, fields)
            raise InputError(f"{place} has no field {quoted(self.field)}; {advice}")
        if self.model:
            geometry = self.model.domain
            has_pressure = not self.model.velocity.prescribed
        else:
            geometry, has_pressure = _geometry(place, header)
        if isinstance(geometry, Ruled):
            geometry = geometry.following(header["structure"].get("domain.layers", {}))
        corners, positions = _positions(geometry.build(has_pressure), arrays)
        if len(positions) != len(fields[self.field]):
            raise InputError(f"{place}: its checkpoint does not fit its domain")
        return corners, positions, fields[self.field]


DATA_TABLES["run"] = EarlierRun


class _Field(Samples):
    def __init__(
        self, name: str, reaches_on: bool, corners: Floats, positions: Floats, values: Floats
    ) -> None:
        self.name, self.reaches_on = name, reaches_on
        self.positions, self.field = Patchwork(corners, positions), Patchwork(corners, values)
        self.checksum = zlib.crc32(positions.tobytes() + values.tobytes())
        fine = self.field.at(np.arange(len(values)), lattice(corners, 2 * self.field.degree)[None])
        self.limits = float(fine.min()), float(fine.max())
        spans = zip(positions.min(axis=(0, 1)), positions.max(axis=(0, 1)), strict=True)
        self.extent = "it lies within " + " and ".join(f"{a:g} to {b:g}" for a, b in spans)

    def __call__(self, *places: Any) -> Floats:
        return self._found(places)[0]

    def lacks(self, *places: Any) -> Any:
        return self._found(places)[1] > NEAR

    def _found(self, places: Sequence[Any]) -> Floats:
        """Return the values, and how far outside each point lies."""
        points = np.stack(np.broadcast_arrays(*places), axis=-1)
        flat = points.reshape(-1, len(places))
        parts = [self._batch(part) for part in np.array_split(flat, 1 + len(flat) // BATCH)]
        return np.hstack(parts).reshape(2, *points.shape[:-1])

    def _batch(self, points: Floats) -> Floats:
        which, cells, reference, outside = self.positions.find(points)
        order = np.lexsort((outside, which))
        best = order[np.unique(which[order], return_index=True)[1]]
        result = np.full((2, len(points)), np.inf)
        result[0, which[best]] = self.field.at(cells[best], reference[best, None])[:, 0, 0]
        result[1, which[best]] = outside[best]
        if (is_far := result[1] > NEAR).any():
            tree, values = self._nodes
            result[0, is_far] = values[tree.query(points[is_far])[1]]
        return result

    @cached_property
    def _nodes(self) -> tuple[Any, Floats]:
        cells, nodes = np.arange(len(self.field.values)), lattice(self.field.corners, 3)[None]
        points = self.positions.at(cells, nodes)
        return point_tree(points.reshape(-1, points.shape[2])), self.field.at(cells, nodes).ravel()


def _extracted(path: Path) -> list[Floats]:
    try:
        with np.load(path, allow_pickle=False) as archive:
            return [archive[f"arr_{index}"] for index in range(3)]
    except Exception:  # damaged bytes can make the reader fail in any way
        raise InputError(f"{path} is damaged") from None


def _geometry(place: Path, header: dict[str, Any]) -> tuple[Geometry, bool]:
    """Return the shape of a run and whether it has a pressure, without needing any of its other files."""
    file = (place if place.is_dir() else place.parent.parent) / files.CASE
    if file.is_file() and (place.is_dir() or place.parent.name == files.CHECKPOINTS):
        tables = read_tables(file)
    elif "case" in header:
        tables, file = header["case"], Path(header["path"])
    else:
        raise InputError(f"{place} holds a model that was built in Python; give it as model=...")
    reader = CaseReader.of(tables, file.parent, Path(header.get("modules", file.parent)))
    geometry = read_geometry(tables.get("domain", {}), reader)
    return geometry, "prescribed" not in tables.get("velocity", {})


def _positions(domain: Domain, arrays: dict[str, Any]) -> tuple[Floats, Floats]:
    """Return the corners of the reference cell, and where each cell's lattice lies."""
    layout = domain.roots
    if isinstance(layout, Forest):
        layout = layout.regrown(arrays["keys"], layout.ranks)
    corners = layout.reference_corners
    nodes = lattice(corners, 3 if domain.concentric else 1)
    weights, vertices = corner_weights(corners, nodes), layout.points[layout.cells]
    is_curved = domain.concentric
    points = domain.place(weights @ vertices) if is_curved else weights @ domain.place(vertices)
    if "surface/rise" in arrays:
        lifts = arrays["surface/rise"] + arrays.get("surface/shift", 0.0)
        rise = Patchwork(corners, lifts).at(np.arange(len(points)), nodes[None])
        points = points + rise * domain.ups(points)
    return corners, points
