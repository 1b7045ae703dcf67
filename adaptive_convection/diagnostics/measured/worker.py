"""What all built-in measures have in common."""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from ...model.discrete_model import DiscreteModel
from ...runtime.arrays import Floats
from .requests import Request

Keys = TypeVar("Keys", bound=Request)


@dataclass(frozen=True)
class MeasuredTable:
    """Columns of equal length, and how to draw them. All ranks have the same."""

    columns: dict[str, Floats]
    along: tuple[str, ...]  # the columns that span the picture
    shown: tuple[str, ...]  # those that it shows
    label: str  # of the values
    is_length: bool = False  # whether the values are lengths
    is_path: bool = False  # whether each step adds to the table, and does not replace it


class Worker(Generic[Keys]):
    def __init__(self, key: str, kind: str, request: Keys) -> None:
        self.key = key
        self.kind = kind
        self.request = request
        self.accuracy: float | None = None  # the relative error bar that the model asks for
        self.error = 0.0  # of the latest number, from integrating the fields as they are

    def columns(self, solution: DiscreteModel) -> dict[str, float]:
        """Return numbers by what follows the measure's name in their columns' names."""
        return {}

    def table(self, solution: DiscreteModel) -> MeasuredTable:
        raise NotImplementedError

    def pictures(self, solution: DiscreteModel) -> dict[str, Any]:
        return {}

    def save(self) -> Any:
        return None

    def load(self, saved: Any, solution: DiscreteModel) -> None:
        """Take back what `save` returned, at the moment that it belongs to."""
