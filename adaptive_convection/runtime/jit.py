"""Kernels that Numba compiles, and that are kept on the disk from one run to the next.

Numba's own cache does not serve. It overlooks changes outside a kernel's own file, it fails where
it finds no folder to write to, and ranks that add to its index together can swap their entries.
Here each compiled kernel is one file, named by a digest of all that went into it.
"""

import hashlib
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.extending import is_jitted

from .caches import cache_folders, read_sealed, write_sealed

VERSIONS = sys.version, numba.__version__, llvmlite.__version__, np.__version__
LIBRARIES = {"numba", "numpy", *sys.stdlib_module_names}  # which change only with those versions


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return the decorator for a kernel; the options are Numba's."""

    def decorate(function: Callable[..., Any]) -> Any:
        if function.__closure__:  # its variants need different symbols in the machine code
            function.__qualname__ += "_" + _digest(function)[:16]
        kernel = numba.njit(**options)(function)
        kernel._cache = _KernelFiles(kernel)
        return kernel

    return decorate


class _KernelFiles(NullCache):
    """The compiled forms of one kernel. Any failure of the disk only costs a compilation."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel

    def load_overload(self, signature: Any, context: Any) -> CompileResult | None:
        context.refresh()
        name = self._file_name(signature, context.codegen())
        for folder in _folders():
            if payload := read_sealed(folder / name):
                return CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, result: CompileResult) -> None:
        if result.lifted or result.library.has_dynamic_globals:
            return  # it holds addresses in this process
        name, payload = self._file_name(signature, result.codegen), dumps(result._reduce())
        for folder in _folders():
            with suppress(OSError):
                write_sealed(folder / name, payload)
                return

    def _file_name(self, signature: Any, codegen: Any) -> str:
        settings = numba.config.BOUNDSCHECK, int(numba.config.OPT), numba.config.DEBUGINFO_DEFAULT
        key = self._kernel, str(signature), codegen.magic_tuple(), VERSIONS, settings
        return f"{self._kernel.__name__}-{_digest(key)[:32]}.kernel"


def _folders() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "adaptive-convection")
    yield from (folder / "numba" for folder in cache_folders())


def _digest(value: object) -> str:
    return hashlib.sha256(repr(_description(value, [], ())).encode()).hexdigest()


def _description(value: Any, seen: list[object], names: tuple[str, ...]) -> object:
    """Describe a value, with the code and constants that it reaches, as they are in memory.

    A module stands for those of its attributes that are among the `names` which the code uses.
    """

    def each(*values: Any) -> list[object]:
        return [_description(part, seen, names) for part in values]

    if is_jitted(value):
        return each(value.py_func, value.targetoptions, value.locals)
    if isinstance(value, FunctionType | ModuleType):
        is_module = isinstance(value, ModuleType)
        home = value.__name__ if is_module else value.__module__
        title, identity = (home, getattr(value, "__qualname__", "")), (value, is_module and names)
        if home.partition(".")[0] in LIBRARIES or identity in seen:
            return title
        seen.append(identity)
        if isinstance(value, ModuleType):
            return title, each(_chosen(vars(value), names))
        names = _names(value.__code__)
        captured = [cell.cell_contents for cell in value.__closure__ or ()]
        defaults = value.__defaults__, value.__kwdefaults__
        return title, each(value.__code__, defaults, captured, _chosen(value.__globals__, names))
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, value.co_varnames, each(value.co_consts)
    if isinstance(value, dict):
        return each(*value.items())
    if isinstance(value, set | frozenset):
        return sorted(map(repr, each(*value)))
    if isinstance(value, tuple | list):
        return getattr(value, "_fields", ()), each(*value)
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.strides, value.tobytes()
    if isinstance(value, type):  # of named tuples, or an enumeration
        parts = getattr(value, "_fields", ()), dict(getattr(value, "_field_defaults", {}))
        return repr(value), each(*parts, dict(getattr(value, "__members__", {})))
    return repr(value)


def _names(code: CodeType) -> tuple[str, ...]:
    """Return the globals and attributes that some code uses, inner functions included."""
    inner = (_names(part) for part in code.co_consts if isinstance(part, CodeType))
    return sum(inner, code.co_names)


def _chosen(namespace: dict[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    return {name: namespace[name] for name in names if name in namespace}
