"""What all composition methods share: their inputs, their statistics, their own indicator."""

from dataclasses import dataclass
from functools import cached_property

import ufl
from firedrake import Function
from ufl.core.expr import Expr

from estimators import CellIntegrals
from estimators.fem import facet_diameter, largest, smallest

from ..cases import schema
from ..fields.flow import Flow
from ..fields.scalar import Field
from ..mesh.forest.forest import Forest
from ..mesh.polynomials import lattice
from ..physics.equations import Physics
from ..runtime.arrays import Floats
from .entrainment import amount_above


@dataclass(frozen=True)
class Carriage:
    """What a composition needs to know of its surroundings."""

    physics: Physics
    flow: Flow
    data: schema.CompositionField

    @property
    def open_sides(self) -> tuple[int, ...]:
        return self.physics.setup.open_sides

    @property
    def mass_flux(self) -> Expr:
        density = self.physics.density
        return self.flow.transport if density is None else density * self.flow.transport


class Composition(Field):
    tracks_interface = False

    def __init__(self, value: Function, carriage: Carriage) -> None:
        super().__init__(carriage.physics.symbols.grid, value, carriage.physics.density)
        self.carriage = carriage

    def statistics(self) -> dict[str, float]:
        """Return the amount ∫ρC, the range, and the entrainment if the case asks for it."""
        mesh, values = self.grid.mesh, self.samples()
        row = {
            "volume": self.content(self.value),
            "min": smallest(mesh, values),
            "max": largest(mesh, values),
        }
        height = self.carriage.data.entrainment_height
        if height is not None:
            row["entrainment"] = amount_above(
                self.grid, self.value, height, self.carriage.physics.setup.radial
            )
        return row

    def samples(self) -> Floats:
        """Return the values on a fine lattice in each cell, in Firedrake's order of cells."""
        return self.value.dat.data_ro.reshape(len(self.grid.leaves), -1) @ self._sampling

    def pictures(self, name: str) -> dict[str, Function]:
        """Return the functions to show in ParaView."""
        return {name: self.value}

    def interface(self) -> Floats | None:
        """Return the segments of a tracked interface, as (segment, end, axis)."""
        return None

    def roughness(self) -> Floats | None:
        """Return this field's own indicator, squared, for the cells that this rank owns."""
        return self._jumps()["jumps"]

    def band(self, forest: Forest, level: int, duration: float) -> Forest:
        """Refine to `level` wherever a tracked interface can be within that time."""
        return forest

    @cached_property
    def _sampling(self) -> Floats:
        """The lattice has the cell's symmetry, so the order of a cell's unknowns does not matter."""
        points = lattice(self.grid.layout.reference_corners, max(6, 2 * self.degree))
        return self.grid.polynomials(self.value.function_space()).basis(points).T

    @cached_property
    def _jumps(self) -> CellIntegrals:
        """Σ ‖⟦C⟧‖² + (h/k²)²‖⟦∂C/∂n⟧‖², the facet terms of a residual estimator for transport."""
        mesh = self.grid.mesh
        kink = ufl.avg(facet_diameter(mesh)) * ufl.jump(ufl.grad(self.value), ufl.FacetNormal(mesh))
        integrand = ufl.jump(self.value) ** 2 + (kink / self.degree**2) ** 2
        return CellIntegrals(mesh, {"jumps": [(integrand, ufl.dS)]}, 2 * self.degree)
