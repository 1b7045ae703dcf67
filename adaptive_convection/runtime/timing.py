"""Wall time by phase."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

seconds: dict[str, float] = defaultdict(float)
_inner: list[float] = []


@contextmanager
def phase(name: str) -> Iterator[None]:
    """Charge the time spent here to `name`, less what phases inside it take."""
    started = time.perf_counter()
    _inner.append(0.0)
    try:
        yield
    finally:
        elapsed = time.perf_counter() - started
        seconds[name] += elapsed - _inner.pop()
        if _inner:
            _inner[-1] += elapsed
