"""Error bars on the statistics, from a companion that is finer in space and one in time.

Both run through the whole history, so they see how earlier errors have grown or died away.
"""

import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr

from ..diagnostics.column_names import BAR_SUFFIXES
from ..diagnostics.walls import shape_error
from ..fields.evolving import Arrays, under
from ..formulas.coefficients import Coefficient
from ..mesh.grid import Grid
from ..model.claims import why_no_degree_helps
from ..model.discrete_model import DiscreteModel
from ..model.resolved import ResolvedModel
from ..runtime.errors import RunError
from .companion import Companion, raised

# A bar is this multiple of the mean of a part and its recent peak. The first holds for one degree
# more. The second multiplies what halved cells would leave of an error of first order.
DEGREE_FACTOR = 1.5
HALVING_FACTOR = 1.0
TIME_FACTOR = 0.75
FADING = 0.9  # of the recent peak, in each step; an error that passes through zero proves nothing
# Further from the companion than this share of its spread, a field's errors are no longer small.
FARTHEST_TEMPERATURE = 0.25
FARTHEST_COMPOSITION = 0.5
RECOVERED = 0.4  # the share of that distance below which the bars come back


class ErrorBars:
    """The bars of a run. `remark` says why there are none at present, and `parts` has their two shares."""

    def __init__(self, model: ResolvedModel, order: int) -> None:
        self._model = model
        self._is_steady = model.time.steady
        self._gain = 2**order / (2**order - 1)
        is_finer = bool(why_no_degree_helps(model))
        width = 2 ** (1 / model.system.domain.dimension)
        self._factors = HALVING_FACTOR / (width - 1) if is_finer else DEGREE_FACTOR, TIME_FACTOR
        self._companions = {
            "space": Companion(
                model if is_finer else raised(model), 1, order, is_finer, model.estimator.accuracy
            )
        }
        if not self._is_steady:
            self._companions["time"] = Companion(model, 2, order)
        self.parts: dict[str, list[float]] = {}
        self.remark = self._loss = ""  # the second lasts for the rest of the run
        self._peaks: dict[str, list[float]] = {}
        self._cells = 0
        self._is_astray = False
        self._shape: tuple[Grid | None, float] = None, 0.0

    def start(self, solution: DiscreteModel) -> None:
        for companion in self._running():
            with self._guarded():
                companion.start(solution.grid)

    def advance(self, step: float, end: float) -> None:
        for companion in self._running():
            with self._guarded():
                companion.advance(step, end)

    def move_to(self, grid: Grid) -> None:
        for companion in self._running():
            with self._guarded():
                companion.move_to(grid)

    def follow_new_physics(self) -> None:
        for companion in self._running():
            with self._guarded():
                companion.solution.follow_new_physics()

    def set(self, name: str, expression: Expr, source: Coefficient | None, mesh: Any) -> None:
        """The companions can follow new values only if those do not come from the run's fields."""
        if source is not None and source.follows_run:  # it has the run's own scalars in it
            self._loss = f"'{name}' was set to values whose error is not known"
        is_shared = not extract_coefficients(expression)
        is_shared &= all(companion.solution.mesh is mesh for companion in self._running())
        is_guess = self._is_steady and name == "temperature" and self._model.temperature.is_solved
        if not (is_guess or (not self._is_steady and (source or is_shared))):
            self._loss = f"'{name}' was set to values whose error is not known"
        for companion in self._running():
            with self._guarded():
                solution = companion.solution
                solution.set(name, solution.symbols(source) if source else expression, source)

    def columns(
        self,
        solution: DiscreteModel,
        row: Mapping[str, float],
        measured: Mapping[str, list[str]],
        doubt: str,
    ) -> dict[str, float]:
        """Call once for each step or cycle. `measured` has the columns of each measure."""
        names = self._model.barred_columns
        names += [column for columns in measured.values() for column in columns]
        others = self._others(solution, [name for name in measured if measured[name]])
        self.remark = self._loss or self.remark or doubt
        if self.remark:
            self.parts = {}
            if not self._is_steady:
                warnings.warn(f"there are no error bars while {self.remark}", stacklevel=1)
            return {f"{name}_{end}": math.nan for name in names for end in BAR_SUFFIXES}

        model = self._model
        columns = dict[str, float]()
        fading = FADING
        self._cells = self._cells or len(solution.grid)
        if self._is_steady:  # as fast as an error can fall
            rate = 2 * (model.temperature.degree + 1) / solution.grid.domain.dimension
            fading = min(self._cells / len(solution.grid), 1) ** rate
            self._cells = len(solution.grid)
        if self._shape[0] is not solution.grid:
            self._shape = solution.grid, shape_error(solution)
        unseen = model.solver.nonlinear_tolerance + self._shape[1]
        for name in names:
            value = row[name]
            errors = (
                others["space"][name] - value,
                self._gain * (others.get("time", row)[name] - value),
            )
            peaks = zip(errors, self._peaks.get(name, (0.0, 0.0)), strict=True)
            self._peaks[name] = [
                max(fading * peak, abs(error)) for error, peak in peaks
            ]  # never NaN
            parts = zip(self._factors, errors, self._peaks[name], strict=True)
            self.parts[name] = [factor * (abs(error) + peak) / 2 for factor, error, peak in parts]
            self.parts[name][0] += unseen * abs(value)
            # All solutions find a region's edge alike, so their differences do not show its error.
            self.parts[name][0] += max(
                companion.integration_error(name) for companion in self._companions.values()
            )
            numbers = value + sum(errors), sum(self.parts[name]), *errors
            columns |= {
                f"{name}_{end}": number for end, number in zip(BAR_SUFFIXES, numbers, strict=True)
            }
        return columns

    def save(self) -> tuple[dict[str, Any], Arrays]:
        numbers: dict[str, Any] = {"remark": self.remark, "loss": self._loss, "parts": self.parts}
        numbers |= {"peaks": self._peaks, "cells": self._cells, "is_astray": self._is_astray}
        arrays: Arrays = {}
        for name, companion in zip(self._companions, self._running(), strict=False):
            numbers[name], own = companion.save()
            arrays |= {f"bars/{name}/{key}": array for key, array in own.items()}
        return numbers, arrays

    def load(self, numbers: dict[str, Any], arrays: Arrays, grid: Grid) -> None:
        self.remark, self._loss, self.parts = numbers["remark"], numbers["loss"], numbers["parts"]
        self._peaks, self._cells, self._is_astray = (
            numbers[n] for n in ("peaks", "cells", "is_astray")
        )
        for name, companion in zip(self._companions, self._running(), strict=False):
            companion.load(numbers[name], under(f"bars/{name}", arrays), grid)

    def _running(self) -> Iterator[Companion]:
        """Yield the companions that go through time. A steady one is solved when it is asked."""
        for companion in self._companions.values():
            if not (self._is_steady or self._loss):
                yield companion

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """The run goes on without bars if a companion fails."""
        try:
            yield
        except RunError as error:
            self._loss = f"the more accurate solution behind them has failed: {error}"

    def _others(self, solution: DiscreteModel, measures: list[str]) -> dict[str, dict[str, float]]:
        """Return the statistics of each companion, or none and a remark."""
        self.remark = ""
        farthest = (0.0, "")
        if self._is_steady and not self._loss:
            try:
                self._companions["space"].solve_near(solution)
            except RunError as error:
                self._companions["space"].is_started = False
                self.remark = f"the finer solution behind them fails on this mesh: {error}"
        if self._loss or self.remark:
            return {}
        for kind, companion in self._companions.items():
            for name, distance in companion.distances(solution).items():
                limit = FARTHEST_TEMPERATURE if name == "the temperature" else FARTHEST_COMPOSITION
                cause = "a finer solution" if kind == "space" else "halving the steps"
                farthest = max(
                    farthest,
                    (distance / limit, f"{cause} changes {name} by over {limit:.0%} of its spread"),
                )
        self._is_astray = farthest[0] > (
            RECOVERED if self._is_astray and not self._is_steady else 1
        )
        if self._is_astray:
            self.remark = f"the run is chaotic or far from resolved: {farthest[1]}"
            return {}
        return {kind: each.statistics(measures) for kind, each in self._companions.items()}
