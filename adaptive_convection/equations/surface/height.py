"""A free surface, whose height h follows the flow by backward differences.

The mesh of a step has the height that the last two suggest. The flow on it also bears the thin layer
between the mesh and the height at the end of the step, which depends on that flow (Kaus, Mühlhaus and
May 2010). So the load is implicit, and steps may be longer than the surface takes to relax.
"""

from typing import Self

import numpy as np
import ufl
from firedrake import DirichletBC, Function, TestFunction, VectorFunctionSpace
from ufl import dot, grad
from ufl.core.expr import Expr

from estimators import CellIntegrals
from estimators.fem import Parameter, facet_diameter, largest, smallest, summed_at_nodes

from ...fields.clock import Clock
from ...fields.evolving import Arrays, Evolving
from ...fields.medium import Erosion
from ...formulas.variables import FormulaVariables
from ...mesh.transfer import Transfer
from ...physics.checks import upright_sides
from ...physics.system import System
from ...runtime.arrays import Floats
from ...solvers.assembly import BoundVector, free_rows
from .kinematics import Kinematics
from .mesh_motion import MeshMotion
from .settings import Surface
from .topography import lost_relief

NAMES = ("height", "earlier_height", "rise", "earlier_rise", "gap", "rate", "drift", "shift")
# Rates of deposition: now, a step ago, as the flow's load has it, and in the middle of a step.
OF_EROSION = ("deposition", "earlier_deposition", "borne", "passing")
EVEN = 1e-10  # a share of the depth, or of the squared speed, that is only round-off
BORNE = 3e-4  # the share of the relief by which the load may miss the eroded height


