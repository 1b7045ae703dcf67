"""The compositions on one mesh."""

from collections.abc import Mapping
from typing import Any, Self

from ufl.core.expr import Expr

from ...fields.clock import Clock
from ...fields.evolving import Evolving
from ...formulas.coefficients import Coefficient
from ...mesh.transfer import Transfer
from ...runtime.timing import phase
from ..part import Part, Turn
from ..site import Site, Watched
from .base import CarriedField
from .ensemble import Ensemble
from .splitting import SplitSources


class CompositionPart(Part):
    """All compositions, which move together between two halves of their sources."""

    turn = Turn.COMPOSITION
    fields: dict[str, CarriedField]

    def __init__(self, equation: Any, site: Site) -> None:
        super().__init__(equation, site)
        settings = equation.settings
        kind = equation.method.load()
        self.fields = {
            name: kind(site.values[name], site.medium, data, settings, equation.tracers)
            for name, data in settings.fields.items()
        }
        self.ensemble = Ensemble(self.fields.values())
        self.sources = SplitSources(self.fields, self.ensemble, site.medium, self._variables)

    @phase("composition")
    def start(self) -> None:
        super().start()
        self.ensemble.limit()

    def set(self, name: str, expression: Expr, source: Coefficient | None) -> None:
        super().set(name, expression, source)
        self.ensemble.limit()

    def restart(self) -> None:
        """A composition keeps no earlier values."""

    def prepare_move(self) -> None:
        """Call before a step moves the mesh."""
        self.ensemble.prepare_move()

    def follow_mesh(self) -> None:
        super().follow_mesh()
        self.ensemble.follow_mesh()

    def begin_step(self, clock: Clock, start: float) -> None:
        self.sources.begin_step(clock, start)

    @phase("composition")
    def go_halfway(self, clock: Clock, start: float) -> None:
        """The whole transport takes place on the mesh of the step's middle."""
        self.ensemble.advance(clock)

    def advance(self, clock: Clock, start: float) -> None:
        self.sources.end_step(clock, start)

    def states(self) -> Mapping[str, Evolving]:
        return {f"composition/{name}": field for name, field in self.fields.items()}

    def receive(self, old: Self, transfer: Transfer) -> None:
        super().receive(old, transfer)
        self.ensemble.limit()

    def watched(self) -> dict[str, Watched]:
        return {
            f"the composition '{name}'": Watched(field.value, "composition", is_carried=True)
            for name, field in self.fields.items()
        }

    def statistics(self) -> dict[str, float]:
        row: dict[str, float] = {}
        for name, field in self.fields.items():
            values = field.statistics()
            if not row:
                row |= {f"composition_{key}": value for key, value in values.items()}
            if len(self.fields) > 1:
                row |= {f"composition_{name}_{key}": value for key, value in values.items()}
        return row

    def _variables(self, elapsed: Expr) -> dict[str, Expr]:
        """Return the flow and the other fields, as the sources see them some time into a step."""
        site = self.site
        return site.forecast(elapsed, after=self) | site.parts["flow"].predicted().variables()
