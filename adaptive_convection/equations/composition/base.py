"""What all composition methods share: their inputs, their statistics, their own indicator."""

from functools import cached_property

import numpy as np
import ufl
from firedrake import Function

from estimators import CellIntegrals
from estimators.fem import facet_diameter, largest, smallest

from ...fields.medium import Medium
from ...fields.scalar import Field
from ...mesh.forest.forest import Forest
from ...runtime.arrays import Floats
from ..tracers.settings import Tracers
from .entrainment import amount_above
from .settings import Composition, CompositionField

EVEN = 1e-7  # jumps under this share of a field's size are round-off, which must not draw the mesh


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
        self.medium, self.data = medium, data

    def statistics(self) -> dict[str, float]:
        """Return the amount ∫ρC, the range, and the entrainment if the model asks for it."""
        mesh, values = self.grid.mesh, self.samples()
        row = {
            "volume": self.content(self.value),
            "min": smallest(mesh, values),
            "max": largest(mesh, values),
        }
        height = self.data.entrainment_height
        if height is not None:
            row["entrainment"] = amount_above(
                self.grid, self.value, height, self.grid.domain.radial
            )
        return row

    def prepare_move(self) -> None:
        """Call before a step moves the mesh."""

    def pictures(self, name: str) -> dict[str, Function]:
        """Return the functions to show in ParaView."""
        return {name: self.value}

    def interface(self) -> Floats | None:
        """Return this rank's segments of a tracked interface, as (segment, end, axis)."""
        return None

    def roughness(self) -> Floats | None:
        """Return this field's own indicator, squared, for the cells that this rank owns."""
        jumps, domain = self._jumps()["jumps"], self.grid.domain
        size = largest(self.grid.mesh, abs(self.value.dat.data_ro))
        area = np.ptp(domain.roots.points, axis=0).max() ** (domain.dimension - 1)
        return jumps * (self.grid.ranks.sum(jumps.sum()) > (EVEN * size) ** 2 * area)

    def band(self, forest: Forest, level: int, duration: float) -> Forest:
        """Refine to `level` wherever a tracked interface can be within that time."""
        return forest

    @cached_property
    def _jumps(self) -> CellIntegrals:
        """Σ ‖⟦C⟧‖² + (h/k²)²‖⟦∂C/∂n⟧‖², the facet terms of a residual estimator for transport."""
        mesh = self.grid.mesh
        kink = ufl.avg(facet_diameter(mesh)) * ufl.jump(ufl.grad(self.value), ufl.FacetNormal(mesh))
        integrand = ufl.jump(self.value) ** 2 + (kink / self.degree**2) ** 2
        return CellIntegrals(mesh, {"jumps": [(integrand, ufl.dS)]}, 2 * self.degree)
