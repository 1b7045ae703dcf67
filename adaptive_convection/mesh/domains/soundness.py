"""What to say about the defects of a user's mesh."""

import warnings
from collections.abc import Iterator

from ...runtime.arrays import Floats
from ...runtime.errors import quoted
from ..forest.roots import Layout
from .defects import FacetGeometry
from .groups import UNNAMED


def find_defects(
    roots: Layout, sides: dict[str, int], has_pressure: bool, remedy: str
) -> Iterator[str]:
    """Refuse a mesh on which the equations make no sense, and describe one that is suspect."""
    survey = FacetGeometry(roots)
    if len(places := survey.flat_cells()):
        raise ValueError(f"some cells have no area or volume, {_near(places)}")
    if len(places := survey.folds()):
        raise ValueError(f"the mesh is tangled: cells overlap their neighbours {_near(places)}")
    crack, pieces = survey.crack(), survey.pieces()
    apart = f"{len(pieces)} disconnected pieces, each with a pressure constant of its own"
    if crack:
        cause = "doubled nodes" if crack.is_matching else "hanging nodes or cells that do not match"
        finding = f"{cause} leave a crack {_near(crack.centres)}"
        if len(pieces) > 1 and has_pressure:
            raise ValueError(f"{finding}, and the mesh falls into {apart}; {remedy}")
        if not crack.is_matching and sides.get(UNNAMED) in crack.labels:
            raise ValueError(f"{finding}; {remedy}")
        faces = ", ".join(quoted(name) for name, label in sides.items() if label in crack.labels)
        yield (
            f"{finding}. Its faces count as boundary ({faces}), so by default no heat or flow "
            f"crosses it; if that is not meant, {remedy}"
        )
    if len(pieces) > 1 and has_pressure:
        raise ValueError(
            f"the mesh falls into {apart}; the smallest is {_near(pieces)}. Run each piece by "
            f"itself, or {remedy}"
        )
    if len(pieces) > 1:
        yield f"the mesh falls into {len(pieces)} disconnected pieces, which exchange no heat"
    if len(places := survey.dented_cells()):
        yield f"some cells are not convex, {_near(places)}; the solution is unreliable in them"


def warn_of_defects(roots: Layout, sides: dict[str, int], has_pressure: bool) -> None:
    for doubt in find_defects(roots, sides, has_pressure, "let neighbours share their vertices"):
        warnings.warn(f"domain: {doubt}", stacklevel=1)


def _near(places: Floats) -> str:
    return f"near ({', '.join(f'{coordinate:.6g}' for coordinate in places[0])})"
