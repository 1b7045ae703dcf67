"""Hand-written code that stands in for general forms, and the one switch that turns it off."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

_switch = [os.environ.get("ADAPTIVE_CONVECTION_FAST_PATHS", "1") != "0"]


@dataclass(frozen=True)
class FastPath:
    """The terms that a fast path knows. It steps aside for any other, and so never drops one."""

    knows: frozenset[str]

    def applies(self, terms: Iterable[str]) -> bool:
        return _switch[-1] and self.knows >= set(terms)


@contextmanager
def fast_paths(enabled: bool) -> Iterator[None]:
    """Turn all fast paths on or off for whatever is set up inside."""
    _switch.append(enabled)
    try:
        yield
    finally:
        _switch.pop()
