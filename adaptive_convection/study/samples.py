"""One measured solution of a comparison, and its true error against a finer reference."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from firedrake import Function
from scipy.stats import spearmanr

from estimators import Estimate, Residual

from ..mesh.forest.sorting import mixed
from ..mesh.grid import Grid
from ..runtime.arrays import Floats
from ..simulation.run_state import RunState
from .distance import MeshNorm

WORST_SHARE = 0.1  # of the cells, for `overlap`
MOST_RANKED = 100_000  # of a larger mesh, a random sample of about so many cells is ranked


class Subject(NamedTuple):
    """What a report says of the case or the problem that was compared."""

    name: str
    description: str
    truth: str  # what the errors were measured against
    is_steady: bool
    listing: str = ""  # the case file


@dataclass
class Sample:
    """Arrays cover this rank's leaves."""

    indicator: str
    strategy: str
    row: dict[str, float]
    grid: Grid
    temperature: Function  # or the first field of a user's problem
    squares: Floats  # the indicator
    terms: dict[str, float]  # the root of each of its terms
    norm: MeshNorm | None = None  # if there is no exact solution
    residual: float = 0.0  # its residual estimate, likewise
    history: list[dict[str, float]] = field(default_factory=list)  # of a transient run

    @classmethod
    def of_estimate(
        cls,
        indicator: str,
        strategy: str,
        row: dict[str, float],
        grid: Grid,
        shown: Function,
        estimate: Estimate,
    ) -> "Sample":
        parts = estimate.terms.items()
        terms = {name: grid.comm.allreduce(term.dat.data_ro.sum()) ** 0.5 for name, term in parts}
        squares = grid.by_leaf(estimate.cells.dat.data_ro)
        return cls(indicator, strategy, row, grid, shown, squares, terms)

    @classmethod
    def of(cls, state: RunState, row: dict[str, float]) -> "Sample":
        solution = state.solution
        estimate = state.estimate()
        adapt = state.plan.adapt
        grid = solution.grid
        strategy = adapt.strategy if adapt.is_marked else ""
        row = row | {"estimate": estimate.total} | state.assessment.statistics()
        sample = cls.of_estimate(
            adapt.indicator, strategy, row, grid, solution.temperature, estimate
        )
        if state.model.temperature.exact:
            l2_error = state.diagnostics.errors()["l2_error"]
            sample.score(grid.by_leaf(state.diagnostics.errors.by_cell()), l2_error)
            row["gradient_error"] = state.diagnostics.errors.squares()["gradient"] ** 0.5
        else:
            sample.norm = MeshNorm.of(state)
            estimator = Residual(solution.problem, solution.fitting)
            sample.residual = estimator.estimate(
                solution.temperature, solution.time_derivative
            ).total
        return sample

    @property
    def label(self) -> str:
        return f"{self.indicator}, {self.strategy}" if self.strategy else self.indicator

    def measure_against(self, reference: "Sample") -> None:
        assert self.norm is not None
        distance = self.norm.distance(self.temperature, reference.grid, reference.temperature)
        self.score(distance.local, distance.l2)
        self.row |= {"union_error": distance.on_union, "gradient_error": distance.gradient}
        if "goal_value" in self.row:
            self.row["goal_true_error"] = reference.row["goal_reference"] - self.row["goal_value"]
            self.row["effectivity"] = self.row["estimate"] / (
                abs(self.row["goal_true_error"]) or np.nan
            )

    def score(self, local: Floats, l2_error: float) -> None:
        """Take the squared true error of each leaf, and the error in L²."""
        grid, error = self.grid, self.grid.comm.allreduce(local.sum()) ** 0.5
        is_drawn = mixed(grid.forest.keys.astype(np.uint64)) % np.uint64(len(grid)) < MOST_RANKED
        local, squares = (
            np.concatenate(grid.comm.allgather(values[is_drawn]))
            for values in (local, self.squares)
        )
        count = max(int(WORST_SHARE * len(local)), 1)
        worst = [np.argsort(values)[-count:] for values in (local, squares)]
        is_ranked = np.ptp(local) > 0 and np.ptp(squares) > 0
        self.row |= {
            "error": error,
            "l2_error": l2_error,
            "effectivity": self.row["estimate"] / (error or np.nan),
            "rank_correlation": spearmanr(local, squares).statistic if is_ranked else np.nan,
            "overlap": len(np.intersect1d(worst[0], worst[1])) / count,
        }
