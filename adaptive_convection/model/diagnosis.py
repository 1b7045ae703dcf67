"""After a failure, find a coefficient that is not finite, the place, and the values it was given.

The coefficients' own UFL is evaluated in NumPy, so nothing has to be compiled.
"""

from collections.abc import Iterator, Set
from dataclasses import dataclass, field, replace

import numpy as np
import ufl
from mpi4py import MPI
from ufl.core.expr import Expr

from estimators.fem import Parameter, Pointwise

from ..formulas.coefficients import Coefficient
from ..formulas.functions import as_ufl
from ..formulas.names import coefficients_in
from ..formulas.operations import shielded
from ..formulas.vocabulary import POSITION
from ..physics.checks import POSITIVE
from ..runtime.arrays import Floats
from ..runtime.errors import listed
from .discrete_model import DiscreteModel
from .trial_points import Batch, TrialPoints

TABLES = ("surface", "temperature", "composition", "physics", "velocity", "equation", "estimator")
EXTRA_DEGREE = 10  # added to twice the fields' degree, it covers the quadrature rules in use
# These are also evaluated at nodes or on facets. For the others, only the inside matters.
ON_EDGES = (
    *POSITIVE,
    "physics.rheology",
    "velocity.boundary",
    "velocity.prescribed",
    "velocity.region",
    "surface.topography",
)


@dataclass(frozen=True, eq=False)
class Suspect:
    """One coefficient on the present mesh."""

    key: str
    value: Expr
    variables: Set[str]
    sides: list[int] | None = None  # where it holds, if that is not inside the domain
    region: Expr | float = 1.0  # it holds where this is above a half
    parts: list["Suspect"] = field(default_factory=list)  # those that it is made of

    @property
    def holds_on_edges(self) -> bool:
        is_source = self.key.startswith("composition.") and self.key.endswith(".source")
        return is_source or self.key.startswith(ON_EDGES)


def explained(failure: Exception | str, solution: DiscreteModel) -> str:
    """Return the message of a failure, after the coefficient that is behind it if one is."""
    cause = faulty_coefficient(solution)
    return f"{cause}; so {failure}" if cause else str(failure)


def faulty_coefficient(solution: DiscreteModel) -> str:
    """Return a sentence on a coefficient that is not finite or wrongly not positive, or else "".

    It looks at the present fields, at the time of `solution.symbols`. A point at which a
    coefficient is given a value that is not finite does not count against it. All ranks must call
    this, and all get the same text.
    """
    return _Search(solution).finding()


