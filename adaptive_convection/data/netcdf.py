"""A variable of a NetCDF file with its coordinates, by the Climate and Forecast conventions."""

import warnings
from collections.abc import Iterator, Sequence
from math import prod
from typing import Any

import numpy as np

from ..formulas.gridded import Heading
from ..runtime.arrays import Floats
from ..runtime.errors import listed, quoted, suggestion
from .columns import UNWRITTEN, Column
from .contents import GAP_KEYS, MOST_VALUES, Axis, Contents, cell_edges, is_declared_gap
from .headers import Uses, contradicts, doubt, matches, quantity

NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
PACKING = ("scale_factor", "add_offset")
BY_UNIT = {"degrees_east": "longitude", "degrees_north": "latitude"}


def read_netcdf(
    name: str, content: bytes, uses: Uses, axes: Sequence[Column] | None, wanted: Column | None
) -> Contents:
    """Return the values, with their axes in the order of the function's arguments."""
    from netCDF4 import Dataset

    try:
        # From a file, the library would read zeros in place of what is cut off. From memory it fails.
        with Dataset("data", memory=content) as file:
            variable = _chosen(file, wanted)
            label = quoted(variable.name)
            if prod(variable.shape) > MOST_VALUES:
                raise ValueError(f"{label} has more than the limit of {MOST_VALUES:,} values")
            own = [each for each in variable.get_dims() if each.size > 1]
            coordinates = {each.name: _coordinate(variable, each) for each in own}
            order = _order(name, coordinates, uses, axes)
            found = [_axis(coordinates[each], axes is not None, len(own) == 1) for each in order]
            values = _values(variable).squeeze().transpose([[*coordinates].index(a) for a in order])
    except (OSError, RuntimeError) as error:
        raise ValueError(f"it is damaged, or cut short ({error})") from None

    def gap(index: tuple[int, ...]) -> str:
        place = ", ".join(f"{axis} {i}" for axis, i in zip(order, index, strict=True))
        return f"{label} has a gap, at the index {place}"

    return Contents(found, values, label, gap)


def _variables(group: Any, start: str = "") -> Iterator[tuple[str, Any]]:
    for name, variable in group.variables.items():
        yield start + name, variable
    for name, inner in group.groups.items():
        yield from _variables(inner, f"{start}{name}/")


def _chosen(file: Any, wanted: Column | None) -> Any:
    every = dict(_variables(file))
    fields = {
        path: each
        for path, each in every.items()
        if each.shape and each.name not in each.dimensions and np.dtype(each.dtype).kind in "fiu"
    }
    if not fields:
        raise ValueError("it has no variable besides its coordinates")
    if wanted is None:
        keys = ("bounds", "climatology", "coordinates")
        helpers = " ".join(
            str(vars(each).get(k, "")) for each in every.values() for k in keys
        ).split()
        found = [path for path, each in fields.items() if each.name not in helpers] or [*fields]
        found = [path for path in found if "/" not in path] or found
    else:
        path = str(wanted).lstrip("/")
        found = [path] if path in fields else [p for p in fields if fields[p].name == wanted]
    if not found:
        raise ValueError(f"it has no variable {quoted(wanted)}; {suggestion(str(wanted), fields)}")
    if len(found) > 1:
        raise ValueError(f"it has {listed(map(quoted, found))}; say which by the key column")
    return fields[found[0]]


def _coordinate(variable: Any, dimension: Any) -> Any:
    """Look in the variable's group, and then in those that hold it."""
    names = [dimension.name, *str(vars(variable).get("coordinates", "")).split()]
    group = variable.group()
    while group is not None:
        for name in names:
            if name in group.variables and group[name].dimensions == (dimension.name,):
                return group[name]
        group = group.parent
    raise ValueError(f"its axis {quoted(dimension.name)} has no coordinates")


def _sense(coordinate: Any) -> str:
    notes = vars(coordinate)
    stated = BY_UNIT.get(str(notes.get("units"))) or quantity(str(notes.get("standard_name", "")))
    return stated or quantity(coordinate.name) or quantity(str(notes.get("long_name", "")))


