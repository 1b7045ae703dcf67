"""ParaView files with the fields and the indicator, term by term."""

from pathlib import Path

import numpy as np
from firedrake import Function, VTKFile
from ufl import L2

from estimators import Estimate
from estimators.estimate import cell_function

from ..internals import SERIES_FOOTER, SERIES_HEADER
from ..mesh.forest import Floats
from ..model import Model
from .files import PARAVIEW, write_atomically

POLYLINES = """<?xml version="1.0"?>
<VTKFile type="PolyData" version="0.1"><PolyData>
<Piece NumberOfPoints="{points}" NumberOfLines="{lines}">
<Points><DataArray type="Float64" NumberOfComponents="3" format="ascii">
{coordinates}
</DataArray></Points>
<Lines>
<DataArray type="Int64" Name="connectivity" format="ascii">{connectivity}</DataArray>
<DataArray type="Int64" Name="offsets" format="ascii">{offsets}</DataArray>
</Lines>
</Piece>
</PolyData></VTKFile>
"""


def write_frame(folder: Path, model: Model, estimate: Estimate, time: float) -> None:
    """Append a frame to `solution.pvd`."""
    grid, case = model.grid, model.setup.case
    degree = max(case.temperature.degree, case.velocity.degree)
    velocity = Function(grid.space(degree, grid.domain.dimension), name="velocity")
    fields = [model.temperature, velocity.interpolate(model.flow.velocity)]
    if model.flow.pressure is not None:
        fields.append(
            Function(grid.space(degree), name="pressure").interpolate(model.flow.pressure)
        )
    if model.flow.viscosity is not None:
        fields.append(Function(grid.space(0), name="viscosity").interpolate(model.flow.viscosity))
    for name, composition in model.compositions.items():
        fields += [
            Function(function, name=label) for label, function in composition.pictures(name).items()
        ]
    cells = {"indicator": estimate.cells} | {f"indicator_{n}": f for n, f in estimate.terms.items()}
    values = {name: function.dat.data_ro for name, function in cells.items()}
    values |= {"level": grid.layout.levels[grid.leaves], "rank": grid.comm.rank + 0 * grid.leaves}
    fields += [cell_function(grid.mesh, value, name) for name, value in values.items()]
    path = str(folder / f"{PARAVIEW}.pvd")
    VTKFile(path, comm=grid.comm, mode="a", target_continuity=L2).write(*fields, time=time)
    for name, composition in model.compositions.items():
        if (segments := composition.interface()) is not None and grid.comm.rank == 0:
            _write_interface(folder / PARAVIEW / f"interface-{name}.pvd", segments, time)


def _write_interface(series: Path, segments: Floats, time: float) -> None:
    frames = frames_of(series)
    points = np.column_stack([segments.reshape(-1, 2), np.zeros(2 * len(segments))])
    name = f"{series.stem}_{len(frames)}.vtp"
    write_atomically(
        series.with_name(name),
        POLYLINES.format(
            points=len(points),
            lines=len(segments),
            coordinates=" ".join(map(repr, points.ravel().tolist())),
            connectivity=" ".join(map(str, range(len(points)))),
            offsets=" ".join(map(str, range(2, len(points) + 1, 2))),
        ),
    )
    write_series(series, [*frames, f'<DataSet timestep="{time}" file="{name}" />'])


def keep_frames(folder: Path, count: int) -> None:
    """Cut each ParaView series back to its first frames, mending one that a crash left open."""
    for path in [folder / f"{PARAVIEW}.pvd", *(folder / PARAVIEW).glob("*.pvd")]:
        if path.exists():
            write_series(path, frames_of(path)[:count])


def frames_of(path: Path) -> list[str]:
    lines = path.read_text(errors="replace").splitlines() if path.exists() else []
    return [line for line in lines if line.lstrip().startswith("<DataSet") and line.endswith("/>")]


def write_series(path: Path, frames: list[str]) -> None:
    body = "".join(f"{frame}\n" for frame in frames).encode()
    write_atomically(path, SERIES_HEADER + body + SERIES_FOOTER)