class _Search:
    def __init__(self, solution: DiscreteModel) -> None:
        self._solution = solution
        self._model = model = solution.model
        self._variables = solution.variables()
        self._axes = "xyz"[: solution.grid.domain.dimension]
        degree = max(model.temperature.degree, model.flow_degree, model.composition.degree)
        self._points = TrialPoints(solution.mesh, 2 * degree + EXTRA_DEGREE)
        self._reference_normal = Parameter(np.ones(len(self._axes)))

    def finding(self) -> str:
        suspects = [*self._coefficients(), *self._tractions()]
        # A fault on an edge alone may be harmless, so any fault inside the cells comes first.
        trials = [(each, False) for each in suspects]
        trials += [(each, True) for each in suspects if each.holds_on_edges]
        for suspect, has_edges in trials:
            if fault := self._fault(suspect, has_edges):
                causes = (self._fault(part, has_edges) for part in suspect.parts)
                return next(filter(None, causes), fault)
        return ""

    def _coefficients(self) -> Iterator[Suspect]:
        model = self._model
        found = {
            key: self._suspect(key, coefficient)
            for key, coefficient in coefficients_in({name: getattr(model, name) for name in TABLES})
            if self._is_in_use(key) and coefficient.variables <= self._variables.keys()
            if coefficient.number is None
        }
        # A rheology's limits may make up for a law that overflows, so the whole is judged first.
        laws = [found.pop(key) for key in list(found) if key.startswith("physics.rheology.")]
        if "physics.viscosity" in found:
            found["physics.viscosity"] = replace(found["physics.viscosity"], parts=laws)
        yield from found.values()

    def _is_in_use(self, key: str) -> bool:
        if key.endswith(".initial") or key == "surface.topography":
            return self._solution.clock.index == 0
        is_only_measured = key.endswith(".exact") or key.startswith("velocity.exact")
        return not (is_only_measured or key == "estimator.functional")

    def _suspect(self, key: str, coefficient: Coefficient) -> Suspect:
        symbols = self._solution.symbols
        region = 1.0
        for name, each in self._model.velocity.region.items():
            if key.startswith(f"velocity.region.{name}.") and coefficient is not each.where:
                region = symbols(each.where)
        value = symbols(coefficient, **self._variables)
        return Suspect(key, value, coefficient.variables, self._sides(key, coefficient), region)

    def _sides(self, key: str, coefficient: Coefficient) -> list[int] | None:
        system = self._model.system
        boundaries = system.boundaries
        if key == "surface.topography":
            return list(boundaries.free_surfaces)
        if key.startswith("composition.") and key.endswith(".inflow"):
            return list(system.open_sides)
        if key.startswith(("temperature.boundary", "temperature.flux", "temperature.inflow")):
            conditions: dict = boundaries.temperatures | boundaries.fluxes | boundaries.inflows
        elif key.startswith(("velocity.boundary", "velocity.traction")):
            conditions = boundaries.walls
        else:
            return None
        return [
            side
            for side, condition in conditions.items()
            if any(each is coefficient for _, each in coefficients_in(condition))
        ]

    def _tractions(self) -> Iterator[Suspect]:
        """Yield the tractions that are methods of a user's condition."""
        solution = self._solution
        normal = ufl.JacobianInverse(solution.mesh).T * self._reference_normal
        known = self._variables | {
            "u": solution.flow.velocity,
            "normal": normal / ufl.sqrt(ufl.dot(normal, normal)),
        }
        for side, wall in self._model.system.boundaries.walls.items():
            if wall.traction is None:
                continue
            traction = shielded(as_ufl(wall.traction(*(known[name] for name in wall.arguments))))
            variables = {*wall.arguments} - {"u", "normal"}
            if "u" in wall.arguments:
                variables |= {f"u{axis}" for axis in self._axes}
            key = f"the traction of velocity.boundary.{solution.grid.domain.name_of(side)}"
            for component in traction:
                yield Suspect(key, component, variables, [side])

    def _fault(self, suspect: Suspect, has_edges: bool) -> str:
        """Return what the first rank that finds a fault says of it."""
        if suspect.sides is None:
            batches = self._points.in_cells(has_edges)
        else:
            batches = self._points.on_sides(suspect.sides, has_edges)
        names = [*self._axes, *sorted(suspect.variables - {*POSITION}, key=str.lower)]
        expressions = [suspect.value, suspect.region, *(self._variables[name] for name in names)]
        evaluate = Pointwise(self._solution.mesh, expressions)
        evaluate.update()
        # A viscosity such as y may rightly vanish on a wall.
        must_be_positive = suspect.key in POSITIVE and not has_edges
        found = self._first_wrong(evaluate, batches, must_be_positive)

        comm = self._solution.grid.comm
        first = comm.allreduce(comm.size if found is None else comm.rank, MPI.MIN)
        if first == comm.size:
            return ""
        value, _, *inputs = comm.bcast(found, first)
        return self._sentence(suspect.key, value, dict(zip(names, inputs, strict=True)))

    def _first_wrong(
        self, evaluate: Pointwise, batches: list[Batch], must_be_positive: bool
    ) -> Floats | None:
        """Return all that is evaluated at the first of this rank's points that has a fault."""
        for batch in batches:
            if batch.normal is not None:
                self._reference_normal.dat.data[:] = batch.normal
            try:
                table = evaluate(batch.cells, batch.points)
            except NotImplementedError:  # a user's UFL may hold what only a kernel can evaluate
                return None
            is_wrong = ~np.isfinite(table[0])
            if must_be_positive:
                is_wrong |= table[0] <= 0
            is_wrong &= (table[1] > 0.5) & np.isfinite(table[2:]).all(axis=0)
            if is_wrong.any():
                return table[:, is_wrong][:, 0]
        return None

    def _sentence(self, key: str, value: float, inputs: dict[str, float]) -> str:
        if key == "physics.viscosity" and self._model.physics.rheology is not None:
            key = "the viscosity of physics.rheology"
        fault = f"not positive ({value:.3g})" if np.isfinite(value) else "not finite"
        place = [f"{axis} = {inputs[axis]:.6g}" for axis in self._axes]
        place.append(f"t = {float(self._solution.symbols.time):.6g}")
        given = [f"{name} = {each:.6g}" for name, each in inputs.items() if name not in POSITION]
        sentence = f"{key} is {fault} at {', '.join(place)}"
        return f"{sentence}, where {listed(given)}" if given else sentence
