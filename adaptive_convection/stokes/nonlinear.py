"""The iteration for a viscosity that depends on the flow or the pressure."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from ..errors import SolverError
from ..mesh.forest import Floats
from ..solvers.assembly import entries

if TYPE_CHECKING:
    from .base import StokesFlow

MOST_ITERATIONS = 500
NEWTON_FROM = 0.01  # Picard's iteration first runs until the velocity changes by less than this
ROUGH = 1e-4  # or, for a tolerance from this one up, until it meets that
PICARD_AT_MOST = 20  # steps in a row
PATIENCE = 12  # the failed Newton steps after which Picard's iteration goes on where it left off
HALVINGS = 5  # of a Newton step
SIMILAR = 0.01  # after a larger change the old factors are not worth trying


def iterate(flow: StokesFlow, is_close: bool) -> None:
    """Iterate until both the relative residual and the velocity's change meet the tolerance."""
    tolerance, most = flow.limits.tolerance, flow.limits.iterations or MOST_ITERATIONS
    least = np.inf
    for misfit in islice(_misfits(flow, is_close), most):
        if misfit <= tolerance:
            flow.follow_state()
            return
        least = min(least, misfit)
    raise SolverError(
        f"the nonlinear Stokes iteration did not converge in {most} steps: its residual came down "
        f"to {least:.1e}, and solver.nonlinear_tolerance is {tolerance:.0e}. Raise that or "
        "solver.nonlinear_iterations, or narrow the viscosity's range with min and max"
    )


def _misfits(flow: StokesFlow, is_close: bool) -> Iterator[float]:
    """Take turns at Picard's iteration, which is safe, and Newton's, which is fast."""
    tolerance = flow.limits.tolerance
    handover, change = NEWTON_FROM if tolerance < ROUGH else tolerance, 0.0
    while True:
        for _ in range(0 if is_close else PICARD_AT_MOST):
            _, misfit, change = _step(flow, False, change)
            yield misfit
            if change < handover:
                break
        safe, setbacks = entries(flow.state), 0
        with suppress(SolverError):  # Newton's method may stray to where the viscosity is invalid
            while setbacks < PATIENCE:
                start = entries(flow.state)
                size, misfit, change = _step(flow, True, change)
                yield misfit
                if not _damped(flow, start, entries(flow.state) - start, size):
                    setbacks += 1 if change < 1 else PATIENCE
        flow.move_to(safe)
        handover, is_close = handover if is_close else handover / 3, False


def _step(flow: StokesFlow, is_newton: bool, last_change: float) -> tuple[float, float, float]:
    """Return the residual before the step, the misfit, and the velocity's relative change."""
    velocity, residual = flow.latest.dat.data_ro.copy(), flow.linearised_residual(is_newton)
    flow.move_to(entries(flow.state) - flow.correction(residual, rebuild=last_change > SIMILAR))
    size, change = flow.solver.norm(residual), _relative_change(flow, velocity)
    return size, max(size / flow.solver.reference if size else 0.0, change), change


def _damped(flow: StokesFlow, start: Floats, step: Floats, size: float) -> bool:
    """Shorten a Newton step until the next one, by the same matrix, would be shorter than it.

    Where the material yields, the residual often has to rise on the way to the solution, and this
    test of Deuflhard (2004) allows that. If no length passes, the shortest is taken.
    """
    length = flow.solver.length
    for halvings in range(HALVINGS + 1):
        if halvings:
            flow.move_to(start + step / 2**halvings)
        residual = flow.present_residual()
        left = flow.solver.norm(residual)
        if left < size / 2:
            return True
        if np.isfinite(left) and length(flow.correction(residual)) < length(step):
            return True
    return False


def _relative_change(flow: StokesFlow, earlier: Floats) -> float:
    values = flow.latest.dat.data_ro
    change, size = flow.grid.comm.allreduce(
        np.array([np.square(values - earlier).sum(), np.square(values).sum()])
    )
    return float(np.sqrt(change / size)) if size else 0.0
