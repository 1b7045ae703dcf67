"""The C function for one cell or facet, from a kernel of the form compiler.

That compiler has already chosen the order of the statements and their loops, and has written both
into Loopy's general terms. This only reads them back.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import loopy
import numpy as np

from .expressions import Printer, UnknownCodeError, number

TYPES = {"float64": "double"}
TYPES |= {f"{sign}int{bits}": f"{sign}int{bits}_t" for sign in ("", "u") for bits in (8, 32, 64)}


def c_type(dtype: Any) -> str:
    name = np.dtype(getattr(dtype, "numpy_dtype", dtype)).name
    if name not in TYPES:
        raise UnknownCodeError
    return TYPES[name]


def cell_function(unit: Any, name: str) -> str:
    """Return a function that takes a pointer for each argument of the kernel."""
    if not isinstance(unit, loopy.TranslationUnit) or set(unit.callables_table) != {name}:
        raise UnknownCodeError
    kernel = unit[name]
    if kernel.preambles or kernel.substitutions or any(map(kernel.iname_tags, kernel.inames)):
        raise UnknownCodeError
    extents = dict(_extents(kernel))
    variables = [*kernel.args, *kernel.temporary_variables.values()]
    shapes = {each.name: _shape(each) for each in variables}
    if not all(shapes[each.name] for each in kernel.args):
        raise UnknownCodeError
    printer = Printer(shapes | dict.fromkeys(extents, ()))
    parameters = ", ".join(f"{c_type(each.dtype)} *restrict {each.name}" for each in kernel.args)
    lines = [f"static void {name}({parameters})", "{"]
    lines += map(_declaration, kernel.temporary_variables.values())
    lines += _body(kernel, extents, printer)
    return "\n".join([*lines, "}"])


def _extents(kernel: Any) -> Iterator[tuple[str, int]]:
    """Yield the length of each loop, all of which must count from zero to a constant."""
    for domain in kernel.domains:
        names = list(domain.get_var_dict())
        if not names:
            continue
        points = domain.to_set() if hasattr(domain, "to_set") else domain
        if len(names) > 1 or not (points.is_box() and points.is_bounded()):
            raise UnknownCodeError
        if not points.dim_min_val(0).is_zero():
            raise UnknownCodeError
        yield names[0], points.dim_max_val(0).to_python() + 1


def _shape(variable: Any) -> tuple[int, ...]:
    """Return the shape of an array that is stored row by row. Its first length may be unknown."""
    if not isinstance(variable, (loopy.ArrayArg, loopy.TemporaryVariable)):
        raise UnknownCodeError
    shape = variable.shape
    if not isinstance(shape, tuple) or variable.offset:
        raise UnknownCodeError
    if not all(isinstance(length, (int, np.integer)) for length in shape[1:]):
        raise UnknownCodeError
    strides = [getattr(tag, "stride", None) for tag in variable.dim_tags or ()]
    if strides != [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]:
        raise UnknownCodeError
    return shape


def _declaration(variable: Any) -> str:
    size = f"[{number(math.prod(variable.shape))}]" if variable.shape else ""
    declared = f"{c_type(variable.dtype)} {variable.name}{size}"
    if variable.initializer is None:
        return f"{declared};"
    values = ", ".join(map(number, variable.initializer.ravel().tolist()))
    return f"static const {declared} = {{{values}}};"


def _body(kernel: Any, extents: dict[str, int], printer: Printer) -> Iterator[str]:
    statements = _statements(kernel)
    places = defaultdict(list)
    for place, statement in enumerate(statements):
        for index in statement.within_inames:
            places[index].append(place)
    if any(own[-1] - own[0] >= len(own) for own in places.values()):
        raise UnknownCodeError  # a loop that is interrupted
    depths = {index: nest.index(index) for nest in kernel.loop_priority for index in nest}

    def outermost_first(index: str) -> tuple[int, int, str]:
        return -len(places[index]), depths.get(index, 0), index

    nest: list[str] = []
    for statement in statements:
        while nest and nest[-1] not in statement.within_inames:
            nest.pop()
            yield "}"
        if not statement.within_inames.issuperset(nest):
            raise UnknownCodeError  # loops that overlap without nesting
        for index in sorted(statement.within_inames.difference(nest), key=outermost_first):
            nest.append(index)
            yield f"for (int {index} = 0; {index} < {extents[index]}; {index}++) {{"
        yield f"{printer(statement.assignee)} = {printer(statement.expression)};"
    yield "}" * len(nest)


def _statements(kernel: Any) -> list[Any]:
    """Return the assignments, each of which must follow the one before."""
    *statements, last = kernel.instructions
    # The form compiler ends with an empty statement, which keeps the unused arguments.
    if not isinstance(last, loopy.CInstruction) or last.code:
        raise UnknownCodeError
    earlier: set[str] = set()
    for statement in statements:
        if type(statement) is not loopy.Assignment or statement.depends_on != earlier:
            raise UnknownCodeError
        if statement.predicates or statement.atomicity:
            raise UnknownCodeError
        earlier = {statement.id}
    return statements
