"""Loops in C, for where fixed sizes or vector instructions make the difference.

They are compiled as Firedrake's kernels are, in a second, and need no time to start.
"""

import ctypes
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from .internals import c_library


class Native:
    """The functions of the C file beside a module. They take arrays, `long` and `double`.

    Each of the `constants` becomes a macro, or a table of doubles. No other rank need take part.
    """

    def __init__(self, module: str, **constants: Any) -> None:
        lines = [_declaration(name, value) for name, value in constants.items()]
        self._library = _library(module, "\n".join(lines))

    def __getattr__(self, name: str) -> Callable[..., int]:
        function = getattr(self._library, name)
        function.restype = ctypes.c_long
        return lambda *values: function(*map(_argument, values))


@cache
def _library(module: str, declarations: str) -> ctypes.CDLL:
    return c_library(f"{declarations}\n{Path(module).with_suffix('.c').read_text()}", MPI.COMM_SELF)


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
