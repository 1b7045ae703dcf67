"""One implicit step of the scalars, together with the fields that their rates observe.

A rate that lagged by a step would be of first order, and unstable for a small heat capacity. So the
fields take their step for trial values of the scalars. The observed columns are linearised in those
values, and the scalars' own equations are then solved exactly, until the two agree.
"""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from ...fields.clock import Clock
from ...runtime.arrays import Floats
from ...runtime.errors import SolverError, listed
from ...solvers.newton import converge
from .roots import nearest_root
from .settings import Scalar

NUDGE = 1e-5  # of a scalar's size, to find how the columns answer it
SETTLED = 1e-7  # of a scalar's change in the step
ROUND_OFF = 1e-12  # of its size
STALLED = 1e3  # the multiple of the tolerance that is accepted once nothing improves
MOST_TRIALS = 25

Trial = Callable[[Floats], Floats]  # takes the step with some values, and returns the columns


class Coupling:
    """The equations of one step, s = start + reach × rate(s).

    Attributes:
        values: The result of `solve`.
        columns: What the rates observe with those values.
        defects: What the values lack to meet the equations, beyond what the tolerance explains.
    """

    def __init__(
        self,
        scalars: Mapping[str, Scalar],
        observed: list[str],
        clock: Clock,
        levels: tuple[Floats, Floats],
        noise: float,
    ) -> None:
        """`levels` are the values after the last two steps, and `noise` is a column's relative error."""
        self._scalars = scalars
        self._observed = observed
        self._time = clock.time
        self._noise = noise
        self._present, previous = levels
        newest, middle, oldest = clock.weights()
        self._reach = 1 / newest
        self._start = -(middle * self._present + oldest * previous) / newest
        self._slopes = np.zeros((len(observed), len(scalars)))  # of the columns, by the scalars

    def solve(self, trial: Trial, guess: Floats, felt: list[int]) -> None:
        """The fields answer the `felt` scalars. The last trial is the one that holds."""
        self.values = guess
        self.columns = self._checked(trial(guess))
        self._allowed = 0 * guess
        if felt and self._observed:
            outcome = converge(self._misfits(trial, felt), 1.0, MOST_TRIALS)
            if not outcome.is_met:
                raise SolverError(
                    f"the scalars {listed(self._scalars)} and the columns in their rates did not "
                    f"settle in {MOST_TRIALS} trials of the step"
                )
        else:
            self.values = self._root(self.columns)
        rates = self._rates(self.values, self.columns)
        leeway = abs(self._slopes) @ (STALLED * self._allowed)
        slack = sum(
            abs(self._rates(self.values, self.columns + d) - rates) for d in np.diag(leeway)
        )
        residual = self.values - self._start - self._reach * rates
        self.defects = np.sign(residual) * np.maximum(abs(residual) - self._reach * slack, 0.0)

    def damping(self) -> float:
        """Return the slowest rate at which an error of the values dies away. It is negative if one grows."""
        rates = self._rates(self.values, self.columns)
        slopes = []
        for move in np.diag(NUDGE * self._scales()):
            moved = self._rates(self.values + move, self.columns + self._slopes @ move)
            slopes.append((moved - rates) / move.sum())
        if not np.isfinite(slopes).all():
            return 0.0
        return -np.linalg.eigvals(slopes).real.max()

    def _misfits(self, trial: Trial, felt: list[int]) -> Iterator[float]:
        """Yield how far each trial is from the next, over what is allowed."""
        guess = self.values
        columns = self.columns
        scales = self._scales()
        for index in felt:
            self.values = guess.copy()
            self.values[index] += NUDGE * scales[index]
            self.columns = self._checked(trial(self.values))
            self._slopes[:, index] = (self.columns - columns) / (self.values - guess)[index]

        is_felt = np.isin(np.arange(len(guess)), felt)
        earlier = np.inf
        while True:
            values = self._root(self.columns)
            self._allowed = SETTLED * abs(values - self._present) + ROUND_OFF * scales
            for change in np.diag(self._noise * self.columns):
                self._allowed += abs(self._root(self.columns + change) - values)
            move = np.where(is_felt, values - self.values, 0.0)
            misfit = float(np.max(abs(move) / self._allowed))
            self.values = np.where(is_felt, self.values, values)  # no field needs another trial
            yield 0.0 if earlier / 2 < misfit < STALLED else misfit

            earlier = misfit
            columns = self._checked(trial(values))
            # Broyden's update, in units that make all scalars alike.
            surprise = columns - self.columns - self._slopes @ move
            if np.max(abs(move) / scales) > NUDGE:
                self._slopes += np.outer(surprise, move / scales**2) / np.sum((move / scales) ** 2)
            self.values = values
            self.columns = columns

    def _root(self, columns: Floats) -> Floats:
        """Solve the scalars' equations, with columns that are linear about the present values."""
        about = self.values

        def residual(values: Floats) -> Floats:
            rates = self._rates(values, columns + self._slopes @ (values - about))
            return values - self._start - self._reach * rates

        for name, value in zip(self._scalars, residual(about), strict=True):
            if not np.isfinite(value):
                known = dict(zip(self._scalars, about, strict=True))
                known |= dict(zip(self._observed, columns, strict=True))
                state = listed(f"{key} = {number:.6g}" for key, number in known.items())
                raise SolverError(f"scalar.{name}.rate is not finite where {state}")
        found = nearest_root(residual, about, self._scales())
        if found is None:
            raise SolverError(f"no values of {listed(self._scalars)} fit their rates in this step")
        return found

    def _scales(self) -> Floats:
        """Return the size of each scalar, or for one that starts at zero, its first change."""
        sizes = np.maximum(abs(self.values), abs(self._present))
        changes = np.nan_to_num(abs(self._reach * self._rates(self.values, self.columns)))
        return np.where(sizes > 0, sizes, np.where(changes > 0, changes, 1.0))

    def _rates(self, values: Floats, columns: Floats) -> Floats:
        known = dict(zip(self._observed, columns, strict=True)) | {"t": np.float64(self._time)}
        known |= dict(zip(self._scalars, values, strict=True))
        with np.errstate(all="ignore"):
            return np.array([float(each.rate.at(known)) for each in self._scalars.values()])

    def _checked(self, columns: Floats) -> Floats:
        for name, value in zip(self._observed, columns, strict=True):
            if not np.isfinite(value):
                raise SolverError(f"the column '{name}', which a scalar's rate uses, is not finite")
        return columns
