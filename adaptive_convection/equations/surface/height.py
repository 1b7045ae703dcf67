"""A free surface, whose height h follows the flow by backward differences.

The mesh of a step has the height that the last two suggest. The flow on it also bears the thin layer
between the mesh and the height at the end of the step, which depends on that flow (Kaus, Mühlhaus and
May 2010). So the load is implicit, and steps may be longer than the surface takes to relax.
"""

from typing import Self

import numpy as np
import ufl
from firedrake import Function, TestFunction, TrialFunction, VectorFunctionSpace
from ufl import dot, grad
from ufl.core.expr import Expr

from estimators import CellIntegrals
from estimators.fem import Parameter, facet_diameter, largest, smallest, summed_at_nodes

from ...fields.clock import Clock
from ...fields.evolving import Arrays, Evolving
from ...formulas.variables import FormulaVariables
from ...mesh.transfer import Transfer
from ...physics.checks import upright_sides
from ...physics.system import System
from ...runtime.arrays import Floats
from ...runtime.internals import FixedNodes
from ...solvers.assembly import BoundMatrix, BoundVector
from ...solvers.linear import LinearSolver
from ...solvers.presets import Preset
from .mesh_motion import MeshMotion

NAMES = ("height", "earlier_height", "rise", "earlier_rise", "gap", "rate", "drift", "shift")
EVEN = 1e-10  # a share of the depth, or of the squared speed, that is only round-off
LIKE_A_MASS = Preset({"ksp_type": "fgmres", "pc_type": "bjacobi", "ksp_max_it": 500}, setup_cost=1)


