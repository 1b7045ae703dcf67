"""Lets the runs of a sweep read and store their data once."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Result = TypeVar("Result")
_KNOWN: ContextVar[dict[Hashable, Any]] = ContextVar("known")


@contextmanager
def sharing() -> Iterator[None]:
    """Within this block, files are taken not to change."""
    token = _KNOWN.set({})
    try:
        yield
    finally:
        _KNOWN.reset(token)


def shared(key: Hashable, make: Callable[[], Result]) -> Result:
    """Make something anew, unless it was made for this key in the present block of `sharing`."""
    known = _KNOWN.get({})
    if key not in known:
        known[key] = make()
    return known[key]
