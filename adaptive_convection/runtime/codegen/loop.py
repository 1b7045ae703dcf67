"""The C function that PyOP2 calls: it gathers each cell's data, runs the kernel and scatters."""

import math
from typing import Any, NamedTuple

from petsc4py import PETSc
from pyop2 import INC, READ, WRITE
from pyop2.global_kernel import DatKernelArg, GlobalKernelArg, MapKernelArg, MatKernelArg

from .cell import c_type, cell_function
from .expressions import UnknownCodeError

INDEX = c_type(PETSc.IntType)
# PETSc's own headers take longer to read than most kernels take to compile.
SIGNATURE = f"(void *, {INDEX}, const {INDEX} *, {INDEX}, const {INDEX} *, const double *, int)"
INSERTIONS = f"int MatSetValuesLocal{SIGNATURE};\nint MatSetValuesBlockedLocal{SIGNATURE};"


class Passing(NamedTuple):
    """How one argument reaches the kernel: as `value`, with some statements around the call."""

    value: str
    before: tuple[str, ...] = ()
    after: tuple[str, ...] = ()


def loop_source(kernel: Any) -> str:
    """Return the whole source of one of PyOP2's global kernels, with the arguments that it expects."""
    local = kernel.local_kernel
    if kernel._extruded or local.cpp or local.headers:
        raise UnknownCodeError
    function = cell_function(local.code, local.name)
    maps: dict[Any, str] = {}
    parameters = [f"{INDEX} start", f"{INDEX} end"]
    if kernel._subset:
        parameters.append(f"const {INDEX} *subset")
    passings = []
    for place, (use, argument) in enumerate(kernel.zipped_arguments):
        if type(argument) not in PASSINGS or use.access not in (READ, WRITE, INC):
            raise UnknownCodeError
        for each in argument.maps:
            if type(each) is not MapKernelArg:
                raise UnknownCodeError
            maps.setdefault(each, f"map{len(maps)}")
        name = f"data{place}"
        kind = c_type(use.dtype)
        parameters.append(f"{kind} *restrict {name}")
        passings.append(PASSINGS[type(argument)](argument, use.access, kind, name, maps))
    parameters += [f"const {INDEX} *restrict {name}" for name in maps.values()]

    lines = ["#include <math.h>", "#include <stdint.h>"]
    if MatKernelArg in map(type, kernel.arguments):
        lines.append(INSERTIONS)
    lines += [function, f"int {kernel.name}({', '.join(parameters)})", "{"]
    lines.append("for (int64_t place = start; place < end; place++) {")
    lines.append(f"const int64_t n = {'subset[place]' if kernel._subset else 'place'};")
    lines += [line for each in passings for line in each.before]
    lines.append(f"{local.name}({', '.join(each.value for each in passings)});")
    lines += [line for each in passings for line in each.after]
    return "\n".join([*lines, "}", "return 0;", "}", ""])


def _field(argument: Any, access: Any, kind: str, name: str, maps: dict[Any, str]) -> Passing:
    if argument.index is not None:
        raise UnknownCodeError
    width = math.prod(argument.dim)
    if argument.map_ is None:
        return Passing(f"{name} + {width} * n")
    arity = argument.map_.arity
    loops = f"for (int i = 0; i < {arity}; i++) for (int j = 0; j < {width}; j++)"
    stored = f"{name}[{width} * (int64_t){maps[argument.map_]}[{arity} * n + i] + j]"
    return _copied(access, kind, f"{name}_here", arity * width, loops, f"{width} * i + j", stored)


def _constant(argument: Any, access: Any, kind: str, name: str, _: dict[Any, str]) -> Passing:
    if access is READ and not argument.double:
        return Passing(name)
    width = math.prod(argument.dim)
    size = 2 * width if argument.double else width  # once for each side of a facet
    loop = f"for (int i = 0; i < {size}; i++)"
    return _copied(access, kind, f"{name}_here", size, loop, "i", f"{name}[i % {width}]")


def _copied(
    access: Any, kind: str, copy: str, size: int, loops: str, place: str, stored: str
) -> Passing:
    """Pass a copy, whose entry at `place` stands for `stored`."""
    if access is READ:
        return Passing(copy, (f"{kind} {copy}[{size}];", f"{loops} {copy}[{place}] = {stored};"))
    scatter = f"{loops} {stored} {'+=' if access is INC else '='} {copy}[{place}];"
    return Passing(copy, (f"{kind} {copy}[{size}] = {{0}};",), (scatter,))


def _matrix(argument: Any, access: Any, kind: str, name: str, maps: dict[Any, str]) -> Passing:
    if access is not INC or kind != "double":
        raise UnknownCodeError
    ((widths,),) = argument.dims
    size = math.prod(widths) * math.prod(each.arity for each in argument.maps)
    after = []
    places = []
    for side, each, width in zip(("rows", "columns"), argument.maps, widths, strict=True):
        nodes = f"{maps[each]} + {each.arity} * n"
        if not argument.unroll:
            places.append(f"{each.arity}, {nodes}")
            continue
        # A condition on one component needs the entries one by one, and not by blocks.
        count = each.arity * width
        entries = f"{name}_{side}"
        entry = f"{width} * ({nodes})[i / {width}] + i % {width}"
        after.append(f"{INDEX} {entries}[{count}];")
        after.append(f"for (int i = 0; i < {count}; i++) {entries}[i] = {entry};")
        places.append(f"{count}, {entries}")
    insert = "MatSetValuesLocal" if argument.unroll else "MatSetValuesBlockedLocal"
    mode = int(PETSc.InsertMode.ADD_VALUES)
    after.append(f"{insert}({name}, {', '.join(places)}, {name}_here, {mode});")
    return Passing(f"{name}_here", (f"double {name}_here[{size}] = {{0}};",), tuple(after))


PASSINGS = {DatKernelArg: _field, GlobalKernelArg: _constant, MatKernelArg: _matrix}
