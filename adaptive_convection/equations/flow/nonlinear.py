"""The iteration for a viscosity that depends on the flow or the pressure."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ...fields.flow import Convergence
from ...runtime.arrays import Floats
from ...runtime.errors import SolverError
from ...solvers.assembly import entries
from ...solvers.newton import converge
from .nonlinear_steps import HALVINGS, Flow, NewtonError, Steps

MOST_ITERATIONS = 500
MESH_SHARE = 0.01  # of the velocity's error in space, for the tolerance of a run in time
LOOSEST = 1e-3  # that tolerance at most
RESIDUAL_SLACK = 10  # the multiple of it that the residual before Newton's last step may be
STALLED = 30  # steps in which the misfit has not halved
LEAST_STALL, LARGEST_STALL = 1e-4, 1e-2  # between these, the mesh's error is what may then be left
NEWTON_FROM = 0.01  # Picard's iteration first runs until the velocity changes by less than this
ROUGH = 1e-4  # or, for a tolerance from this one up, until it meets that
PICARD_AT_MOST, NEWTON_AT_MOST = 20, 100  # steps in a row
PATIENCE = 12  # the failed Newton steps after which Picard's iteration goes on where it left off
LEAST_SHARE = 1e-6  # of Picard's matrix in a blend


def iterate(flow: Flow, is_close: bool) -> None:
    """Iterate until both the relative residual and the velocity's change meet the tolerance.

    A flow that is not close may still have a guess of its velocity, such as that of another mesh.
    """
    limits = flow.limits
    if limits.follows_mesh and not is_close:  # only a rough flow can tell the mesh's error
        if flow.grid.ranks.any(flow.velocity_values.dat.data_ro):
            _approach(Steps(flow, LOOSEST))
        else:
            _iterate(Steps(flow, max(LOOSEST, limits.tolerance)), False, LARGEST_STALL)
        is_close = True
    error = flow.mesh_error() if limits.may_stall and is_close else 0.0
    share = MESH_SHARE * error if limits.follows_mesh else 0.0
    tolerance = max(limits.tolerance, min(share, LOOSEST))
    stall = float(np.clip(error, LEAST_STALL, LARGEST_STALL)) if limits.may_stall else 0.0
    slack = max(RESIDUAL_SLACK * min(share, LOOSEST) / tolerance, 1.0)
    _iterate(Steps(flow, tolerance, slack), is_close, stall)


def _approach(steps: Steps) -> None:
    """Take Picard's steps from a guess, until Newton's may follow."""
    change = 0.0
    for _ in range(PICARD_AT_MOST):
        change = steps.take(0.0, change).change
        if change < NEWTON_FROM:
            return


def _iterate(steps: Steps, is_close: bool, stall: float) -> None:
    """If the iteration stalls with a misfit under `stall`, its best flow is taken."""
    flow = steps.flow
    tolerance = steps.tolerance
    most = flow.limits.iterations or MOST_ITERATIONS
    best = None

    def until_stalled() -> Iterator[float]:
        nonlocal best
        least = mark = np.inf
        idle = 0
        for misfit in _misfits(steps, is_close):
            if tolerance < misfit < least:
                least = misfit
                best = entries(flow.state)
            yield misfit
            idle = 0 if misfit < mark / 2 else idle + 1
            mark = mark if idle else misfit
            if idle >= STALLED and least <= stall:
                return

    least = converge(until_stalled(), tolerance, most).least
    if least > max(tolerance, stall):
        raise SolverError(
            f"the nonlinear Stokes iteration did not converge in {most} steps: its residual came "
            f"down to {least:.1e}, and solver.nonlinear_tolerance is {tolerance:.0e}. Raise that or "
            "solver.nonlinear_iterations, or narrow the viscosity's range with min and max"
        )
    flow.convergence = Convergence(least, tolerance)
    if least > tolerance:
        flow.move_to(best)
    flow.follow_state()


def _misfits(steps: Steps, is_close: bool) -> Iterator[float]:
    """Take turns at Picard's iteration, which is safe, and Newton's, which is fast."""
    flow = steps.flow
    handover = NEWTON_FROM if steps.tolerance < ROUGH else steps.tolerance
    newton = _persistent_newton if flow.problem.feels_pressure else _cautious_newton
    change = 0.0
    while True:
        for _ in range(0 if is_close else PICARD_AT_MOST):
            _, misfit, change = steps.take(0.0, change)
            yield misfit
            if change < handover:
                break
        try:
            yield from newton(steps, change)
        except NewtonError:
            yield from _blended_newton(steps)
        if flow.problem.feels_pressure and not is_close:
            handover /= 3
        is_close = False


def _cautious_newton(steps: Steps, change: float) -> Iterator[float]:
    """Go on for as long as some share of each step lowers the residual."""
    flow = steps.flow
    safe = entries(flow.state)
    while True:
        start = entries(flow.state)
        try:
            size, misfit, change = steps.take_regular(change)
        except NewtonError:
            flow.move_to(safe)  # the steps before may have strayed along the null space too
            raise
        yield misfit
        if not any(flow.solver.norm(r) < size for r in steps.shortened(start)):
            flow.move_to(start)
            raise NewtonError


def _persistent_newton(steps: Steps, change: float) -> Iterator[float]:
    """Shorten each step until the next one, by the same matrix, would be shorter than it.

    With friction the residual often has to rise on the way to the solution, and this test of
    Deuflhard (2004) allows that. If no length passes, the shortest is taken.
    """
    flow = steps.flow
    safe = entries(flow.state)
    solver = flow.solver
    setbacks = 0
    with suppress(SolverError):  # the steps may stray to where the viscosity is invalid
        for count in range(NEWTON_AT_MOST):
            start = entries(flow.state)
            size, misfit, change = steps.take(1.0, change) if count else steps.take_regular(change)
            yield misfit
            length = solver.length(entries(flow.state) - start)
            if not any(
                solver.norm(r) < size / 2 or solver.length(steps.correction(r)) < length
                for r in steps.shortened(start)
            ):
                setbacks += 1
                if setbacks == PATIENCE or change > 1:
                    break
    flow.move_to(safe)


def _blended_newton(steps: Steps) -> Iterator[float]:
    """Keep a share of Picard's matrix in Newton's, which makes that regular.

    The share starts at 1, and falls for as long as whole steps succeed. The residual is no guide
    here, since it stays the same while strain gathers in the weakest of the yielded material. But
    the flow minimises a convex potential, and the residual's work along a step is its slope.
    """
    flow = steps.flow
    share = 1.0
    for _ in range(NEWTON_AT_MOST):
        start = entries(flow.state)
        try:
            _, misfit, _ = steps.take(1 - share, np.inf)
        except SolverError:
            return  # Picard's iteration follows, and reports what is wrong with the data
        yield misfit
        length = 1.0 if share == 1 else _descend(steps, start)
        share = max(share / 4, LEAST_SHARE) if length == 1 else min(share / length, 1.0)


def _descend(steps: Steps, start: Floats) -> float:
    """Halve the step from `start` until the potential still falls at its end; return its length."""
    flow = steps.flow
    step = (entries(flow.state) - start) * ~flow.pressure_rows
    for halvings, residual in enumerate(steps.shortened(start)):
        if flow.grid.comm.allreduce(residual @ step) <= 0:
            return 0.5**halvings
    flow.move_to(start)
    return 0.5 ** (HALVINGS + 1)
