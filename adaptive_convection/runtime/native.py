"""Loops in C, for where fixed sizes or vector instructions make the difference.

They are compiled as Firedrake's kernels are, in a second, and need no time to start.
"""

import ctypes
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from .arrays import Floats, Integers
from .internals import c_library


class Native:
    """The functions of the C file beside a module. They take arrays, `long` and `double`.

    Each of the `constants` becomes a macro, or a table of doubles. A header in quotes is read from
    the same folder. No other rank need take part.
    """

    def __init__(self, module: str, **constants: Any) -> None:
        lines = [_declaration(name, value) for name, value in constants.items()]
        self._library = _library(module, "\n".join(lines))

    def __getattr__(self, name: str) -> Callable[..., int]:
        function = getattr(self._library, name)
        function.restype = ctypes.c_long
        return lambda *values: function(*map(_argument, values))


def doubles(array: np.ndarray) -> Floats:
    """Return the array as C must have it for a `double *`, copied only if need be."""
    return np.ascontiguousarray(array, np.float64)


def longs(array: np.ndarray) -> Integers:
    """Return the array as C must have it for a `long *`, copied only if need be."""
    return np.ascontiguousarray(array, np.int64)


def indices(array: np.ndarray, count: int) -> Integers:
    """Return `longs` with which C may index `count` rows, since it checks nothing itself."""
    if array.size and not 0 <= array.min() <= array.max() < count:
        raise IndexError(f"indices from {array.min()} to {array.max()} do not fit {count} rows")
    return longs(array)


@cache
def _library(module: str, declarations: str) -> ctypes.CDLL:
    return c_library(f"{declarations}\n{_source(Path(module).with_suffix('.c'))}", MPI.COMM_SELF)


def _source(path: Path) -> str:
    """Write our headers out, so that a change to one gives the kernel another digest."""
    code = path.read_text(encoding="utf-8")
    return re.sub(r'#include "(.+)"', lambda found: _source(path.with_name(found[1])), code)


def _argument(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        assert value.flags.c_contiguous
        return ctypes.c_void_p(value.__array_interface__["data"][0])
    return ctypes.c_double(value) if isinstance(value, float) else ctypes.c_long(value)


def _declaration(name: str, value: Any) -> str:
    if not isinstance(value, np.ndarray):
        return f"#define {name} {value}"
    rows = str(value.tolist()).replace("[", "{").replace("]", "}")
    return f"static const double {name}{''.join(f'[{n}]' for n in value.shape)} = {rows};"
