"""The space-time bound, against manufactured solutions and the rates of Cox (2017), §5.8."""

import firedrake as fd
import numpy as np
import pytest
from mpi4py import MPI

import estimators
from support import case_of, columns, manufactured_transport, measure, slope, states

verify = pytest.mark.verify
WAVE = "exp(-10 * ((x - 0.3 - 0.4 * t)^2 + (y - 0.5)^2))"
FLOWS = {
    "converging": ["-x * (1 + t)", "0.5 - y"],
    "solenoidal": ["(y - 0.5) * (1 + t)", "(0.5 - x) * (1 + t)"],
    "spreading": ["x * (1 + t)", "y - 0.5"],
}


def case_in(flow, **time):
    timing = {"end": 0.5, "scheme": "backward-euler", **time}
    return manufactured_transport(WAVE, FLOWS[flow], 0.1) | {
        "time": timing,
        "estimator": {"bound": True},
    }


def run(case, overrides=None, **options):
    return columns(
        measure(state) | state.statistics() for state in states(case, overrides, **options)
    )


@pytest.mark.wide
@pytest.mark.parametrize(
    "flow", [pytest.param(name, marks=[] if name == "spreading" else verify) for name in FLOWS]
)
def test_the_bound_stays_above_the_error_on_changing_meshes(flow, figure):
    rows = run(case_in(flow, step=0.025), {"adapt": {"every": 2, "max_cells": 400}})
    ratio = rows["bound_total"] / rows["space_time_error"]
    figure(
        f"sum over error {ratio[1:].min():.1f} to {ratio.max():.1f}, "
        f"log Gronwall {rows['log_gronwall'][-1]:.2f}"
    )
    assert (np.diff(rows["cells"]) < 0).any() and (np.diff(rows["cells"]) > 0).any()
    assert (ratio >= 1 - 1e-4).all()  # at the start both are the initial error
    assert (rows["log_gronwall"][-1] == 0) == (flow == "solenoidal")


