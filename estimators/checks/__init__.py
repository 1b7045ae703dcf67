"""Whether the hypotheses of the bounds hold, and whether the mesh resolves the data."""

from .faults import Fault, not_guaranteed
from .hidden import HiddenTransport

__all__ = ["Fault", "HiddenTransport", "not_guaranteed"]
