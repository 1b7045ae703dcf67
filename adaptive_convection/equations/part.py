"""One equation on one mesh."""

from collections.abc import Mapping
from enum import IntEnum
from functools import cached_property
from typing import Any, Self

import ufl
from firedrake import MeshGeometry
from ufl.core.expr import Expr

from ..fields.clock import Clock
from ..fields.evolving import Evolving
from ..fields.scalar import Field
from ..formulas.coefficients import Coefficient
from ..mesh.transfer import Transfer
from ..runtime.arrays import Floats
from .equation import Equation
from .site import Site, Watched, label_of
from .weak_form import SteppedField, WeakForm


class Turn(IntEnum):
    """The order in which the parts step, move and load. The flow is solved for from all others."""

    SCALARS = 0
    SURFACE = 1
    STRESS = 2
    COMPOSITION = 3
    OWN = 4
    MELT = 5
    HEAT = 6
    FLOW = 7


class Part:
    """An `Equation` on one mesh. Subclass it, and define `residual`.

    Each step solves that form by Newton's method, in the model's own time scheme. The unknowns choose
    steps and cells as the other fields do, and pass into checkpoints, pictures and error bars. Each
    new mesh has a new part, so keep nothing in it from step to step.

    Args:
        equation: Your `Equation`, which is also an attribute.
        site: What `Equation.on` was given.

    Attributes:
        mesh: The Firedrake mesh.
        sides: The boundary id of each side by its name, for use in `ds`.

    Example:
        >>> import firedrake as fd, adaptive_convection as ac
        >>> class Decay(ac.Part):
        ...     def residual(self, state, tests):
        ...         return (self.rate("c") + state["c"]) * tests["c"] * fd.dx
    """

    turn = Turn.OWN

    def __init__(self, equation: Equation, site: Site) -> None:
        self.equation: Any = equation
        self.site = site
        self.mesh: MeshGeometry = site.grid.mesh
        self.sides: Mapping[str, int] = site.grid.domain.sides
        self.place = (self.turn, len(site.parts))

    def residual(self, state: Mapping[str, Expr], tests: Mapping[str, Expr]) -> ufl.Form:
        """Return the weak form that vanishes at the end of a step.

        `state` has the unknowns and `tests` their test functions, by name.
        """
        raise NotImplementedError

    def rate(self, name: str) -> Expr:
        """Return the derivative in time of an unknown, at a point of the mesh."""
        return self._weak_form.rate(name)

    def transport(self, name: str) -> ufl.Form:
        """Return the terms by which the flow carries an unknown: u·∇ of it, tested and upwinded."""
        return self._weak_form.transport(name)

    def formula(self, name: str) -> Expr:
        """Return one of the equation's `formulas`, at the end of the step."""
        return self._weak_form.formula(name)

    # The rest is what a model calls. The built-in parts override some of it.

    @cached_property
    def fields(self) -> Mapping[str, Field]:
        """Its unknowns, by their names in formulas."""
        site = self.site
        return {name: SteppedField(site.grid, site.values[name]) for name in self.equation.unknowns}

    def start(self) -> None:
        """Set the initial fields."""
        for name in self.fields:
            self._take_formula(name)

    def set(self, name: str, expression: Expr, source: Coefficient | None) -> None:
        """Give one field new values. `source` is the same as a coefficient, if there is one."""
        self._start_field(name, expression, source)

    def restart(self) -> None:
        """Get ready for a first step, in a flow that is known."""
        for field in self.fields.values():
            field.rate.assign(0.0)

    def begin_step(self, clock: Clock, start: float) -> None:
        """Do what comes before the flow moves anything. The clock is at the step's end already."""

    def go_halfway(self, clock: Clock, start: float) -> None:
        """Do what needs the mesh as it is in the middle of the step."""

    def advance(self, clock: Clock, start: float) -> None:
        """Bring the fields to the end of the step."""
        if self.fields:
            self._weak_form.advance(clock, self.residual)

    def end_step(self, clock: Clock, start: float) -> None:
        """Do what needs the new flow."""

    def follow_mesh(self) -> None:
        """Call when the vertices have moved."""
        for field in self.fields.values():
            field.follow_mesh()

    def states(self) -> Mapping[str, Evolving]:
        """Return all that it carries from step to step, by the prefixes in a checkpoint."""
        return {f"field/{name}": field for name, field in self.fields.items()}

    def budgets(self) -> Mapping[str, Evolving]:
        """Return likewise what can be moved and loaded only once the flow has been."""
        return {}

    def follow_states(self) -> None:
        """Call when the states have been loaded or rewound."""

    def receive(self, old: Self, transfer: Transfer) -> None:
        """Take over from the previous mesh. A steady run takes given fields from their formulas."""
        for name, field in self.fields.items():
            if self.site.is_steady and label_of(name) not in self.site.set_by_user:
                self._take_formula(name)
            else:
                field.receive(old.fields[name], transfer)

    def settle(self) -> None:
        """Call once all parts have taken over, so that the flow is known on the new mesh."""

    def watched(self) -> dict[str, Watched]:
        """Return what the control of the steps must watch, by its name in messages."""
        if not self.fields:
            return {}
        carried = self._weak_form.carried(self.residual)
        return {
            f"the field '{name}'": Watched(
                field.value, "own", is_carried=name in carried, may_grow=True
            )
            for name, field in self.fields.items()
        }

    def jumps(self) -> dict[str, Floats]:
        """Return the squared jumps of the fields that it carries, for the cells that this rank owns."""
        found = {name: field.roughness() for name, field in self.fields.items()}
        return {name: each for name, each in found.items() if each is not None}

    def roughness(self) -> dict[str, Floats]:
        """Return likewise any other squared indicators, by their names in `adapt.weights`."""
        return {}

    def statistics(self) -> dict[str, float]:
        """Return its columns."""
        row: dict[str, float] = {}
        for name, field in self.fields.items():
            least, most = field.extremes()
            mean = field.content(field.value) / field.mass
            row |= {f"{name}_mean": mean, f"{name}_min": least, f"{name}_max": most}
        return row

    def imbalances(self) -> dict[str, float]:
        """Return the share by which each of its budgets fails to close."""
        return {}

    def _take_formula(self, name: str) -> None:
        initial = self.site.system.initial[name]
        self._start_field(name, self.site.symbols(initial), initial)

    def _start_field(self, name: str, expression: Expr, source: Coefficient | None) -> None:
        self.fields[name].start(expression, source)

    @cached_property
    def _weak_form(self) -> WeakForm:
        return WeakForm(self, self.site)