def _order(
    file: str, coordinates: dict[str, Any], uses: Uses, given: Sequence[Column] | None
) -> list[str]:
    """Files differ in their order, so only names can tell which argument is which axis."""
    own = [*coordinates]
    names = listed(map(quoted, own))
    if len(own) != len(uses):
        raise ValueError(f"it has {len(own)} axes, {names}, and not {len(uses)}")
    if given is not None:
        if sorted(map(str, given)) != sorted(own):
            raise ValueError(f"the key axes must name {names}")
        return list(map(str, given))
    if len(own) == 1:
        if contradicts(sense := _sense(coordinates[own[0]]), uses[0]):
            doubt(
                file,
                f"its axis {names} is a {sense}, unlike the argument; confirm it by the key axes",
            )
        return own
    headers = [[name, name.lower(), _sense(each)] for name, each in coordinates.items()]
    found = [matches(used, headers) for used in uses]
    if any(len(each) != 1 for each in found) or len({each[0] for each in found}) < len(own):
        raise ValueError(f"say by the key axes which of {names} each argument is")
    return [own[each[0]] for each in found]


def _axis(coordinate: Any, is_given: bool, may_jump: bool) -> Axis:
    label = quoted(coordinate.name)
    nodes = _values(coordinate)
    steps = np.diff(nodes) * np.sign(nodes[-1] - nodes[0])
    is_jump = (steps == 0) & (np.append(steps[1:], 1) > 0) & (nodes[0] != nodes[-1]) & may_jump
    if not np.all((steps > 0) | is_jump):
        raise ValueError(f"its axis {label} must rise or fall throughout, and have no gaps")
    group = coordinate.group()
    bounds = group.variables.get(str(vars(coordinate).get("bounds")))
    edges: tuple[float, ...] = ()
    if bounds is not None and bounds.shape == (len(nodes), 2):
        edges = tuple(edge for edge in _values(bounds)[[0, -1]].ravel() if np.isfinite(edge))
    elif np.array_equal(vars(group).get("node_offset"), 1):  # so GMT marks cell centres
        edges = cell_edges(nodes)
    notes = vars(coordinate)
    if str(notes.get("units")).lower() in ("degrees_west", "degrees_south") and not is_given:
        raise ValueError(
            f"its axis {label} is in {notes['units']}, which runs against our angles; turn the sign of "
            "the argument, and confirm that by the key axes"
        )
    sense = _sense(coordinate)
    if sense in ("", "z") and str(notes.get("positive")).lower() == "up":
        sense = "height"
    return Axis(nodes, Heading(label, sense, is_given), edges)


def _values(variable: Any) -> Floats:
    """Return the unpacked values, with NaN in the gaps."""
    notes = vars(variable)
    variable.set_auto_scale(not any(isinstance(notes.get(key), str) for key in PACKING))
    with warnings.catch_warnings(action="ignore"):  # of marks in another precision, which follow
        is_gap = np.ma.getmaskarray(variable[...])
    # The library would unpack in single precision if the scale is stored so.
    variable.set_auto_maskandscale(False)
    raw = variable[...]
    variable.set_auto_maskandscale(True)
    if raw.itemsize == 1 and not notes.keys() & GAP_KEYS:
        is_gap = np.zeros(raw.shape, bool)  # by the conventions, bytes have no default fill
    if str(notes.get("_Unsigned")).lower() == "true" and raw.dtype.kind == "i":
        raw = raw.view(raw.dtype.str.replace("i", "u"))
    else:
        is_gap = is_gap | is_declared_gap(raw, notes) | ~(abs(raw.astype(float)) < UNWRITTEN)
    scale = np.squeeze(notes.get("scale_factor", 1)).astype(float)
    offset = np.squeeze(notes.get("add_offset", 0)).astype(float)
    return np.where(is_gap, np.nan, raw.astype(float) * scale + offset)
