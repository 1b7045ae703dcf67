"""What all composition methods share: their inputs, their statistics and their pictures."""

from firedrake import Function
from ufl.core.expr import Expr

from estimators.fem import Parameter

from ...fields.medium import Medium
from ...fields.scalar import Field
from ...mesh.forest.forest import Forest
from ...runtime.arrays import Floats
from ..tracers.settings import Tracers
from .entrainment import amount_above
from .settings import Composition, CompositionField


class CarriedField(Field):
    """One composition. `data` describe this field, and `method` and `tracers` all of them."""

    tracks_interface = False

    def __init__(
        self,
        value: Function,
        medium: Medium,
        data: CompositionField,
        method: Composition,
        tracers: Tracers,
    ) -> None:
        super().__init__(medium.symbols.grid, value, medium.density)
        self.medium = medium
        self.data = data
        self._deposit = medium.erosion.deposit(value.name()) if medium.erosion else None

    @property
    def deposit(self) -> Expr:
        """Its value in what erosion lays down."""
        return self.value if self._deposit is None else Parameter(self._deposit)

    def statistics(self) -> dict[str, float]:
        """Return the amount ∫ρC, the range, and the entrainment if the model asks for it."""
        least, most = self.extremes()
        row = {"volume": self.content(self.value), "min": least, "max": most}
        height = self.data.entrainment_height
        if height is not None:
            row["entrainment"] = amount_above(
                self.grid, self.value, height, self.grid.domain.radial
            )
        return row

    def prepare_move(self) -> None:
        """Call before a step moves the mesh."""

    def interface(self) -> Floats | None:
        """Return this rank's segments of a tracked interface, as (segment, end, axis)."""
        return None

    def band(self, forest: Forest, level: int, duration: float) -> Forest:
        """Refine to `level` wherever a tracked interface can be within that time."""
        return forest