class SurfaceHeight(Evolving):
    """The height of the free surfaces above their first shape, extended smoothly into the mesh.

    The surface ends a step `gap` + `weight` × `rate` above the mesh's side. Each vertex lies `rise` +
    `shift` above its first place. The shift keeps the topography from bending the layers at the start.
    """

    def __init__(self, system: System, symbols: FormulaVariables, is_stabilised: bool) -> None:
        self.grid = symbols.grid
        self._symbols = symbols
        self._is_stabilised = is_stabilised
        self._sides = system.boundaries.free_surfaces
        self._topography = system.topography
        fixed = {*system.domain.sides.values()} - {*self._sides, *upright_sides(system.domain)}
        self._motion = MeshMotion(self.grid, symbols.up, self._sides, sorted(fixed))
        self._own = {name: Function(self._motion.space) for name in NAMES}
        self._weight = Parameter(0.0)
        self._normal = ufl.FacetNormal(self.grid.mesh)
        self._level = dot(symbols.up, self._normal)
        self._border = ufl.ds(self._sides, degree=6)
        self.velocity, self.drift = (self._own[name] * symbols.up for name in ("rate", "drift"))
        self._shares = BoundVector(self._level * TestFunction(self._motion.space) * self._border)
        self._first_shares = self._shares()

    def overhang(self, velocity: Expr) -> Expr:
        return self._own["gap"] * self._level + self._weight * dot(velocity, self._normal)

    def start(self) -> None:
        topography = Function(self._motion.space).interpolate(
            self._symbols(self._topography or 0.0)
        )
        height = self._motion.extended(topography.dat.data_ro)
        self._set(height=height, earlier_height=height, rise=height, earlier_rise=height)
        self._set(shift=self._motion.levelling(height))
        self._move_to(height)

    def brace(self, duration: float) -> None:
        """Let the next flow bear the load that the surface would have after that time in it."""
        self._weight.assign(duration * self._is_stabilised)
        self._set(gap=self["height"] - self["rise"])

    def begin_step(self, clock: Clock) -> None:
        """Choose where the mesh goes, and give it the mean velocity of the step."""
        height = self["height"]
        earlier = self["earlier_height"]
        if clock.is_past_first_step and self._is_stabilised:
            self._goal = height + clock.step / clock.previous_step * (height - earlier)
        else:
            self._goal = height + clock.step * self._motion.extended(self["rate"])
        self._set(drift=(self._goal - self["rise"]) / clock.step)

    def go_halfway(self) -> None:
        self._move_to((self["rise"] + self._goal) / 2)

    def arrive(self, clock: Clock) -> None:
        """Move the mesh to the step's end, and give it the velocity that the time scheme sees."""
        newest, middle, oldest = clock.weights()
        height = self["height"]
        rise = self["rise"]
        goal = self._goal
        self._set(drift=newest * goal + middle * rise + oldest * self["earlier_rise"])
        gap = -(middle * height + oldest * self["earlier_height"]) / newest - goal
        self._set(
            gap=gap * self._is_stabilised, earlier_height=height, earlier_rise=rise, rise=goal
        )
        self._weight.assign(self._is_stabilised / newest)
        self._move_to(goal)

    def measure_rate(self, velocity: Expr) -> None:
        """Solve the kinematic condition, in which the slope is that at the step's end."""
        if not hasattr(self, "_kinematics"):
            self._kinematics = self._forms(velocity)
        matrix, solver, load, outflow = self._kinematics
        matrix()
        solver.matrix_changed()
        rate = solver.solve(load(), None, 1e-12)
        shares = self._shares()
        total = self.grid.ranks.sum
        rate += total(outflow().sum() - shares @ rate) / total(shares.sum())  # keeps the volume
        self._set(rate=rate * self._motion.is_on_surface)

    def end_step(self) -> None:
        """Call once the rate is known."""
        height = self["rise"] + self["gap"] + float(self._weight) * self["rate"]
        self._set(height=self._motion.extended(height))

    def statistics(self) -> dict[str, float]:
        mesh = self.grid.mesh
        heights = self["height"][self._motion.is_on_surface]
        return {"topography_min": smallest(mesh, heights), "topography_max": largest(mesh, heights)}

    def roughness(self, velocity: Expr) -> Floats:
        """Return for each owned cell how poorly straight pieces hold the surface, and its rate."""
        mesh = self.grid.mesh
        total = self.grid.ranks.sum
        normal = self._normal
        slope = grad(self._own["height"])
        vectors = VectorFunctionSpace(mesh, "CG", 1)
        mean = summed_at_nodes(slope, vectors)
        mean.dat.data[:] /= summed_at_nodes(Parameter(1.0), self._motion.space).dat.data_ro[:, None]
        kink = facet_diameter(mesh) * (slope - mean - dot(slope - mean, normal) * normal)
        squares = {
            "height": dot(kink, kink),
            "height's noise": (EVEN * Parameter(np.ptp(self.grid.domain.vertical_range()))) ** 2,
            "rate": dot(velocity - self.velocity, normal) ** 2,
            "rate's noise": EVEN * dot(velocity, velocity),
        }
        terms = {name: [(square, self._border)] for name, square in squares.items()}
        cells = CellIntegrals(mesh, terms, 6)()
        sums = {name: total(values.sum()) for name, values in cells.items()}
        felt = [name for name in ("height", "rate") if sums[name] > sums[f"{name}'s noise"]]
        return sum((cells[name] / sums[name] for name in felt), 0 * cells["rate"])

    def functions(self) -> dict[str, Function]:
        return self._own

    def receive(self, old: Self, transfer: Transfer) -> None:
        """The vertices that remain keep their heights, but for a shift that restores the volume."""
        polynomials = self.grid.polynomials(self._motion.space)
        total = self.grid.ranks.sum
        unit = self._motion.extended(np.ones(len(self._first_shares)))
        unit /= total(self._first_shares.sum())
        for name, function in self._own.items():
            rows = old.grid.read(old._own[name])
            rows = transfer.carry(rows, polynomials.to_child, polynomials.to_parent_points)
            self.grid.write(function, rows)
            missing = total(old._first_shares @ old[name] - self._first_shares @ self[name])
            function.dat.data[:] += missing * unit
        self._weight.assign(float(old._weight))
        self._move_to(self["rise"])

    def save(self) -> Arrays:
        return super().save() | {"weight": float(self._weight)}

    def load(self, arrays: Arrays) -> None:
        super().load({"shift": 0 * arrays["rise"]} | arrays)  # the second release had none
        self._set(**{name: self[name] for name in NAMES})  # the owners' values go to the halo
        self._weight.assign(arrays["weight"])
        self._move_to(self["rise"])

    def __getitem__(self, name: str) -> Floats:
        return self._own[name].dat.data_ro.copy()

    def _move_to(self, rise: Floats) -> None:
        self._motion.move_to(rise + self["shift"])

    def _set(self, **values: Floats) -> None:
        for name, array in values.items():
            self._own[name].dat.data_wo[:] = array

    def _forms(self, velocity: Expr) -> tuple[BoundMatrix, LinearSolver, BoundVector, BoundVector]:
        space = self._motion.space
        outflow = dot(velocity, self._normal)
        trial = TrialFunction(space)
        test = TestFunction(space)
        is_inner = Function(space)
        is_inner.dat.data_wo[:] = ~self._motion.is_on_surface
        inner = [FixedNodes(space, 0, np.flatnonzero(is_inner.dat.data_ro_with_halos))]
        gliding = self._level * velocity - outflow * self._symbols.up  # along the side
        form = (
            (self._level * trial + self._weight * dot(gliding, grad(trial))) * test * self._border
        )
        matrix = BoundMatrix(form, inner, allocation_integral_types=("cell", "exterior_facet"))
        load = (outflow - dot(gliding, grad(self._own["gap"]))) * test * self._border
        solver = LinearSolver("free surface", matrix.matrix, LIKE_A_MASS)
        return matrix, solver, BoundVector(load, inner), BoundVector(outflow * test * self._border)
