"""The default steps of drawn models, against converged steps on the same cells."""

import math
import warnings
from typing import NamedTuple

import firedrake as fd
import numpy as np
import pytest
from drawn_models import Drawing

import adaptive_convection as ac
from support import case_of, measure

FACTOR = 3  # by which the default steps may raise the error
NEGLIGIBLE = 1e-6  # of the solution's range
DIVISIONS = 4  # of each default step
FEWEST_STEPS = 400
MOST_STEPS = 10_000  # of a default run
GROWTH = 1.2  # from one converged step to the next


class Verdict(NamedTuple):
    """The errors are root mean squares at the end, as shares of the solution's range over the run."""

    family: str
    error: float
    converged_error: float
    steps: int
    warnings: list[str]

    @property
    def outcome(self):
        if self.error < NEGLIGIBLE:
            return "negligible"
        if self.error <= FACTOR * self.converged_error:
            return "accurate"
        return "warned" if any("step" in text for text in self.warnings) else "wrong"

    def __str__(self):
        errors = f"error {self.error:.2e}, converged {self.converged_error:.2e}"
        return f"{self.outcome}: {self.family}, {errors}, {self.steps} steps"


def judge(seed):
    drawing = Drawing(seed)
    model = case_of(drawing.case).model.given
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        default = ac.Simulation(model)
        times = [0.0]
        while default.proceed():  # without the true error of each step, which is slow
            times.append(default.time)
            assert len(times) < MOST_STEPS, "the steps crawl"
        default.run(progress=False)
    times = np.array(times)
    with warnings.catch_warnings(action="ignore"):
        converged = converged_run(model, times, drawing.events)
        errors = [error_of(run, drawing) for run in (default, converged)]
    texts = [str(each.message) for each in caught]
    return Verdict(model.description, *errors, len(times) - 1, texts)


def converged_run(model, times, events):
    """Return a finished simulation with stated steps, which are far shorter than those given."""
    end = model.time.end
    if model.resolved.is_adaptive:
        every = model.adapt.every
        divisions = max(DIVISIONS, math.ceil(FEWEST_STEPS / (len(times) - 1)))
        step = end / (divisions * (len(times) - 1))
        changes = {"time.step": step, "adapt.every": divisions * every}
        stops = [end]
    else:
        changes = {"time.step": end}  # each stop cuts it short
        stops = converged_times(times, events)
    simulation = ac.Simulation(model.changed(changes))
    for stop in stops:
        while simulation.proceed(stop):
            pass
    return simulation


def converged_times(times, events):
    """Yield times that divide the given steps, and that crowd round the events.

    The events come from the model's family, so a pulse that the default steps miss still counts. The
    steps shrink towards a jump, so that the result converges whether or not the scheme restarts.
    """
    end = float(times[-1])
    time = 0.0
    step = 1e-5 * end  # the first step is of first order
    while time < end:
        index = np.searchsorted(times, time, side="right")
        divided = max((times[index] - times[index - 1]) / DIVISIONS, 1e-5 * end)
        step = min(GROWTH * step, divided, end / FEWEST_STEPS)
        for event in events:
            distance = abs(time - event.time)
            if event.is_jump:
                step = min(step, 1e-6 * event.duration + distance / 8)
            else:
                step = min(step, event.duration / 30 + max(distance - 3 * event.duration, 0) / 8)
        time = end if time + 1.01 * step > end else float(time + step)
        yield time


def error_of(simulation, drawing):
    model = simulation.model.resolved
    row = measure(simulation)
    if drawing.height is not None:
        gaps = [row["topography_max"] - drawing.height, row["topography_min"] + drawing.height]
        return math.hypot(*gaps) / 2 / range_of(model.surface.topography, model)
    volume = fd.assemble(fd.Constant(1) * fd.dx(domain=simulation.mesh))
    if model.temperature.exact:
        return row["l2_error"] / volume**0.5 / range_of(model.temperature.exact, model)
    exact = model.composition.fields["C"].exact
    return row["composition_error"] / volume**0.5 / range_of(exact, model)


def range_of(exact, model):
    domain = model.system.domain
    points = domain.place(domain.roots.points)
    return np.ptp([exact.at_points(points, time) for time in np.linspace(0, model.time.end, 1000)])


@pytest.mark.wide
@pytest.mark.parametrize("seed", [36, 37, 45])
def test_default_steps_add_little_error(seed):
    verdict = judge(seed)
    assert verdict.converged_error < 0.01
    assert verdict.outcome != "wrong", str(verdict)


@pytest.mark.verify
@pytest.mark.parametrize("seed", range(1055, 1105))
def test_default_steps_of_models_that_played_no_part_in_the_design(seed, figure):
    verdict = judge(seed)
    figure(verdict)
    assert verdict.outcome != "wrong", str(verdict)
