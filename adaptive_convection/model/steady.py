"""Steady convection by Newton's method with continuation in the buoyancy.

Let G(T) be the steady temperature in the Stokes flow that T drives. A steady state is a root of
T − G(T). Newton's method on that needs only the two solvers that a time step uses, whatever their
discretisation, and treats the viscosity's dependence on T exactly.

In a shell or between periodic sides, a pattern can turn or shift at no cost but the mesh's error, so
there is no isolated root. Those directions are taken out of T − G(T), and what remains in them is checked.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import ufl
from firedrake import Function
from firedrake.petsc import PETSc

from estimators.fem import Borrowed, Parameter, bound_interpolation

from ..runtime.arrays import Floats
from ..runtime.errors import SolverError
from ..solvers.newton import converge

if TYPE_CHECKING:
    from ..equations.flow.base import StokesFlow
    from ..equations.heat.galerkin import GalerkinEnergy
    from ..physics.motions import Motion

MOST_NEWTON_STEPS = 25
MOST_PICARD_STEPS = 60
SETTLED = 0.003  # the relative change of the velocity at which Newton's method takes over
RELAXATION = 0.6
ADVICE = (
    "The flow may have none: run it in time. Or try a finer starting mesh, another guess, or other "
    "values of solver.nonlinear_tolerance and solver.nonlinear_iterations"
)
WEAKEST_BUOYANCY = 1e-4
INNER = 1e-3  # the tolerance of an iterative solver inside GMRES, as a share of GMRES's own
PATTERN = (
    0.05  # a motion that changes T by less than this share of its spread has no pattern to move
)
DRIFT = 1e-2  # the largest share that is put down to the mesh


class SteadyState:
    """The search for a steady state. `strength` multiplies the buoyancy, if the temperature has any."""

    def __init__(
        self,
        flow: StokesFlow,
        energy: GalerkinEnergy,
        strength: Parameter | None,
        symmetries: Sequence[Motion] = (),
    ) -> None:
        self._generators = [
            bound_interpolation(
                ufl.dot(motion.ufl(energy.grid.mesh), ufl.grad(energy.value)),
                Function(energy.value.function_space()),
            )
            for motion in symmetries
        ]
        self._neutral = np.zeros((0, len(energy.value.dat.data_ro)))
        self._drift = 0.0
        self._flow = flow
        self._energy = energy
        self._strength = Parameter(1.0) if strength is None else strength
        self._weakest = 1.0 if strength is None else WEAKEST_BUOYANCY
        self._comm = energy.grid.comm
        self._vigour = 0.0  # the strongest flow that Picard's iteration has reached
        self._tolerance = flow.limits.tolerance / 10  # on T − G(T), relative to the spread of T
        self._cause = ""  # of the latest failure

    def solve(self, is_close: bool) -> None:
        """Start from the present temperature, which `is_close` if it solved a coarser mesh."""
        start = self._energy.value.dat.data_ro.copy()
        if is_close and self._newton(start) is not None:
            return
        strength = 1.0
        while (state := self._from_afar(start, strength)) is None:
            strength /= 4
            if strength < self._weakest:
                raise SolverError(f"found no steady state: {self._cause}. {ADVICE}")
        if strength < 1 and self._norm(self._velocity()) < 1e-3 * strength * self._vigour:
            # Continuing from here would follow conduction, which the guess does not suggest.
            raise SolverError(f"found no convecting steady state: {self._cause}. {ADVICE}")
        factor = 2.0
        while strength < 1:
            trial = min(strength * factor, 1.0)
            self._strength.assign(trial)
            if (found := self._newton(state)) is not None:
                state = found
                strength = trial
                factor = min(factor**1.5, 4.0)
            elif (factor := (trial / strength) ** 0.5) < 1.02:
                raise SolverError(
                    f"the steady states end at {strength:.3g} of the buoyancy: {self._cause}. {ADVICE}"
                )

    def _from_afar(self, state: Floats, strength: float) -> Floats | None:
        """Let the pattern of the guess develop by Picard's iteration, then finish by Newton's.

        Newton alone is drawn to any root, such as conduction. Picard's iteration leaves the
        unstable ones, so a root that lies behind it is not the one that the guess suggests.
        """
        self._strength.assign(strength)
        for _ in range(12):
            try:
                state, heading = self._picard(state)
            except SolverError as error:
                self._cause = str(error)
                return None
            found = self._newton(state)
            if heading is None or (found is not None and self._dot(found - state, heading) >= 0):
                return found
            state = (
                state + MOST_PICARD_STEPS * heading
                if found is None
                else found + 3 * (state - found)
            )
        return self._newton(state)

    def _picard(self, state: Floats) -> tuple[Floats, Floats | None]:
        """Return a nearly settled state, and its direction of travel if that is steady."""
        move = -self._defect(state)
        state = state + move
        velocity = self._velocity()
        for count in range(MOST_PICARD_STEPS):
            earlier_move = move
            earlier_velocity = velocity
            move = -RELAXATION * self._defect(state)
            state = state + move
            velocity = self._velocity()
            if count > 1 and self._norm(velocity - earlier_velocity) <= SETTLED * self._norm(
                velocity
            ):
                break
        self._vigour = max(self._vigour, self._norm(velocity))
        is_straight = self._dot(move, earlier_move) > 0.99 * self._norm(move) * self._norm(
            earlier_move
        )
        is_moving = self._norm(move) > 10 * self._tolerance * self._spread(state)
        return state, move if is_straight and is_moving else None

    def _newton(self, state: Floats) -> Floats | None:
        most = self._flow.limits.iterations or MOST_NEWTON_STEPS
        try:
            outcome = converge(self._residuals(state), self._tolerance, most)
        except SolverError as error:
            self._cause = str(error)
            return None
        if outcome.is_met:
            return self._unless_drifting(self._improved)
        self._cause = (
            f"Newton's method stopped at a relative residual of {outcome.last:.1e} for "
            f"{self._tolerance:.0e}"
        )
        return None

    def _residuals(self, state: Floats) -> Iterator[float]:
        """Take Newton's steps while they help, and yield the relative residual before each."""
        defect = self._defect(state)
        while True:
            size = self._norm(defect)
            residual = size / self._spread(state)
            self._improved = state - defect
            yield residual
            direction = self._direction(state, defect, np.clip(residual, 1e-5, 1e-2))
            for length in (1.0, 0.5, 0.25, 0.125):
                trial = state - length * direction
                defect = self._defect(trial)
                if self._norm(defect) < (1 - 0.1 * length) * size:
                    state = trial
                    break
            else:
                break
        # Round-off in the solves can stop the descent just short of the tolerance.
        if residual <= 100 * self._tolerance:
            self._improved = state - self._defect(state)
            yield 0.0

    def _defect(self, state: Floats) -> Floats:
        """Return T − G(T), leaving G(T) as the temperature."""
        self._energy.value.dat.data_wo[:] = state
        self._flow.solve(0.0)
        self._flow.predict(0.0, order=1)
        self._energy.solve_steady()
        defect = state - self._energy.value.dat.data_ro
        if self._generators:
            ways = np.array([generate().dat.data_ro for generate in self._generators])
            sizes, mixtures = np.linalg.eigh(self._comm.allreduce(ways @ ways.T))
            is_felt = sizes > (PATTERN * self._spread(state)) ** 2
            self._neutral = mixtures.T[is_felt] @ ways / np.sqrt(sizes[is_felt, None])
            self._drift = float(np.linalg.norm(self._comm.allreduce(self._neutral @ defect)))
        return self._pinned(defect)

    def _pinned(self, change: Floats) -> Floats:
        """Return a change without the part that only turns or shifts the pattern."""
        if not self._generators:
            return change
        return change - self._comm.allreduce(self._neutral @ change) @ self._neutral

    def _unless_drifting(self, state: Floats) -> Floats | None:
        """A mesh that pushes the pattern that hard may also hold it in some place."""
        if (drift := self._drift / self._spread(state)) <= DRIFT:
            return state
        generators = self._generators
        self._generators = []
        self._drift = 0.0
        found = self._newton(state)
        self._generators = generators
        self._cause = f"the pattern drifts, by {drift:.1e} of itself in each iteration"
        return found

    def _direction(self, state: Floats, defect: Floats, tolerance: float) -> Floats:
        """Solve (I − G′)d = defect by GMRES; a product costs one solve with each equation."""
        self._energy.value.dat.data_wo[:] = state
        self._flow.linearise()
        right = PETSc.Vec().createWithArray(defect, comm=self._comm)
        result = right.duplicate()
        ksp = PETSc.KSP().create(self._comm)
        ksp.setOperators(
            PETSc.Mat().createPython([right.getSizes()] * 2, Borrowed(self), self._comm)
        )
        ksp.getPC().setType("none")
        ksp.setGMRESRestart(150)
        ksp.setTolerances(rtol=tolerance, max_it=150)
        self._failure: SolverError | None = None
        self._accuracy = INNER * tolerance
        ksp.solve(right, result)
        ksp.destroy()
        if self._failure is not None:
            raise self._failure
        if not np.isfinite(result.norm()):
            raise SolverError("the derivative of a formula in [physics] is not finite")
        return result.array_r.copy()

    def mult(self, _: PETSc.Mat, vector: PETSc.Vec, result: PETSc.Vec) -> None:
        """What PETSc calls. It would turn an error into one of its own, so that is kept for later."""
        try:
            change = self._flow.response(self._energy.value, vector.array_r, self._accuracy)
            answer = self._energy.response(self._flow.predicted_values, change, self._accuracy)
            result.array_w[:] = self._pinned(vector.array_r - answer)
        except SolverError as error:
            self._failure, result.array_w[:] = error, np.nan

    def _velocity(self) -> Floats:
        return self._flow.predicted_values.dat.data_ro.flatten()

    def _dot(self, first: Floats, second: Floats) -> float:
        return self._comm.allreduce(float(first @ second))

    def _norm(self, values: Floats) -> float:
        return self._dot(values, values) ** 0.5

    def _spread(self, state: Floats) -> float:
        mean = self._comm.allreduce(state.sum()) / self._comm.allreduce(len(state))
        return max(self._norm(state - mean), 1e-3 * self._norm(state), 1e-300)
