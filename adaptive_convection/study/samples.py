"""One measured solution of a comparison, and its true error against a finer reference."""

from dataclasses import dataclass, field

import numpy as np
import ufl
from firedrake import Function
from scipy.stats import spearmanr

from estimators import CellIntegrals
from estimators.norms import norm_terms

from ..mesh.forest import Floats
from ..mesh.grid import Grid
from ..mesh.transfer import Transfer
from ..state import State

WORST_SHARE = 0.1  # of the cells, for `overlap`


@dataclass
class Sample:
    """Arrays cover all leaves, and are the same on every rank."""

    indicator: str
    strategy: str
    row: dict[str, float]
    grid: Grid
    temperature: Function
    squares: Floats  # the indicator
    terms: dict[str, float]  # the root of each of its terms
    norm: dict[str, Floats] = field(default_factory=dict)  # what `measure_against` needs
    history: list[dict[str, float]] = field(default_factory=list)  # of a transient run

    @classmethod
    def of(cls, state: State, row: dict[str, float]) -> "Sample":
        model, estimate, adapt = state.model, state.estimate(), state.setup.adapt
        grid, comm = model.grid, state.comm
        terms = {
            n: comm.allreduce(term.dat.data_ro.sum()) ** 0.5 for n, term in estimate.terms.items()
        }
        strategy = "" if adapt.indicator in ("uniform", "none") else adapt.strategy
        squares = grid.gather_cells(estimate.cells.dat.data_ro)
        row = row | {"estimate": estimate.total} | state.indicator.statistics()
        sample = cls(adapt.indicator, strategy, row, grid, model.temperature, squares, terms)
        if state.setup.case.temperature.exact:
            l2_error = state.diagnostics.errors()["l2_error"]
            sample._score(grid.gather_cells(state.diagnostics.local_errors()), l2_error)
        else:
            sample.norm = _norm_parts(state)
        return sample

    @property
    def label(self) -> str:
        return f"{self.indicator}, {self.strategy}" if self.strategy else self.indicator

    def measure_against(self, reference: "Sample") -> None:
        """Integrate the difference on the union of both meshes, with each cell's mean weights.

        The true solution has no jumps, so those of the error are this solution's own.
        """
        forest = self.grid.forest
        union = self.grid.with_forest(forest.union(reference.grid.forest))
        own, finer = (
            Transfer(sample.grid, union)(sample.temperature) for sample in (self, reference)
        )
        error, degree = own - finer, int(np.max(own.ufl_element().degree()))
        terms = {
            "gradient": [(ufl.dot(ufl.grad(error), ufl.grad(error)), ufl.dx)],
            "reaction": [(error**2, ufl.dx)],
        }
        parents = forest.containing(union.forest.keys)
        cells = {
            name: np.bincount(parents, union.gather_cells(values))
            for name, values in CellIntegrals(union.mesh, terms, 2 * degree)().items()
        }
        local = self.norm["jump"] + sum(self.norm[name] * cells[name] for name in terms)
        self._score(local, cells["reaction"].sum() ** 0.5)
        if "goal_value" in self.row:
            self.row["goal_true_error"] = reference.row["goal_reference"] - self.row["goal_value"]
            self.row["effectivity"] = self.row["estimate"] / (
                abs(self.row["goal_true_error"]) or np.nan
            )

    def _score(self, local: Floats, l2_error: float) -> None:
        error, count = local.sum() ** 0.5, max(int(WORST_SHARE * len(local)), 1)
        worst = [np.argsort(values)[-count:] for values in (local, self.squares)]
        is_ranked = np.ptp(local) > 0 and np.ptp(self.squares) > 0
        self.row |= {
            "error": error,
            "l2_error": l2_error,
            "effectivity": self.row["estimate"] / (error or np.nan),
            "rank_correlation": spearmanr(local, self.squares).statistic if is_ranked else np.nan,
            "overlap": len(np.intersect1d(worst[0], worst[1])) / count,
        }


def _norm_parts(state: State) -> dict[str, Floats]:
    model, fitted = state.model, state.diagnostics.fitted
    fitted.update()
    problem, temperature = model.problem, model.temperature
    jumps = norm_terms(fitted, temperature, problem.penalty_for(temperature), boundary_values=True)[
        "jump"
    ]
    is_broken = state.indicator.name == "equilibrated"  # whose norm has no jumps and no weight
    cells = CellIntegrals(model.grid.mesh, {"jump": jumps}, 2 * model.energy.degree + 4)()
    samples = fitted.samples
    weight = 1.0 if is_broken else samples["weight"]
    cells["jump"] *= not is_broken
    cells["gradient"] = (weight * samples["diffusivity"]).mean(axis=1)
    cells["reaction"] = (
        (weight * samples["reaction" if is_broken else "coercivity"]).mean(axis=1).clip(0)
    )
    return {name: model.grid.gather_cells(values) for name, values in cells.items()}