class SurfaceHeight(Evolving):
    """The height of the free surfaces above their first shape, extended smoothly into the mesh.

    The surface ends a step `gap` + `weight` × `rate` above the mesh's side. Each vertex lies `rise` +
    `shift` above its first place. The shift keeps the topography from bending the layers at the start.
    """

    def __init__(self, system: System, symbols: FormulaVariables, settings: Surface) -> None:
        self.grid = symbols.grid
        self._symbols = symbols
        self._settings = settings
        self._is_stabilised = settings.stabilised
        self._sides = system.boundaries.free_surfaces
        self._topography = system.topography
        fixed = {*system.domain.sides.values()} - {*self._sides, *upright_sides(system.domain)}
        self._motion = MeshMotion(self.grid, symbols.up, self._sides, sorted(fixed))
        space = self._motion.space
        names = (*NAMES, *OF_EROSION) if settings.erodes else NAMES
        self._own = {name: Function(space) for name in names}
        self._weight = Parameter(0.0)
        self._normal = ufl.FacetNormal(self.grid.mesh)
        self._level = dot(symbols.up, self._normal)
        self._border = ufl.ds(self._sides, degree=6)
        self.velocity, self.drift = (self._own[name] * symbols.up for name in ("rate", "drift"))
        self._first_shares = BoundVector(self._level * TestFunction(space) * self._border)()
        self._kinematics: dict[int, Kinematics] = {}
        self._is_held = np.zeros_like(self._motion.is_on_surface)
        self._lost: Floats | None = None
        self.has_lost_relief = False  # of the first topography
        self.erosion: Erosion | None = None
        if settings.erodes:
            latest, in_step = (self._own[name] * self._level for name in ("deposition", "passing"))
            self.erosion = Erosion(tuple(self._sides), latest, in_step, settings.sediment)
            ends = [DirichletBC(space, 0, system.domain.label(side)) for side in settings.fixed]
            self._is_held = ~free_rows(space, ends) & self._motion.is_on_surface

    def overhang(self, velocity: Expr) -> Expr:
        gap = self._own["gap"]
        if self.erosion is not None:
            gap = gap + self._weight * self._own["borne"]
        return gap * self._level + self._weight * dot(velocity, self._normal)

    def start(self) -> None:
        formula = self._symbols(self._topography or 0.0)
        if self._topography is not None and self._topography.variables & {*"xyzr"}:
            self._lost = lost_relief(formula, self.grid.mesh, self._sides)
            self.has_lost_relief = self._lost is not None
        topography = Function(self._motion.space).interpolate(formula)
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
        self._lost = None  # no finer mesh brings it back now
        height = self["height"]
        earlier = self["earlier_height"]
        if clock.is_past_first_step and self._is_stabilised:
            self._goal = height + clock.step / clock.previous_step * (height - earlier)
        else:
            self._goal = height + clock.step * self._motion.extended(self._whole_rate)
        if self.erosion is not None:
            latest = self["deposition"]
            reach = clock.step / clock.previous_step / 2 if clock.is_past_first_step else 0.0
            passing = latest + reach * (latest - self["earlier_deposition"])
            self._set(passing=passing, earlier_deposition=latest)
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
        kinematics = self._kinematics_of(velocity)
        self._set(rate=kinematics.rate())
        if self.erosion is not None:
            self._set(deposition=kinematics.deposition())

    def expect_erosion(self, velocity: Expr, slack: float = BORNE) -> bool:
        """Let the load have what a step in this flow erodes. Tell whether it had that already."""
        self.measure_rate(velocity)
        weight = float(self._weight)
        total = self.grid.ranks.sum
        shares = self._first_shares / total(self._first_shares.sum())
        change = weight * (self["deposition"] - self["borne"])
        height = self["rise"] + self["gap"] + weight * self._whole_rate
        relief = total(shares @ np.square(height - total(shares @ height))) ** 0.5
        least = EVEN * np.ptp(self.grid.domain.vertical_range())
        is_borne = total(shares @ np.square(change)) ** 0.5 <= slack * relief + least
        if not is_borne:
            self._set(borne=self["deposition"])
        return bool(is_borne)

    def end_step(self) -> None:
        """Call once the rate is known."""
        height = self["rise"] + self["gap"] + float(self._weight) * self._whole_rate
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
        lost = 0 * cells["rate"] if self._lost is None else self._lost / total(self._lost.sum())
        return sum((cells[name] / sums[name] for name in felt), lost)

    def functions(self) -> dict[str, Function]:
        return self._own

    def receive(self, old: Self, transfer: Transfer) -> None:
        """The vertices that remain keep their heights, but for a shift that restores the volume."""
        polynomials = self.grid.polynomials(self._motion.space)
        total = self.grid.ranks.sum
        unit = self._motion.extended(1.0 * ~self._is_held)
        unit /= total(self._first_shares @ ~self._is_held)
        for name, function in self._own.items():
            rows = old.grid.read(old._own[name])
            rows = transfer.carry(rows, polynomials.to_child, polynomials.to_parent_points)
            self.grid.write(function, rows)
            missing = total(old._first_shares @ old[name] - self._first_shares @ self[name])
            function.dat.data[:] += missing * unit
        self._weight.assign(float(old._weight))
        self.has_lost_relief = old.has_lost_relief
        self._move_to(self["rise"])

    def save(self) -> Arrays:
        return super().save() | {"weight": float(self._weight), "lost": self.has_lost_relief}

    def load(self, arrays: Arrays) -> None:
        # The second release had no shift, and a run may begin to erode when it is resumed.
        super().load(dict.fromkeys(("shift", *OF_EROSION), 0 * arrays["rise"]) | arrays)
        self._set(**{name: self[name] for name in self._own})  # the owners' values go to the halo
        self._weight.assign(arrays["weight"])
        self.has_lost_relief = bool(arrays.get("lost", False))
        self._move_to(self["rise"])

    def __getitem__(self, name: str) -> Floats:
        return self._own[name].dat.data_ro.copy()

    def _move_to(self, rise: Floats) -> None:
        self._motion.move_to(rise + self["shift"])

    def _set(self, **values: Floats) -> None:
        for name, array in values.items():
            self._own[name].dat.data_wo[:] = array

    def _kinematics_of(self, velocity: Expr) -> Kinematics:
        if id(velocity) not in self._kinematics:
            rule = Kinematics(self._symbols, self._sides, self._own, self._weight, velocity)
            if self._settings.erodes:
                rule.diffuse(self._symbols(self._settings.diffusivity or 0.0), self._is_held)
            self._kinematics[id(velocity)] = rule
        return self._kinematics[id(velocity)]

    @property
    def _whole_rate(self) -> Floats:
        return self["rate"] + (0.0 if self.erosion is None else self["deposition"])
