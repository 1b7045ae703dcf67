"""ParaView files with the fields and the indicator, term by term."""

import re
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
from firedrake import Function, VTKFile
from mpi4py import MPI
from ufl import L2
from ufl.core.expr import Expr

from estimators import Estimate
from estimators.estimate import cell_function

from ..model.discrete_model import DiscreteModel
from ..runtime.arrays import Floats
from ..runtime.errors import InputError, quoted
from ..runtime.internals import SERIES_FOOTER, SERIES_HEADER, number_next_frame
from ..runtime.parallel import on_every_rank, on_first_rank
from .derived import derived_fields
from .files import PARAVIEW, write_atomically
from .legend import LEGEND, Legend
from .series import frames_of

OWN_NAMES = ("temperature", "velocity", "pressure", "viscosity", "indicator", "level", "rank")
# VTK writes such a list only together with all of its pieces.
PIECES = """<?xml version="1.0"?>
<VTKFile type="PPolyData" version="0.1"><PPolyData>
<PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>
{pieces}</PPolyData></VTKFile>
"""


def write_frame(
    folder: Path,
    solution: DiscreteModel,
    estimate: Estimate,
    extra: Mapping[str, Expr],
    index: int,
    time: float,
) -> None:
    """Append a frame to `solution.pvd`; its files bear the number `index`. `extra` is shown too."""
    grid, model = solution.grid, solution.model
    degree = max(model.temperature.degree, model.flow_degree)
    velocity = Function(grid.space(degree, grid.domain.dimension), name="velocity")
    fields = [solution.temperature, velocity.interpolate(solution.flow.velocity)]
    if solution.flow.pressure is not None:
        fields.append(
            Function(grid.space(degree), name="pressure").interpolate(solution.flow.pressure)
        )
    derived = derived_fields(solution, degree)
    fields += [f for f in derived if f.name() == "viscosity" or f.name() not in OWN_NAMES]
    for name, shown in _shown_names(solution.carried).items():
        pictures = solution.carried[name].pictures(shown)
        fields += [Function(function, name=label) for label, function in pictures.items()]
    for name, expression in extra.items():
        if not re.fullmatch(r"[\w.-]+", name):
            raise InputError(
                f"measure: the picture {quoted(name)} needs a name of letters, digits and _"
            )
        space = grid.space(degree, *expression.ufl_shape)
        if name not in OWN_NAMES:  # a derived field gives way
            fields = [f for f in fields if f.name() != name or not any(f is d for d in derived)]
        is_taken = name in (*OWN_NAMES, *(f.name() for f in fields)) or name.startswith(
            "indicator_"
        )
        label = _in_xml(f"{name} (measure)" if is_taken else name)
        fields.append(Function(space, name=label).interpolate(expression))
    cells = {"indicator": estimate.cells} | {f"indicator_{n}": f for n, f in estimate.terms.items()}
    values = {name: function.dat.data_ro for name, function in cells.items()}
    values |= {"level": grid.layout.levels[grid.leaves], "rank": grid.comm.rank + 0 * grid.leaves}
    fields += [cell_function(grid.mesh, value, name) for name, value in values.items()]
    path = folder / f"{PARAVIEW}.pvd"
    legend = Legend.of(model)
    on_first_rank(grid.comm, lambda: _prepare(path, legend))
    series = VTKFile(str(path), comm=grid.comm, mode="a", target_continuity=L2)
    number_next_frame(series, index)

    def write() -> None:
        try:
            series.write(*fields, time=time)
        except OSError as error:  # one from a full disk names no file
            raise OSError(error.errno, error.strerror, error.filename or str(path)) from None

    # The ranks work together before any opens its file, so one full disk leaves none waiting.
    on_every_rank(grid.comm, write)
    for name, composition in solution.compositions.items():
        if (segments := composition.interface()) is not None:
            lines = folder / PARAVIEW / f"interface-{name}.pvd"
            _write_interface(lines, segments, index, time, grid.comm)


