"""Taking a step in time: choosing it, judging it, and repeating it if it was too long."""

from dataclasses import asdict
from typing import Any

import numpy as np

from ..fields.clock import Clock
from ..fields.evolving import Arrays, under
from ..mesh.transfer import Transfer
from ..runtime.errors import SolverError
from ..runtime.timing import phase
from .cadence import Cadence
from .combinations import why_steps_are_stated
from .diagnosis import explained
from .discrete_model import DiscreteModel
from .passed_over import PassedOver
from .promises import promised_spreads
from .resolved import ResolvedModel
from .step_budget import LOOSEST, StepBudget
from .step_limits import COURANT, MAX_CHANGE, STATED_STEPS_AT_LEAST, StepLimits, rung
from .step_scales import ErrorScales
from .time_error import TOO_LARGE, TimeError, Verdict

FARTHEST = 8  # the Courant number that a solved flow never exceeds
GROWTH = 1.55  # per step; BDF2 is stable up to 1 + √2
SHRINKAGE = 0.5
FIRST_STEP = 0.02  # as a share of stated limits, since nothing is known of the rates yet
STEPS_AT_LEAST = 20
SETTLING = 5  # the steps in which the terms of the bound feel a new mesh
SHORTEST = 1e-13  # as a share of the time reached
LAG = 2.5e-3  # the relative error of the extrapolated flow
FADED = 1e-2  # the share of its peak below which that counts less
E_FOLDINGS = 0.025  # of a growing disturbance, in a step
USUAL_TOLERANCE = 1e-3  # the one that goes with the last two limits
WILD = 2.0  # the swing, over what is allowed, from which a step is repeated
MOST_FAILURES = 3  # of the solvers, in one step
AFTER_FAILURE = 0.25
AT_TURN = 1e-3  # of a step; so close to a peak of the data, it counts as reached
PATIENCE = 3  # the rejections in a row after which the scheme is restarted


