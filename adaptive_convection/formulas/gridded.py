"""What data on a grid tell beyond their values: their headers, their periods and their gaps."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from .language import Samples


class Heading(NamedTuple):
    label: str  # the header in quotes, or the column's number
    sense: str = ""  # the quantity that the header names, such as "depth"
    is_given: bool = False  # whether the user has chosen the axis


class Gridded(Samples):
    """Asking for a value at a gap is an `InputError`, unless the gaps have been excused.

    They are excused for a model whose formulas meet them only where the result is thrown away.
    """

    headings: Sequence[Heading]
    periods: Sequence[float]  # zero for an axis that does not repeat
    has_gaps: bool
    are_gaps_excused = False

    def bridged(self, *places: Any) -> Any:
        """Return the values, with the nearest known one in each gap."""
        raise NotImplementedError

    def is_gap(self, *places: Any) -> Any:
        raise NotImplementedError

    def gap_at(self, *place: float) -> str:
        """Return the message for a place where a value is missing."""
        raise NotImplementedError

    def first_gap(self) -> str:
        """Return a clause that names the first gap."""
        raise NotImplementedError

    def first_turn(self, index: int, low: Any, high: Any) -> tuple[Any, Any]:
        """Move intervals by whole periods, so that they begin within a periodic axis."""
        raise NotImplementedError


def has_gaps(samples: Samples) -> bool:
    return isinstance(samples, Gridded) and samples.has_gaps


def bridged(samples: Samples, *places: Any) -> Any:
    """Evaluate data for a bound on them, whose box may reach into gaps that the model does not."""
    return samples.bridged(*places) if isinstance(samples, Gridded) else samples(*places)
