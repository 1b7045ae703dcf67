"""A variable of a NetCDF file, classic or of version 4, with its coordinates."""

from collections.abc import Sequence, Set
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ..runtime.arrays import Floats
from ..runtime.errors import listed, quoted, suggestion
from .columns import Column
from .table import MOST_VALUES

CLASSIC, HDF5 = b"CDF", b"\x89HDF"
UNWRITTEN = 9.9e36  # the library fills in a little more than this
ARGUMENTS = {"time": "t", "radius": "r"}


def read_netcdf(
    path: Path,
    is_classic: bool,
    uses: Sequence[Set[str]],
    axes: Sequence[Column] | None,
    variable: Column | None,
) -> tuple[list[Floats], Floats]:
    """Return the axes, in the order of the function's arguments, and the values."""
    import h5netcdf
    from scipy.io import netcdf_file

    try:
        file = netcdf_file(path, mmap=False) if is_classic else h5netcdf.File(path, "r")
    except Exception as error:  # damaged bytes can make the readers fail in any way
        raise ValueError(
            f"it is damaged, or a kind of NetCDF that cannot be read: {error}"
        ) from None
    with file:
        variables = dict(file.variables)
        name = _chosen(variables, variable)
        data = variables[name]
        if prod(data.shape) > MOST_VALUES:
            raise ValueError(f"{quoted(name)} has more than the limit of {MOST_VALUES:,} values")
        own = [each for each, size in zip(data.dimensions, data.shape, strict=True) if size > 1]
        order = _order(own, uses, axes)
        values = _decoded(name, data).squeeze().transpose([own.index(each) for each in order])
        return [_axis(each, variables) for each in order], values


def _chosen(variables: dict[str, Any], wanted: Column | None) -> str:
    fields = [
        name for name, each in variables.items() if each.shape and name not in each.dimensions
    ]
    if wanted is None and len(fields) == 1:
        return fields[0]
    if not fields:
        raise ValueError("it has no variable besides its coordinates")
    if wanted is None:
        raise ValueError(f"it has {listed(map(quoted, fields))}; say which by the key column")
    if wanted not in fields:
        raise ValueError(f"it has no variable {quoted(wanted)}; {suggestion(str(wanted), fields)}")
    return str(wanted)


def _order(own: list[str], uses: Sequence[Set[str]], given: Sequence[Column] | None) -> list[str]:
    """Files differ in their order, so only names can tell which argument is which axis."""
    names = listed(map(quoted, own))
    if len(own) != len(uses):
        raise ValueError(f"it has {len(own)} axes, {names}, and not {len(uses)}")
    if given is not None and sorted(map(str, given)) != sorted(own):
        raise ValueError(f"the key axes must name {names}")
    if given is not None or len(own) == 1:
        return list(map(str, given or own))
    found = [[a for a in own if ARGUMENTS.get(a.lower(), a.lower()) in used] for used in uses]
    if any(len(each) != 1 for each in found) or len({each[0] for each in found}) < len(own):
        raise ValueError(f"say by the key axes which of {names} each argument is")
    return [each[0] for each in found]


def _axis(name: str, variables: dict[str, Any]) -> Floats:
    if name not in variables:
        raise ValueError(f"its axis {quoted(name)} has no coordinates")
    axis = _decoded(name, variables[name])
    if axis.ndim != 1 or abs(np.sign(np.diff(axis)).sum()) != len(axis) - 1:
        raise ValueError(f"its axis {quoted(name)} must rise or fall throughout")
    return axis


def _decoded(name: str, variable: Any) -> Floats:
    """Unpack the values, by the conventions of the format."""
    notes = variable.attrs if hasattr(variable, "attrs") else vars(variable)
    raw = np.array(variable[...], float)
    marks = [np.ravel(notes[key]) for key in ("_FillValue", "missing_value") if key in notes]
    is_missing = ~(abs(raw) < UNWRITTEN) | np.isin(raw, np.concatenate([[], *marks]))
    for index in np.argwhere(is_missing)[:1]:
        place = ", ".join(f"{a} {i}" for a, i in zip(variable.dimensions, index, strict=True))
        raise ValueError(f"{quoted(name)} has a gap, at the index {place}")
    return raw * np.squeeze(notes.get("scale_factor", 1)) + np.squeeze(notes.get("add_offset", 0))
