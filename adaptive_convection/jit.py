"""Kernels that Numba compiles and keeps on the disk."""

from collections.abc import Callable
from typing import Any

from numba import njit


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return the decorator for a kernel; the options are Numba's."""
    return njit(cache=True, **options)
