"""Single steps of Picard's or Newton's method for the flow, and what each has achieved."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from estimators.fem import largest

from ...runtime.arrays import Floats
from ...runtime.errors import SolverError
from ...solvers.assembly import entries

Flow: TypeAlias = Any  # a `StokesFlow`, whose own module imports this one

HALVINGS = 5  # of a Newton step
SIMILAR = 0.01  # after a larger change the old factors are not worth trying
MOST_GAIN = 1e8  # a step over its residual, both scaled, above which the matrix counts as singular
# The share of the residual that a linear solve may leave (Dembo et al. 1982): on the way, and in a
# step that may be the last.
FORCING, LAST_FORCING = 1e-2, 1e-3
VISCOSITY_SLACK = (
    30  # the multiple of the tolerance by which the last step may change the viscosity
)
MOST_WAITS = 25  # further steps that wait for that


class NewtonError(Exception):
    """Newton's step is of no use, and has been undone.

    The stress of a yielded layer does not depend on its strain rate, so its matrix is singular or
    nearly so.
    """


class Step(NamedTuple):
    """The norm of the residual before a step, its misfit, and the velocity's relative change."""

    size: float
    misfit: float
    change: float


class Steps:
    """For one iteration towards a `tolerance`, during which the data stay as they are.

    A step of Newton's method changes the velocity by about its error, so the residual is only a
    safeguard there, and counts for less by the factor `slack`.
    """

    def __init__(self, flow: Flow, tolerance: float, slack: float = 1.0) -> None:
        self._slack = slack
        self.flow = flow
        self.tolerance = tolerance
        self._has_newton_matrix = False  # of the step before
        self._waits = 0  # the steps that only the viscosity has asked for

    def take(self, newton: float, last_change: float) -> Step:
        """`newton` weighs the derivative of the viscosity: 0 gives Picard's step, and 1 Newton's.

        Once the residual meets the tolerance, a step only has to show that the velocity has settled.
        The matrix of the step before then serves again.
        """
        flow = self.flow
        velocity = flow.velocity_values.dat.data_ro.copy()
        residual = flow.present_residual()
        is_far = last_change > SIMILAR
        slack = self._slack if newton == 1 else 1.0
        may_end = flow.is_started and self._relative(residual) <= slack * self.tolerance
        is_reused = may_end and newton == 1 and self._has_newton_matrix and not is_far
        if not is_reused:
            flow.assemble(newton)
        self._has_newton_matrix = newton == 1 and not is_reused
        fluidities = flow.fluidities()
        forcing = LAST_FORCING if may_end else FORCING
        # A yielded layer would keep whatever noise the first solve leaves in it.
        correction = flow.correction(residual, is_far, forcing if flow.is_started else 0.0)
        flow.move_to(entries(flow.state) - correction)
        size = flow.solver.norm(residual)
        if self._stays_at_rest(velocity):
            return Step(size, 0.0, 0.0)
        change = self._relative_change(velocity)
        misfit = max(self._relative(residual) / slack, change)
        if misfit <= self.tolerance:
            misfit = max(misfit, self._unsettled(fluidities))
        return Step(size, misfit, change)

    def take_regular(self, last_change: float) -> Step:
        """Take a step by Newton's matrix, or leave the state as it is if that matrix is singular."""
        flow = self.flow
        start = entries(flow.state)
        try:
            step = self.take(1.0, last_change)
        except SolverError:
            raise NewtonError from None
        # A singular system may also be solved, with an arbitrary part in its null space.
        if not flow.solver.length(entries(flow.state) - start) <= MOST_GAIN * step.size:
            flow.move_to(start)
            raise NewtonError
        return step

    def correction(self, residual: Floats) -> Floats:
        """Return about what the present matrix would subtract from the state."""
        return self.flow.correction(residual, forcing=FORCING)

    def shortened(self, start: Floats) -> Iterator[Floats]:
        """Yield the residual after the step from `start` to the present state, then after half, ..."""
        flow = self.flow
        step = entries(flow.state) - start
        for halvings in range(HALVINGS + 1):
            if halvings:
                flow.move_to(start + step / 2**halvings)
            yield flow.present_residual()

    def _relative(self, residual: Floats) -> float:
        flow = self.flow
        return flow.solver.relative(flow.solver.norm(residual), entries(flow.state) * flow.is_free)

    def _unsettled(self, earlier: Floats) -> float:
        """Return a misfit for the viscosity's relative change, in which all cells count alike.

        A stiff region hardly shows in the velocity or the residual, however wrong its own flow is.
        """
        with np.errstate(all="ignore"):
            changes = np.nan_to_num(np.log(self.flow.fluidities() / earlier), posinf=0, neginf=0)
        squares = self.flow.grid.comm.allreduce(changes @ changes)
        misfit = float(np.sqrt(squares / len(self.flow.grid))) / VISCOSITY_SLACK
        self._waits += misfit > self.tolerance
        if self._waits <= MOST_WAITS:
            return misfit
        warnings.warn(
            "the flow has converged as a whole, but the viscosity has not settled where the rock is "
            "slow, so results there may be wrong. Narrow the viscosity's range with min and max",
            stacklevel=1,
        )
        return 0.0

    def _stays_at_rest(self, earlier: Floats) -> bool:
        """A rock that holds its stress at rest has no velocity that changes could be relative to."""
        flow = self.flow
        if flow.problem.idle_speed is None:
            return False
        speeds = np.maximum(abs(earlier), abs(flow.velocity_values.dat.data_ro))
        return largest(flow.grid.mesh, speeds) < flow.problem.idle_speed()

    def _relative_change(self, earlier: Floats) -> float:
        values = self.flow.velocity_values.dat.data_ro
        move = values - earlier
        squares = np.array([np.vdot(move, move), np.vdot(values, values)])
        change, size = self.flow.grid.comm.allreduce(squares)
        return float(np.sqrt(change / size)) if size else 0.0