def _in_xml(name: str) -> str:
    """Firedrake writes only ASCII, and ParaView reads a character's number as that character."""
    return name.encode("ascii", "xmlcharrefreplace").decode()


def _shown_names(compositions: Iterable[str]) -> dict[str, str]:
    """Return a name for each composition under which it hides no other array."""
    names = list(compositions)
    taken = {*OWN_NAMES, *(f"{name}_fraction" for name in names)}
    shown = {}
    for name in names:
        is_free = name not in taken and not name.startswith("indicator_")
        shown[name] = name if is_free else f"{name} (composition)"  # no field's name has a space
        if not is_free:
            warnings.warn(
                f"composition.fields.{name} appears in ParaView as '{shown[name]}', since the "
                "output has its own use for that name",
                stacklevel=1,
            )
    return shown


def _prepare(series: Path, legend: Legend) -> None:
    """Either the folder of the frames or their series may have been deleted."""
    series.with_suffix("").mkdir(exist_ok=True)
    write_atomically(series.with_suffix("") / LEGEND, legend.model_dump_json(indent=2) + "\n")
    if not series.exists():
        write_series(series, [])


def _write_interface(
    series: Path, segments: Floats, index: int, time: float, comm: MPI.Comm
) -> None:
    """Each rank writes its own segments, and the first lists the files."""
    stem, is_alone = f"{series.stem}_{index}", comm.size == 1
    name = f"{stem}.vtp" if is_alone else f"{stem}.pvtp"
    content = _polylines(segments)

    def list_frame() -> None:
        if not is_alone:
            pieces = "".join(f'<Piece Source="{stem}_{rank}.vtp"/>\n' for rank in range(comm.size))
            write_atomically(series.with_name(name), PIECES.format(pieces=pieces))
        write_series(series, [*frames_of(series), f'<DataSet timestep="{time}" file="{name}" />'])

    own = series.with_name(name if is_alone else f"{stem}_{comm.rank}.vtp")
    on_every_rank(comm, lambda: write_atomically(own, content))
    on_first_rank(comm, list_frame)


def _polylines(segments: Floats) -> str:
    """Return the content of a file of segments."""
    # Only an interface needs VTK's own writers, which are slow to import.
    from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray
    from vtkmodules.vtkCommonCore import vtkPoints
    from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkPolyData
    from vtkmodules.vtkIOXML import vtkXMLPolyDataWriter

    ends = np.pad(segments.reshape(-1, 2), ((0, 0), (0, 1)))
    points = vtkPoints()
    points.SetData(numpy_to_vtk(ends, deep=True))
    lines = vtkCellArray()
    lines.SetData(2, numpy_to_vtkIdTypeArray(np.arange(len(ends)), deep=True))
    data = vtkPolyData()
    data.SetPoints(points)
    data.SetLines(lines)
    writer = vtkXMLPolyDataWriter()
    writer.SetInputData(data)
    writer.SetDataModeToAscii()
    writer.WriteToOutputStringOn()
    writer.Write()
    return writer.GetOutputString()


def keep_frames(folder: Path, count: int) -> bool:
    """Cut each series back to those of the first frames that still exist; tell if the last does.

    This also mends a series that a crash left open.
    """
    main, has_last = folder / f"{PARAVIEW}.pvd", False
    for path in filter(Path.exists, [main, *(folder / PARAVIEW).glob("*.pvd")]):
        kept = {}
        for frame in frames_of(path):
            file = re.search(r'file="(.*_(\d+)\.\w+)"', frame)
            if file and int(file[2]) < count and (path.parent / file[1]).exists():
                kept[int(file[2])] = frame
        write_series(path, list(kept.values()))
        has_last |= path == main and count - 1 in kept
    return has_last


def write_series(path: Path, frames: list[str]) -> None:
    body = "".join(f"{frame}\n" for frame in frames).encode()
    write_atomically(path, SERIES_HEADER + body + SERIES_FOOTER)
