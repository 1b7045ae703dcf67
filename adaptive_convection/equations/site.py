"""What the parts of a model share on one mesh."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from firedrake import Function
from ufl.core.expr import Expr

from ..fields.clock import Clock
from ..fields.medium import Medium
from ..formulas.switches import switches_of
from ..formulas.variables import FormulaVariables
from ..mesh.grid import Grid
from ..physics.system import System
from .equation import Equation

OWN_FIELDS = ("temperature", "velocity", "pressure")


class Watched(NamedTuple):
    """A quantity whose error in time chooses the steps."""

    value: Function
    kind: str = "stepped"  # the key of its gauge
    diffusivity: Expr | None = None
    is_carried: bool = False  # by the flow
    may_grow: bool = False  # whether a small disturbance of it may grow by itself


class Site:
    """One mesh, with a function for each unknown of a model. Each part adds itself to `parts`.

    Attributes:
        values: The function of each unknown, by its name in formulas.
        medium: The flow and the density, once the flow's part is there.
        set_by_user: The labels of the fields that no longer follow their initial formulas.
    """

    medium: Medium

    def __init__(
        self,
        grid: Grid,
        clock: Clock,
        system: System,
        equations: Mapping[str, Equation],
        is_steady: bool,
    ) -> None:
        self.grid = grid
        self.clock = clock
        self.system = system
        self.equations = equations
        self.is_steady = is_steady
        self.set_by_user: set[str] = set()
        self.parts: dict[str, Any] = {}
        unknowns = {n: u for each in equations.values() for n, u in each.unknowns.items()}
        self.values = {
            name: Function(grid.space(unknown.degree), name="temperature" if name == "T" else name)
            for name, unknown in unknowns.items()
        }
        self.symbols = FormulaVariables(grid, self.values, unknowns["T"].degree + 2)
        self.symbols.set_time(clock.time)
        if kind := system.physics.jump_mean:
            for coefficient, is_resisting in system.physics.jumping:
                self.symbols.use_mean(coefficient, kind if is_resisting else "arithmetic")
            if (solid := system.solid) is not None:
                for coefficient in filter(switches_of, [solid.creep, solid.compliance]):
                    is_creep = coefficient is solid.creep
                    self.symbols.use_mean(coefficient, kind if is_creep else "arithmetic")

    def follow_mesh(self) -> None:
        """Call when the vertices have moved."""
        for part in self.parts.values():
            part.follow_mesh()

    def forecast(self, elapsed: Expr, after: Any) -> dict[str, Expr]:
        """Return the unknowns that a step moves later than the part `after`, some time into that step."""
        later = [part for part in self.parts.values() if part.place > after.place]
        fields = {name: field for part in later for name, field in part.fields.items()}
        return {name: field.value + elapsed * field.rate for name, field in fields.items()}


def label_of(name: str) -> str:
    """Return the name of an unknown among a solution's fields, where it must hide no other."""
    if name == "T":
        return "temperature"
    return f"{name} (composition)" if name in OWN_FIELDS else name
