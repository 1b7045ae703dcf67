"""Tracers (Sime, Wilson and van Keken 2022)."""

import numpy as np
import pytest
from mpi4py import MPI

from support import SMALL_PLUME, case_of, final, history, measure, slope, states

verify = pytest.mark.verify


def annulus(n, degree):
    order = {"temperature.degree": degree, "velocity.degree": degree, "tracers.order": degree + 1}
    return order | {"domain.cells": [n, 8 * n], "time.step": 0.125 / n}


@verify
@pytest.mark.parametrize(
    ("degree", "conductivity", "rate"),
    [(1, 0, 2), (1, 0.1, 2), (2, 0, 3), (2, 1e-3, 2), (2, 0.1, 2)],
)
def test_the_rates_of_the_coupled_problem(degree, conductivity, rate, figure):
    sizes, errors = (4, 8, 16), []
    for n in sizes:
        state = final(
            "manufactured-tracers", annulus(n, degree) | {"constants.k": conductivity or 1e-14}
        )
        errors.append([measure(state)[name] for name in ("l2_error", "velocity_error")])
    rates = np.log2(np.divide(errors[-2], errors[-1]))
    figure(f"rates of T and u {rates.round(2)}, errors {errors[-1]}")
    assert (rates > np.array([rate, degree + 1]) - 0.25).all()


@verify
@pytest.mark.parametrize("degree", [1, 2])
def test_real_transport(degree, figure):
    """The paper's temperature is constant along its flow; this one is not."""
    exact = "sin(pi * (r - 0.4292))^2 * cos(atan2(sqrt(2) * y, x) - sqrt(2) * (t + sin(2 * t) / 4))"
    changes = {"constants.k": 1e-14, "constants.warmth": exact, "physics.heating": 0}
    sizes = (4, 8, 16)
    errors = [
        measure(final("manufactured-tracers", annulus(n, degree) | changes))["l2_error"]
        for n in sizes
    ]
    figure(f"errors {errors}, rate {slope(sizes, errors):.2f}")
    assert slope(sizes, errors) > degree + 1 - 0.25


@pytest.mark.parametrize(
    "carried",
    [pytest.param("composition", marks=pytest.mark.mpi), pytest.param("temperature", marks=verify)],
)
def test_the_amount_survives_adding_removing_remeshing_and_migration(carried, figure):
    changes = {"composition": {"method": "tracers", "fields": {"C": {"initial": "y < 0.3"}}}}
    if carried == "temperature":
        changes = {
            "temperature.method": "tracers",
            "temperature.boundary": {},
            "velocity.method": "hdg",
        }
        changes["physics.reference_density"] = "exp(1 - y)"
    amounts, counts = [], set()
    for state in states("plume", SMALL_PLUME | changes):
        field = state.solution.compositions.get("C", state.solution.energy)
        amounts.append(field.content(field.value))
        per_cell = np.bincount(field.tracers.swarm.leaves - field.grid.start)
        assert (
            len(per_cell) == len(field.grid.leaves)
            and per_cell.min() >= 30
            and per_cell.max() <= 40
        )
        counts.add(state.comm.allreduce(len(field.tracers.swarm)))
    figure(f"{abs(np.divide(amounts, amounts[0]) - 1).max():.0e}")
    assert len(counts) > 5
    assert amounts == pytest.approx([amounts[0]] * len(amounts), rel=1e-12)


@pytest.mark.wide
@pytest.mark.mpi(min_size=2)
def test_tracers_do_not_depend_on_the_ranks():
    case = case_of(
        "plume",
        SMALL_PLUME
        | {"composition": {"method": "tracers", "fields": {"C": {"initial": "y < 0.3"}}}},
    )
    alone, together = history(case, comm=MPI.COMM_SELF), history(case)
    for name in ("cells", "composition_min", "composition_max"):
        assert together[name] == pytest.approx(alone[name], rel=1e-5)


@pytest.mark.mpi
@pytest.mark.parametrize("cells", [[16, 16], pytest.param([6, 6, 6], marks=verify)])
def test_a_large_projection_iterates_to_the_same_field(cells, monkeypatch):
    from adaptive_convection.equations.tracers import trace_system

    overrides = SMALL_PLUME | {
        "composition": {"method": "tracers", "fields": {"C": {"initial": "y < 0.3"}}},
        "domain": {"size": [1] * len(cells), "cells": cells},
        "adapt": {"indicator": "none"},
        "time.end": 2e-5,
    }
    factorised = history("plume", overrides)
    monkeypatch.setattr(trace_system, "LARGEST_DIRECT", {2: 0, 3: 0})
    monkeypatch.setitem(trace_system.ITERATIVE, "ksp_max_it", 60)
    iterated = history("plume", overrides)
    for name in ("composition_min", "composition_max", "vrms"):
        assert iterated[name] == pytest.approx(factorised[name], rel=1e-7)


@verify
def test_a_divergence_free_flow_keeps_tracers_evenly_spread(figure):
    """256² tracers on 128 cells, for about ten overturns of Tosi's case 4 (Sime et al. 2023, Fig. 1)."""
    from adaptive_convection.equations.tracers.locating import Locator, VelocityTable

    spreads = {}
    for method in ("stream-function", "taylor-hood"):
        solution = final(
            "tosi-4", {"velocity.method": method, "velocity.degree": 2, "adapt.indicator": "none"}
        ).solution
        locator, table = (
            Locator(solution.grid),
            VelocityTable(solution.grid, solution.flow).read(),
        )
        points = (np.indices([256, 256]).reshape(2, -1).T + np.array([0.5, 0.5001])) / 256
        leaves, step = np.zeros(len(points), dtype=np.int64), 3e-4
        for _ in range(1000):
            first = locator.evaluate(table, points, leaves)
            second = locator.evaluate(table, points + step / 2 * first, leaves)
            third = locator.evaluate(table, points + 3 * step / 4 * second, leaves)
            points = np.clip(points + step * (2 * first + 3 * second + 4 * third) / 9, 0, 1)
        locator.locate(points, leaves)
        spreads[method] = np.bincount(leaves, minlength=128).std()
    figure(spreads)
    assert spreads["stream-function"] < 45 and spreads["taylor-hood"] > 150


@pytest.mark.parametrize("row", [-1, 2])
def test_a_tracer_in_another_rank_s_cell_never_reaches_the_c_code(row):
    from adaptive_convection.equations.tracers.polynomials import evaluate, normal_equations

    reference = np.full((1, 2), 0.3)
    rows = np.array([row])
    with pytest.raises(IndexError, match="do not fit 2 rows"):
        evaluate(np.ones((2, 3, 1)), reference, rows)
    with pytest.raises(IndexError, match="do not fit 2 rows"):
        normal_equations(reference, rows, np.ones(1), (2, 3))
