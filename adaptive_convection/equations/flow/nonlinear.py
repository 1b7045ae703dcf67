"""The iteration for a viscosity that depends on the flow or the pressure."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

from estimators.fem import largest

from ...fields.flow import Convergence
from ...runtime.arrays import Floats
from ...runtime.errors import SolverError
from ...solvers.assembly import entries
from ...solvers.newton import converge

Flow: TypeAlias = Any  # a `Flow`, whose own module imports this one

MOST_ITERATIONS = 500
MESH_SHARE = 0.01  # of the velocity's error in space, for the tolerance of a run in time
LOOSEST = 1e-3  # that tolerance at most
STALLED = 30  # steps in which the misfit has not halved
LEAST_STALL, LARGEST_STALL = 1e-4, 1e-2  # between these, the mesh's error is what may then be left
NEWTON_FROM = 0.01  # Picard's iteration first runs until the velocity changes by less than this
ROUGH = 1e-4  # or, for a tolerance from this one up, until it meets that
PICARD_AT_MOST, NEWTON_AT_MOST = 20, 100  # steps in a row
PATIENCE = 12  # the failed Newton steps after which Picard's iteration goes on where it left off
HALVINGS = 5  # of a Newton step
SIMILAR = 0.01  # after a larger change the old factors are not worth trying
MOST_GAIN = 1e8  # a step over its residual, both scaled, above which the matrix counts as singular
LEAST_SHARE = 1e-6  # of Picard's matrix in a blend


class _NewtonError(Exception):
    """Newton's step is of no use, and has been undone.

    The stress of a yielded layer does not depend on its strain rate, so its matrix is singular or
    nearly so.
    """


def iterate(flow: Flow, is_close: bool) -> None:
    """Iterate until both the relative residual and the velocity's change meet the tolerance."""
    limits = flow.limits
    if limits.follows_mesh and not is_close:  # only a rough flow can tell the mesh's error
        _iterate(flow, False, max(LOOSEST, limits.tolerance), LARGEST_STALL)
        is_close = True
    error = flow.mesh_error() if limits.may_stall and is_close else 0.0
    share = MESH_SHARE * error if limits.follows_mesh else 0.0
    tolerance = max(limits.tolerance, min(share, LOOSEST))
    stall = float(np.clip(error, LEAST_STALL, LARGEST_STALL)) if limits.may_stall else 0.0
    _iterate(flow, is_close, tolerance, stall)


def _iterate(flow: Flow, is_close: bool, tolerance: float, stall: float) -> None:
    """If the iteration stalls with a misfit under `stall`, its best flow is taken."""
    most = flow.limits.iterations or MOST_ITERATIONS
    best = None

    def until_stalled() -> Iterator[float]:
        nonlocal best
        least = mark = np.inf
        idle = 0
        for misfit in _misfits(flow, is_close, tolerance):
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


def _misfits(flow: Flow, is_close: bool, tolerance: float) -> Iterator[float]:
    """Take turns at Picard's iteration, which is safe, and Newton's, which is fast."""
    handover = NEWTON_FROM if tolerance < ROUGH else tolerance
    newton = _persistent_newton if flow.problem.feels_pressure else _cautious_newton
    change = 0.0
    while True:
        for _ in range(0 if is_close else PICARD_AT_MOST):
            _, misfit, change = _step(flow, 0.0, change)
            yield misfit
            if change < handover:
                break
        try:
            yield from newton(flow, change)
        except _NewtonError:
            yield from _blended_newton(flow)
        if flow.problem.feels_pressure and not is_close:
            handover /= 3
        is_close = False


def _cautious_newton(flow: Flow, change: float) -> Iterator[float]:
    """Go on for as long as some share of each step lowers the residual."""
    safe = entries(flow.state)
    while True:
        start = entries(flow.state)
        try:
            size, misfit, change = _newton_step(flow, change)
        except _NewtonError:
            flow.move_to(safe)  # the steps before may have strayed along the null space too
            raise
        yield misfit
        if not any(flow.solver.norm(r) < size for r in _shortened(flow, start)):
            flow.move_to(start)
            raise _NewtonError