class StepControl:
    """Takes the steps of a run. Every limit is taken times `share`.

    `budgets` hold the error that the steps have left in each field, and `drift` the relative error
    that they have left in a growing disturbance.
    """

    _error: TimeError

    def __init__(self, model: ResolvedModel, clock: Clock, share: float = 1.0) -> None:
        self._model = model
        self._time = model.time
        self._clock = clock
        self._share = share
        self.is_stated = bool(why_steps_are_stated(model))
        self._bound_tolerance = model.adapt.tolerance if model.estimator.bound else None
        self._max_change = share * (model.time.max_change or MAX_CHANGE)
        self._strictness = (
            share * ((model.time.tolerance or USUAL_TOLERANCE) / USUAL_TOLERANCE) ** 0.5
        )
        self.cadence = Cadence(model, clock)
        self.budgets: dict[str, StepBudget] = {}
        self.peak_speed = 0.0
        self.drift = 0.0
        self.rejected = 0
        self.stalled = 0  # the steps whose nonlinear flow has missed its tolerance
        self._unsolved = 0.0  # the integral in time of that flow's misfit
        self.passed_over: float | None = None  # when a stated step first missed a feature
        self.failed: tuple[int, float] | None = None  # the number and the time of an undone step

    def use(self, solution: DiscreteModel, transfer: Transfer | None = None) -> None:
        """Look at this solution from now on. `transfer` leads to it from the last one."""
        self._solution = solution
        self._limits = StepLimits(solution)
        if self._time.steady:
            return
        self._has_passed_over = PassedOver(solution)
        error = TimeError(solution, self.budgets)
        if transfer is not None:
            error.receive(self._error, transfer)
        self._error = error

    def restart(self) -> None:
        """Call when the fields or their data have jumped, and the time scheme has been restarted."""
        clock = self._clock
        self._restart_error()
        if change := self._limits.thermal_change(clock.proposal):
            clock.proposal *= float(np.clip(self._max_change / change, FIRST_STEP, 1))

    @property
    def misfit(self) -> float:
        """What the nonlinear flow lacks now, or has lacked on average if that is more."""
        if self._time.steady:
            return 0.0  # its tolerance is always met, and counted by itself
        mean = self._unsolved / self._clock.time if self._clock.time else 0.0
        return max(mean, self._solution.flow.convergence.misfit)

    def stride(self) -> float:
        """Return the time that will pass for each step that counts towards the next adaptation."""
        return self.unclipped_step() / self.cadence.pace

    def is_at_jump(self) -> bool:
        """Tell whether the data jump now, so that the scheme must be restarted."""
        time = self._clock.time
        return bool(self.jumps) and self._model.timetable.past_jump(time) > time

    def take(self, end: float) -> float:
        """Take one step, but not beyond `end`, and return it. If that fails, nothing has changed."""
        clock = self._clock
        solution = self._solution
        if clock.index == 0:
            self._begin()
        end = min([end, *(before for before, _ in self.jumps if before > clock.time)])
        wanted = self.unclipped_step()
        end = min([end, *self._coming_turns(wanted)])
        step = first = self._clipped(wanted, end)
        kept = solution.keep()
        self._has_passed_over.expect()
        failures = 0
        self.failed = None
        tried: list[tuple[float, float]] = []
        for attempt in range(1, 100):
            try:
                verdict = self._attempt(step, end, kept)
                factor = self._refusal(verdict, step / first)
                if factor is not None and self._is_no_fault_of_step(verdict, step, tried):
                    factor = None
                tried.append((step, verdict.excess))
            except SolverError as error:
                failures += 1
                cause = explained(error, solution)
                if self._time.step or failures > MOST_FAILURES:
                    solution.rewind(kept)
                    self.failed = clock.index + 1, clock.time + step
                    also = f" (also in a step of {step / first:.2g} times the length)"
                    raise SolverError(cause + (also if failures > 1 else "")) from None
                factor = AFTER_FAILURE
            if factor is None:
                break
            solution.rewind(kept)
            self.rejected += 1
            if attempt == PATIENCE and not self._error.needs_halves:
                self._error.restart(is_smooth=False)  # something has jumped that nobody foresaw
            step *= factor
            if not step > SHORTEST * (clock.time or FIRST_STEP * first):
                self.failed = clock.index + 1, clock.time + step
                reason = cause if failures else f"{verdict.culprit} changes ever faster"
                raise SolverError(f"the time step has collapsed to {step:.3g}: {reason}")
        self._accept(verdict, may_grow=attempt == 1)
        return step

    def unclipped_step(self) -> float:
        time = self._time
        clock = self._clock
        if time.step is not None:
            return self._share * time.step
        limit = min(self._longest(), self._model.timetable.longest_step(clock.time) * self._share)
        if clock.index == 0:
            limit = min(
                limit, self._crossing(), self._limits.diffusion_time() / STATED_STEPS_AT_LEAST
            )
            return limit * (FIRST_STEP if self.is_stated else 0.2)
        if self.is_stated:
            is_free = self._bound_tolerance and not self._model.composition.fields
            return min(limit, clock.proposal, np.inf if is_free else self._crossing())
        if self._model.takes_substeps:
            limit = min(limit, self._crossing())
        elif not self._model.velocity.prescribed:
            limit = min(limit, FARTHEST * self._crossing())
        return min(limit, clock.accurate_step or clock.proposal)

    def longest_step(self) -> float:
        """Return a bound on the coming steps of a run with compositions, if the flow keeps its speed."""
        return self._time.step or min(self._crossing(), self._longest()) / self._share

    def review(self, temporal_error: float | None) -> None:
        """Propose the next step by the stated limits, or by the temporal term of the bound.

        On a new mesh that term also measures how the field settles into the mesh, which shorter
        steps would not reduce. So it cannot shorten the first few steps there.
        """
        clock = self._clock
        if self._bound_tolerance is None or temporal_error is None:
            allowed = self._max_change
            measured = self._limits.flow_change(self.peak_speed)
            measured = max(measured, self._limits.thermal_change(clock.step))
        else:
            allowed = (0.9 * self._bound_tolerance) ** (1 / clock.order)
            measured = temporal_error ** (1 / clock.order)
            if clock.index - clock.mesh_index <= min(self.cadence.every // 2, SETTLING):
                measured = min(measured, allowed)
        factor = np.clip(allowed / max(measured, 1e-300), SHRINKAGE, 1.5)
        clock.proposal = clock.step * float(factor)

    def save(self) -> tuple[dict[str, Any], Arrays]:
        numbers: dict[str, Any] = {"passed_over": self.passed_over}
        numbers |= {"peak_speed": self.peak_speed, "drift": self.drift, "rejected": self.rejected}
        numbers |= {"stalled": self.stalled, "unsolved": self._unsolved}
        numbers |= {"pace": self.cadence.pace, "progress": self.cadence.progress}
        budgets = {name: asdict(budget) for name, budget in self.budgets.items()}
        arrays = {} if self._time.steady else self._error.save()
        return numbers | {"budgets": budgets}, {f"steps/{k}": v for k, v in arrays.items()}

    def load(self, numbers: dict[str, Any], arrays: Arrays) -> None:
        """Call once the solution is loaded. The first two releases saved only the peak speed."""
        self.peak_speed = numbers.get("peak_speed", 0.0)
        self.passed_over = numbers.get("passed_over")
        self.drift = numbers.get("drift", 0.0)
        self.rejected = numbers.get("rejected", 0)
        self.stalled = numbers.get("stalled", 0)
        self._unsolved = numbers.get("unsolved", 0.0)
        self.cadence.pace = numbers.get("pace", self.cadence.pace)
        self.cadence.progress = numbers.get("progress", self.cadence.progress)
        for name, saved in numbers.get("budgets", {}).items():
            vars(self.budgets[name]).update(saved, scales=ErrorScales(**saved["scales"]))
        if not self._time.steady:
            self._error.load(under("steps", arrays))
            self._expect()

    @property
    def jumps(self) -> list[tuple[float, float]]:
        """The times just before and just after each jump of the data that the steps end on."""
        return [] if self._time.step else self._model.timetable.jumps

    def _coming_turns(self, step: float) -> list[float]:
        """Halved steps would miss a peak by just as much, so that no error bar would show it."""
        if self._time.step:
            return []
        soon = self._clock.time + AT_TURN * step
        return [time for time in self._model.lasting_turns if time > soon]

    def _begin(self) -> None:
        self._expect()
        self._restart_error()

    def _restart_error(self) -> None:
        self._error.restart(is_smooth=self.is_stated and self._solution.stress is None)

    def _expect(self) -> None:
        for name, spread in promised_spreads(self._model).items():
            self.budgets[name].peak = max(self.budgets[name].peak, spread)

    def _longest(self) -> float:
        time = self._time
        assert time.end is not None
        count = STATED_STEPS_AT_LEAST if self.is_stated else STEPS_AT_LEAST
        return self._share * (time.max_step or time.end / (1 if self._bound_tolerance else count))

    def _crossing(self) -> float:
        return self._share * (self._time.courant or COURANT) * self._limits.crossing_time()

    def _clipped(self, step: float, end: float) -> float:
        left = end - self._clock.time
        if not step > SHORTEST * self._clock.time:
            raise SolverError(f"the time step has collapsed to {step:.3g}")
        if left <= step * (1 + 1e-6):
            return left
        if left < 2 * step and self._time.step is None:
            return left / 2  # two equal steps are better than a full one and a sliver
        return step

    def _attempt(self, step: float, end: float, kept: Arrays) -> Verdict:
        solution = self._solution
        error = self._error
        for budget in self.budgets.values():
            budget.share = self._share**2
        if not error.needs_halves:
            solution.advance(step, end)
            with phase("step control"):
                return error.by_past(self._time.tolerance)
        thirds = [error.read()]
        for _ in range(2):
            solution.advance(step / 2, end)
            thirds.append(error.read())
        solution.rewind(kept)
        solution.advance(step, end)
        with phase("step control"):
            return error.by_halves(thirds, self._time.tolerance)

    def _refusal(self, verdict: Verdict, shortening: float) -> float | None:
        """Return the factor by which to shorten a step that must be repeated, or else None."""
        has_passed_over = self._has_passed_over()
        if self.is_stated:
            if has_passed_over and self.passed_over is None:
                self.passed_over = self._clock.time
            return None
        if has_passed_over:
            return SHRINKAGE
        is_first = self._error.needs_halves
        factor = 1.0
        if verdict.excess > (1.0 if is_first else TOO_LARGE):
            factor = 0.8 * verdict.excess ** (-1 / 2 if is_first else -1 / 3)
        # A flow that starts from rest seems to grow at any step, so there is an end to this.
        if verdict.growth > TOO_LARGE * self._strictness * E_FOLDINGS and shortening > 1e-2:
            factor = min(factor, self._strictness * E_FOLDINGS / verdict.growth)
        # Noise in a flow can ring at any step too.
        if self._solution.flow.trend.is_ringing and self._swing() > WILD and shortening > 0.2:
            factor = min(factor, SHRINKAGE)
        return rung(max(factor, 0.03)) if factor < 1 else None

    def _is_no_fault_of_step(
        self, verdict: Verdict, step: float, tried: list[tuple[float, float]]
    ) -> bool:
        """Tell whether a small error stays as it was in far longer attempts, with their excesses.

        A mesh that lags behind its surface catches up in any step, however short. What that costs is
        counted in the budgets like any other error.
        """
        if not (
            self._model.system.domain.moves and self._error.needs_halves and verdict.excess > 1
        ):
            return False
        errors = [(each.error, self.budgets[name]) for name, each in verdict.findings.items()]
        return all(error <= LOOSEST * budget.spread for error, budget in errors) and any(
            longer > 10 * step and abs(excess / verdict.excess - 1) < 0.2
            for longer, excess in tried
        )

    def _swing(self) -> float:
        """Return the zigzag of the flow, over what is allowed."""
        return self._limits.swing(self.peak_speed) / self._max_change

    def _accept(self, verdict: Verdict, may_grow: bool) -> None:
        clock = self._clock
        is_first = self._error.needs_halves
        self._error.accept(verdict, self._time.tolerance)
        self.peak_speed = max(self.peak_speed, self._solution.flow.trend.size)
        misfit, tolerance = self._solution.flow.convergence
        self.stalled += misfit > tolerance
        self._unsolved += misfit * clock.step
        self.drift += 0.0 if is_first else 2 / 3 * verdict.growth**3

        speed = max(self._solution.flow.trend.size, FADED * self.peak_speed, self._limits.slowest)
        speed *= self._model.system.domain.dimension**0.5  # a trend is of one component
        swing = self._swing()
        overshoots = [
            verdict.excess ** (1 / 3),
            (verdict.lag / speed / LAG) ** 0.5 / self._strictness,
            max(swing, swing**0.25),  # it grows fast once it has begun
        ]
        if is_first:
            overshoots.append(self._limits.flow_change(self.peak_speed) / self._max_change)
        else:
            overshoots.append(verdict.growth / E_FOLDINGS / self._strictness)
        may_grow = may_grow and not self._solution.flow.trend.is_ringing
        factor = 1 / max(*overshoots, 1 / GROWTH if may_grow else 1.0)
        clock.accurate_step = clock.step * rung(max(factor, SHRINKAGE))
        self.cadence.count(self._limits, self.peak_speed)