@pytest.mark.wide
@pytest.mark.parametrize(
    "flow", [pytest.param(name, marks=[] if name == "spreading" else verify) for name in FLOWS]
)
def test_each_term_falls_at_its_own_rate(flow, figure):
    def rates(variations, *names):
        runs = [
            run(case_in(flow), {"adapt.indicator": "none", **changes}) for changes in variations
        ]
        return {
            name: slope([1, 2], [size(name, rows[f"bound_{name}"]) for rows in runs])
            for name in names
        }

    def size(name, column):
        """T2 also holds the settling of the initial field, an error in space; leave that out."""
        return (
            np.sqrt(column[-1] ** 2 - column[len(column) // 5] ** 2) if name == "t2" else column[-1]
        )

    in_space = rates(
        [{"domain.cells": [n, n], "time.step": 0.05} for n in (12, 24)],
        "initial",
        "s1",
        "s2",
        "s3",
        "s4",
    )
    in_time = rates(
        [{"domain.cells": [12, 12], "time.step": step} for step in (0.02, 0.01)], "t1", "t2"
    )
    figure({name: round(float(rate), 2) for name, rate in (in_space | in_time).items()})
    for name, rate in {"initial": 3, "s1": 2, "s2": 4, "s3": 3, "s4": 3, "t1": 2, "t2": 1}.items():
        assert (in_space | in_time)[name] > rate - 0.25, name


@verify
@pytest.mark.parametrize("flow", FLOWS)
def test_the_bound_of_bdf2_is_of_second_order_and_above_the_error(flow, figure):
    """On this fine mesh, the error of the longer steps is mostly that in time."""
    changes = {"adapt.indicator": "none", "domain.cells": [16, 16], "temperature.degree": 3}
    runs = [run(case_in(flow, scheme="bdf2", step=step), changes) for step in (0.05, 0.025)]
    late = [
        sum(
            rows[name][-1] ** 2 - rows[name][len(rows[name]) // 2] ** 2
            for name in ("bound_t1", "bound_t2")
        )
        for rows in runs
    ]
    ratios = [rows["bound_total"][-1] / rows["space_time_error"][-1] for rows in runs]
    figure(f"rate {slope([1, 2], late) / 2:.2f}, sum over error {np.round(ratios, 1)}")
    assert slope([1, 2], late) / 2 > 1.75 and min(ratios) > 1


@verify
def test_the_bound_of_a_convecting_run_is_a_small_part_of_the_solution(figure):
    """Convection sets in at Ra = 1e5. A stream function's flow keeps the Gronwall factor near 1."""
    changes = {"estimator.bound": True, "velocity.method": "stream-function", "velocity.degree": 3}
    changes |= {"time": {"end": 0.01, "step": 2e-5}, "adapt": {"max_cells": 1000, "min_level": 1}}
    integral, peak, speed = 0.0, 0.0, 0.0
    for state in states("blankenbach-1b", changes | {"temperature.degree": 3}):
        heat = state.solution.temperature
        integral += state.solution.clock.step * fd.assemble(fd.grad(heat) ** 2 * fd.dx)
        peak = max(peak, fd.assemble(heat**2 * fd.dx))
        speed = max(speed, measure(state)["vrms"])
    row, norm = state.statistics(), (peak + integral) ** 0.5
    figure(
        {name: round(value / norm, 4) for name, value in row.items() if "log" not in name}
        | {"norm": norm}
    )
    assert speed > 100 and np.exp(row["log_bound"]) < 0.1 * norm


@verify
def test_the_error_falls_with_the_tolerance_and_stays_near_half_of_it(figure):
    """At a loose tolerance the pulses of the source limit the steps, so the error is smaller."""
    tolerances = (0.02, 0.01, 0.005)
    overrides = {"domain.cells": [4, 4], "adapt.every": 6, "adapt.max_cells": 10_000}
    runs = [
        run(case_in("spreading"), overrides | {"adapt.tolerance": tolerance})
        for tolerance in tolerances
    ]
    errors = [rows["space_time_error"][-1] for rows in runs]
    figure(
        f"errors {np.round(errors, 5)}, steps {[len(rows['time']) - 1 for rows in runs]}, "
        f"cells {[int(rows['cells'][-1]) for rows in runs]}"
    )
    shares = np.array(errors) / tolerances
    assert errors[0] > errors[1] > errors[2]
    assert shares.max() < 0.55 and shares[-1] > 0.3


@pytest.mark.wide
@pytest.mark.parametrize(
    ("name", "rate"),
    [
        ("1a", 0),
        *[
            pytest.param(*pair, marks=verify)
            for pair in (("1b", 0.1), ("2", 0), ("3", 16 / 3), ("4", 8))
        ],
    ],
)
def test_gronwall_rates_without_overflow(name, rate, figure):
    rows = run(f"cox-case-{name}", {"time.end": 1000, "time.step": 250})
    figure(f"{rows['log_gronwall'][-1] / 1000:.5f}")
    assert rows["log_gronwall"] == pytest.approx(rate * rows["time"], rel=0.01)
    assert np.isfinite(rows["log_bound"]).all()
    if name in (
        "1a",
        "1b",
        "2",
    ):  # δT and the source lie in the discrete space, and the mesh is fixed
        assert rows["bound_s2"][-1] < 1e-10 * rows["bound_s1"][-1]


@pytest.mark.wide
@pytest.mark.mpi(min_size=2)
def test_the_bound_is_the_same_on_any_ranks():
    case = case_of(case_in("spreading", step=0.05), {"adapt": {"every": 2, "max_cells": 300}})
    alone, together = run(case, comm=MPI.COMM_SELF), run(case)
    for name in alone.keys() - {"energy_iterations", "wall_seconds"}:
        assert together[name] == pytest.approx(alone[name], rel=1e-6, abs=1e-9), name


def test_the_library_refuses_another_scheme():
    with pytest.raises(ValueError, match="backward Euler and BDF2"):
        estimators.SpaceTimeBound(scheme="crank-nicolson")
