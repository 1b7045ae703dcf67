"""Mantle convection that estimates its own error and adapts its mesh to it."""

import importlib
import os
from typing import TYPE_CHECKING, Any

from .runtime.caches import give_firedrake_a_cache
from .runtime.errors import InputError, RunError

if TYPE_CHECKING:
    from .cases.running import resume, run
    from .study.comparison import compare
    from .study.stability import critical_rayleigh

os.environ.setdefault("OMP_NUM_THREADS", "1")  # ranks, not threads
give_firedrake_a_cache()

__all__ = ["InputError", "RunError", "compare", "critical_rayleigh", "resume", "run"]

_HOMES = {
    "run": "cases.running",
    "resume": "cases.running",
    "compare": "study.comparison",
    "critical_rayleigh": "study.stability",
}


def __getattr__(name: str) -> Any:
    """Import on first use whatever needs Firedrake, which takes seconds."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