def _persistent_newton(flow: Flow, change: float) -> Iterator[float]:
    """Shorten each step until the next one, by the same matrix, would be shorter than it.

    With friction the residual often has to rise on the way to the solution, and this test of
    Deuflhard (2004) allows that. If no length passes, the shortest is taken.
    """
    safe = entries(flow.state)
    solver = flow.solver
    setbacks = 0
    with suppress(SolverError):  # the steps may stray to where the viscosity is invalid
        for count in range(NEWTON_AT_MOST):
            start = entries(flow.state)
            size, misfit, change = _step(flow, 1.0, change) if count else _newton_step(flow, change)
            yield misfit
            length = solver.length(entries(flow.state) - start)
            if not any(
                solver.norm(r) < size / 2 or solver.length(flow.correction(r)) < length
                for r in _shortened(flow, start)
            ):
                setbacks += 1
                if setbacks == PATIENCE or change > 1:
                    break
    flow.move_to(safe)


def _blended_newton(flow: Flow) -> Iterator[float]:
    """Keep a share of Picard's matrix in Newton's, which makes that regular.

    The share starts at 1, and falls for as long as whole steps succeed. The residual is no guide
    here, since it stays the same while strain gathers in the weakest of the yielded material. But
    the flow minimises a convex potential, and the residual's work along a step is its slope.
    """
    share = 1.0
    for _ in range(NEWTON_AT_MOST):
        start = entries(flow.state)
        try:
            _, misfit, _ = _step(flow, 1 - share, np.inf)
        except SolverError:
            return  # Picard's iteration follows, and reports what is wrong with the data
        yield misfit
        length = 1.0 if share == 1 else _descend(flow, start)
        share = max(share / 4, LEAST_SHARE) if length == 1 else min(share / length, 1.0)


def _descend(flow: Flow, start: Floats) -> float:
    """Halve the step from `start` until the potential still falls at its end; return its length."""
    step = (entries(flow.state) - start) * ~flow.pressure_rows
    for halvings, residual in enumerate(_shortened(flow, start)):
        if flow.grid.comm.allreduce(residual @ step) <= 0:
            return 0.5**halvings
    flow.move_to(start)
    return 0.5 ** (HALVINGS + 1)


def _newton_step(flow: Flow, last_change: float) -> tuple[float, float, float]:
    """Take a step by Newton's matrix, or leave the state as it is if that matrix is singular."""
    start = entries(flow.state)
    try:
        size, misfit, change = _step(flow, 1.0, last_change)
    except SolverError:
        raise _NewtonError from None
    # A singular system may also be solved, with an arbitrary part in its null space.
    if not flow.solver.length(entries(flow.state) - start) <= MOST_GAIN * size:
        flow.move_to(start)
        raise _NewtonError
    return size, misfit, change


def _step(flow: Flow, newton: float, last_change: float) -> tuple[float, float, float]:
    """Return the residual before the step, the misfit, and the velocity's relative change.

    `newton` weighs the derivative of the viscosity: 0 gives Picard's step, and 1 Newton's.
    """
    velocity = flow.velocity_values.dat.data_ro.copy()
    residual = flow.linearised_residual(newton)
    flow.move_to(entries(flow.state) - flow.correction(residual, rebuild=last_change > SIMILAR))
    size = flow.solver.norm(residual)
    if _stays_at_rest(flow, velocity):
        return size, 0.0, 0.0
    change = _relative_change(flow, velocity)
    return size, max(flow.solver.relative(size, entries(flow.state) * flow.is_free), change), change


def _shortened(flow: Flow, start: Floats) -> Iterator[Floats]:
    """Yield the residual after the step from `start` to the present state, then after half, ..."""
    step = entries(flow.state) - start
    for halvings in range(HALVINGS + 1):
        if halvings:
            flow.move_to(start + step / 2**halvings)
        yield flow.present_residual()


def _stays_at_rest(flow: Flow, earlier: Floats) -> bool:
    """A rock that holds its stress without moving has no velocity that changes could be relative to."""
    if flow.problem.idle_speed is None:
        return False
    speeds = np.maximum(abs(earlier), abs(flow.velocity_values.dat.data_ro))
    return largest(flow.grid.mesh, speeds) < flow.problem.idle_speed()


def _relative_change(flow: Flow, earlier: Floats) -> float:
    values = flow.velocity_values.dat.data_ro
    change, size = flow.grid.comm.allreduce(
        np.array([np.square(values - earlier).sum(), np.square(values).sum()])
    )
    return float(np.sqrt(change / size)) if size else 0.0
