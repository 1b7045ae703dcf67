"""Loops in C, for where fixed sizes or vector instructions make the difference.

They are compiled as Firedrake's kernels are, in a second, and need no time to start.
"""

import ctypes
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from .internals import c_library


class Native:
    """The functions of a C file, which take arrays as pointers, and `long` and `double` numbers.

    Each of the `constants` becomes a macro, or a table of doubles. All ranks must make it together.
    """

    def __init__(self, source: Path, comm: Any, constants: Mapping[str, Any] | None = None) -> None:
        lines = [_declaration(name, value) for name, value in (constants or {}).items()]
        self._library = c_library("\n".join([*lines, _text(source)]), comm)

    def __getattr__(self, name: str) -> Callable[..., int]:
        function = getattr(self._library, name)
        return lambda *values: function(*map(_argument, values))


def _argument(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        assert value.flags.c_contiguous
        return ctypes.c_void_p(value.ctypes.data)
    return ctypes.c_double(value) if isinstance(value, float) else ctypes.c_long(value)


def _declaration(name: str, value: Any) -> str:
    if not isinstance(value, np.ndarray):
        return f"#define {name} {value}"
    rows = str(value.tolist()).replace("[", "{").replace("]", "}")
    return f"static const double {name}{''.join(f'[{n}]' for n in value.shape)} = {rows};"


_text = cache(Path.read_text)
