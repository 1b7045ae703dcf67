"""All checks of one test."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from . import formulas
from .blocks import located_values
from .fields import at_free_points, at_points, by_depth
from .meshes import cell_count, is_rebuilt, uniform_mesh
from .problem import Problem
from .recorded import Recorded
from .replica import Replica
from .rule import SAFETY, SAME_SOLVER, Check, idle_speed, on_other_meshes, on_same_mesh, worst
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
    if (
        cache is None
        or problem.system.prescribed
        or not any(c.kind == "flow" for c in result.checks)
    ):
        return result
    solved = first_solve(problem, cache)
    if "failure" in solved:
        result.failure = solved["failure"]
        return result
    result.our_vrms = solved["vrms"] * scheme.time_unit
    ladder = replicas.ladder()
    for replica in ladder:
        replica.solve()
    result.checks += _against_replicas(solved, *ladder[-2:])
    if result.their_vrms is not None:
        values = np.array([speeds(replica)[0] for replica in ladder])
        allowed = SAME_SOLVER * result.their_vrms + SAFETY * abs(values - values[-1]).max()
        allowed += idle_speed(ladder[-1]) * scheme.time_unit
        difference = abs(result.our_vrms - result.their_vrms)
        result.checks.append(
            worst("our V_rms", "solver", difference, allowed, result.their_vrms, False)
        )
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
    if table := recorded.point_values():
        quantities += at_free_points(table, replica)
    if same is not None:
        quantities += first_step(recorded, same)
        return checks + [on_same_mesh(each, same) for each in quantities]
    return checks + [on_other_meshes(each, replicas.ladder()) for each in quantities]


def _against_replicas(solved: dict[str, Any], half: Replica, fine: Replica) -> list[Check]:
    """Compare our fields with those of the finest replica, by their mean squares over our cells."""
    points = np.array(solved["points"])
    places = [replica.mesh.locate(points) for replica in (half, fine)]
    checks = []
    for name, degree in (("velocity", 2), ("pressure", 1)):
        coarse, best = (
            located_values(degree, getattr(replica, name), *place).reshape(len(points), -1)
            for replica, place in zip((half, fine), places, strict=True)
        )
        scale = _norm(best)
        idle = idle_speed(fine)
        if name == "pressure":
            scale = float(best.std())
            viscosity = fine.material("viscosity", fine.sample).max()
            idle = 1e-6 * viscosity * abs(fine.velocity).max() / np.ptp(points[:, -1])
        allowed = SAME_SOLVER * scale + SAFETY * _norm(coarse - best) + idle
        checks.append(
            worst(f"our {name}", "solver", _norm(solved[name] - best), allowed, scale, False)
        )
    return checks


def _norm(values: np.ndarray) -> float:
    return float(np.sqrt(np.square(values).sum(axis=1).mean()))
