"""The free surfaces on one mesh."""

from collections.abc import Mapping
from typing import Any, Self

from ...fields.clock import Clock
from ...fields.evolving import Evolving
from ...mesh.transfer import Transfer
from ...runtime.arrays import Floats
from ...runtime.timing import phase
from ..part import Part, Turn
from ..site import Site, Watched
from .height import SurfaceHeight


class SurfacePart(Part):
    """The height of the surfaces. It shapes the mesh, so it moves before any field."""

    turn = Turn.SURFACE

    def __init__(self, equation: Any, site: Site) -> None:
        super().__init__(equation, site)
        self.height = SurfaceHeight(site.system, site.symbols, equation.settings)

    def start(self) -> None:
        self.height.start()
        self.site.follow_mesh()

    def go_halfway(self, clock: Clock, start: float) -> None:
        """Bring the mesh to the middle of the step. A first step needs its mean flow for that."""
        site = self.site
        if not clock.is_past_first_step:
            site.parts["flow"].solve_mean(clock, start)
            self.height.measure_rate(site.medium.flow.velocity)
        with phase("remeshing"):
            self.height.begin_step(clock)
            if "composition" in site.parts:
                site.parts["composition"].prepare_move()
            if site.parts.keys() & {
                "composition",
                "stress",
                "melt",
            }:  # no other part works on that mesh
                self.height.go_halfway()
                site.follow_mesh()

    @phase("remeshing")
    def advance(self, clock: Clock, start: float) -> None:
        self.height.arrive(clock)
        self.site.follow_mesh()

    @phase("remeshing")
    def end_step(self, clock: Clock, start: float) -> None:
        self.height.measure_rate(self.site.medium.flow.velocity)
        self.height.end_step()

    def states(self) -> Mapping[str, Evolving]:
        return {"surface": self.height}

    def follow_states(self) -> None:
        self.site.follow_mesh()

    def receive(self, old: Self, transfer: Transfer) -> None:
        if self.site.is_steady:
            self.height.start()
        else:
            self.height.receive(old.height, transfer)
        self.site.follow_mesh()

    def watched(self) -> dict[str, Watched]:
        return {"the surface": Watched(self.height.functions()["height"], "surface")}

    def roughness(self) -> dict[str, Floats]:
        return {"surface": self.height.roughness(self.site.medium.flow.velocity)}

    def statistics(self) -> dict[str, float]:
        return self.height.statistics()
