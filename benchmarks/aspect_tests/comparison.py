"""All checks of one test."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from adaptive_convection.runtime.arrays import Floats

from . import formulas
from .blocks import located_values
from .fields import at_free_points, at_points, by_depth
from .meshes import cell_count, is_rebuilt, uniform_mesh
from .problem import Problem
from .recorded import Recorded
from .replica import Replica
from .rule import (
    SAME_FLOW,
    SAME_SOLVER,
    Check,
    idle_speed,
    on_other_meshes,
    on_same_mesh,
    pressure_scale,
    worst,
)
from .scheme import Scheme
from .solver import first_solve
from .statistics import first_step, speeds, statistics

# The most cells of a replica, by the dimension.
LARGEST_SAME = {2: 16_384, 3: 1_000}
LARGEST_FINE = {2: 3_500, 3: 800}


@dataclass
class Result:
    checks: list[Check] = field(default_factory=list)
    their_vrms: float | None = None
    our_vrms: float | None = None
    failure: str = ""  # of our solver


def compare(problem: Problem, checkout: Path, cache: Path | None) -> Result:
    """Without a `cache` for its results, our solver is not run."""
    scheme = Scheme(problem.path, checkout)
    recorded = Recorded(problem.path.with_suffix(""))
    replicas = _Replicas(problem, scheme, recorded)
    result = Result(_against_aspect(recorded, replicas))
    if found := recorded.numbers(r"RMS velocity \([^)]*\)$", "RMS, max velocity", 3):
        result.their_vrms = float(found.values[0])
    has_flow = any(check.kind == "flow" for check in result.checks)
    if cache is not None and has_flow and not problem.system.prescribed:
        _add_our_solver(result, first_solve(problem, cache), replicas.ladder())
    return result


class _Replicas:
    """The replicas of one test by their level, each after as many iterations as ASPECT took."""

    def __init__(self, problem: Problem, scheme: Scheme, recorded: Recorded) -> None:
        self._problem = problem
        self._scheme = scheme
        self._iterations = None if "Newton" in scheme.solver else recorded.iterations
        self._known: dict[int, Replica] = {}
        self._levels = recorded.levels
        self._cells = recorded.cells
        if self._cells is None and not scheme.adaptations:
            self._cells = self._count(scheme.level)

    def same(self) -> Replica | None:
        """Return the one with ASPECT's very mesh and elements, if we can build it."""
        scheme = self._scheme
        level = scheme.level if self._levels is None else self._levels - 1
        is_uniform = self._count(level) == self._cells
        is_small = self._count(level) <= LARGEST_SAME[self._problem.domain.dimension]
        is_known = is_rebuilt(self._problem, scheme) and scheme.has_usual_elements
        return self._at(level) if is_uniform and is_small and is_known else None

    def ladder(self) -> list[Replica]:
        """Return the two finest that we can afford, after one of ASPECT's if that is coarser."""
        largest = LARGEST_FINE[self._problem.domain.dimension]
        finest = max(level for level in range(-8, 8) if self._count(level) <= largest)
        coarsest = self._scheme.level - bool(self._scheme.adaptations)  # which also join cells
        levels = {min(coarsest, finest - 1), finest - 1, finest}
        return [self._at(level) for level in sorted(levels)]

    def _count(self, level: int) -> int:
        return cell_count(self._problem, self._scheme, level)

    def _at(self, level: int) -> Replica:
        if level not in self._known:
            mesh = uniform_mesh(self._problem, self._scheme, level)
            self._known[level] = Replica(self._problem, self._scheme, mesh)
            self._known[level].solve(self._iterations)
        return self._known[level]


def _against_aspect(recorded: Recorded, replicas: _Replicas) -> list[Check]:
    if recorded.is_empty:
        return []
    same = replicas.same()
    replica = same or replicas.ladder()[-1]
    solutions = recorded.solutions(replica.mesh.dimension)
    quantities = [*statistics(recorded, replica), *by_depth(recorded.depth_averages(), replica)]
    checks = list(formulas.reference_values(recorded, replica))
    for table in solutions:
        checks += formulas.material_at_points(table, replica)
        if table.is_first:
            quantities += at_points(table, replica)
        if table.is_first and same is None:
            checks += formulas.initial_at_vertices(table, replica)
    if free := recorded.point_values():
        quantities += at_free_points(free, replica)
    if same is not None:
        quantities += first_step(recorded, same)
        return checks + [on_same_mesh(each, same) for each in quantities]
    return checks + [on_other_meshes(each, replicas.ladder()) for each in quantities]


def _add_our_solver(result: Result, solved: dict[str, Any], ladder: list[Replica]) -> None:
    if "failure" in solved:
        result.failure = solved["failure"]
        return
    for replica in ladder:  # our solver iterates to the end, whatever ASPECT did
        replica.solve()
    half, fine = ladder[-2:]
    result.checks += [_our_field(name, solved, half, fine) for name in ("velocity", "pressure")]
    time_unit = fine.scheme.time_unit
    result.our_vrms = solved["vrms"] * time_unit
    if (theirs := result.their_vrms) is not None:
        values = np.array([speeds(replica)[0] for replica in ladder])
        allowance = SAME_SOLVER * theirs + idle_speed(fine) * time_unit
        change = abs(values - values[-1]).max()
        difference = abs(solved["vrms"] * time_unit - theirs)
        result.checks.append(worst("our V_rms", "solver", difference, allowance, theirs, change))


def _our_field(name: str, solved: dict[str, Any], half: Replica, fine: Replica) -> Check:
    """Compare a field with that of the finest replica, by the mean square over our cells."""
    points = np.array(solved["points"])
    degree = 2 if name == "velocity" else 1
    coarse, best = (
        located_values(degree, getattr(each, name), *each.mesh.locate(points))
        for each in (half, fine)
    )
    if name == "velocity":
        scale = _norm(best)
        allowance = SAME_SOLVER * scale + idle_speed(fine)
    else:
        scale = pressure_scale(best, fine)
        allowance = SAME_FLOW * scale
    difference = _norm(np.reshape(solved[name], best.shape) - best)
    return worst(f"our {name}", "solver", difference, allowance, scale, _norm(coarse - best))


def _norm(values: Floats) -> float:
    return float(np.sqrt(np.square(values).sum() / len(values)))
