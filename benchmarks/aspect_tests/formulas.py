"""The formulas of a translated case at ASPECT's own points and states, which needs no mesh."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from adaptive_convection.formulas.coefficients import Coefficient, as_coefficient
from adaptive_convection.runtime.arrays import Floats

from .averaging import MEANS, averaged
from .fields import field_names
from .problem import Problem, State
from .recorded import PRINTED, Points, Recorded
from .replica import Replica
from .rule import SAME_FIELD, Check, worst

# The key in `[physics]` of each property that ASPECT can print at points.
PROPERTIES = {
    "density": "density",
    "viscosity": "viscosity",
    "thermal_conductivity": "conductivity",
    "thermal_expansivity": "expansivity",
}


def material_at_points(table: Points, replica: Replica) -> Iterator[Check]:
    """Evaluate each property whose arguments are all recorded, in any step."""
    problem = replica.problem
    scheme = replica.scheme
    state = _recorded_state(table, replica)
    for theirs, key in PROPERTIES.items():
        if theirs not in table.columns or not problem.states(key):
            continue
        law = as_coefficient(getattr(problem.physics, key))
        if not law.variables - {"r"} <= state.keys():
            continue
        values = table.columns[theirs]
        ours, rounding = _with_rounding(partial(_shown, replica, key), state)
        scale = abs(values) if key == "viscosity" else np.ptp(values)
        allowed = rounding + PRINTED * abs(values) + SAME_FIELD * scale
        yield worst(f"{key} at points", "material", abs(ours - values), allowed, abs(values))
    is_recorded = {"density", "specific_heat"} <= table.columns.keys()
    is_plain = scheme.heats_real_density and scheme.averaging not in MEANS
    if is_recorded and is_plain and problem.states("heat_capacity"):
        values = table.columns["density"] * table.columns["specific_heat"]
        law = as_coefficient(problem.physics.heat_capacity)
        ours, rounding = _with_rounding(partial(_at, problem, law), state)
        allowed = rounding + SAME_FIELD * values
        yield worst("heat capacity at points", "material", abs(ours - values), allowed, values)


def initial_at_vertices(table: Points, replica: Replica) -> Iterator[Check]:
    """For a mesh that we cannot rebuild. Its sides are left out, since ASPECT may hold them."""
    problem = replica.problem
    state = _recorded_state(table, replica)
    axes = "xyz"[: replica.mesh.dimension]
    # The first point of each cell is a vertex, and so never hangs between the nodes of another.
    corners = {axis: state[axis][:, 0] for axis in axes}
    is_inside = replica.mesh.is_inside(np.stack(list(corners.values()), axis=-1))
    corners = {axis: each[is_inside] for axis, each in corners.items()}
    for theirs, ours in field_names(replica).items():
        is_nodal = ours == "T" or replica.scheme.has_nodal_compositions
        if theirs in table.columns and is_nodal and is_inside.any():
            law = problem.system.initial[ours]
            found, rounding = _with_rounding(partial(_at, problem, law), corners)
            values = table.columns[theirs][is_inside, 0]
            scale = np.ptp(table.columns[theirs])
            allowed = rounding + PRINTED * abs(values) + SAME_FIELD * scale + 1e-12
            yield worst(f"{theirs} at vertices", "initial", abs(found - values), allowed, scale)


def reference_values(recorded: Recorded, replica: Replica) -> Iterator[Check]:
    """Compare the properties that ASPECT prints for the top of its reference column."""
    problem = replica.problem
    physics = problem.physics
    temperature = recorded.printed("Reference temperature", 6)
    if temperature is None:
        return
    point = problem.column(np.zeros(1))
    state = dict.fromkeys(problem.compositions, 0.0) | {"T": temperature.values}
    ours = {}
    if problem.states("viscosity"):
        ours["viscosity"] = problem.at(physics.viscosity or 1.0, point, state)
    if physics.density is not None:
        ours["density"] = problem.at(physics.density, point, state)
        ours["gravity"] = problem.at(physics.gravity, point, state)
    if physics.conductivity is not None:
        conductivity = problem.at(physics.conductivity, point, state)
        ours["thermal conductivity"] = conductivity
        ours["thermal diffusivity"] = conductivity / problem.heat_capacity(point, state)
    for name, value in ours.items():
        if found := recorded.printed(f"Reference {name}", 6):
            allowed = found.rounding + SAME_FIELD * abs(found.values)
            difference = abs(value - found.values)
            yield worst(f"reference {name}", "material", difference, allowed, abs(found.values))


def _recorded_state(table: Points, replica: Replica) -> dict[str, Floats]:
    scheme = replica.scheme
    columns = table.columns
    names = field_names(replica) | {axis: axis for axis in "xyz"}
    state = {ours: columns[theirs] for theirs, ours in names.items() if theirs in columns}
    if "p" in columns:  # our pressure is zero at the top
        state["p"] = columns["p"] - (
            scheme.surface_pressure if scheme.normalisation == "surface" else 0
        )
    if (rate := columns.get("strain_rate")) is not None:
        # Otherwise ASPECT prints the mean of each cell, and its viscosity has seen other values.
        is_uniform = np.ptp(rate) <= SAME_FIELD * rate.max()
        if (
            is_uniform
            or scheme.text("Postprocess/Visualization/Point-wise stress and strain") == "true"
        ):
            state["strain_rate"] = rate.clip(1e-100)
    return state


def _shown(replica: Replica, key: str, state: State) -> Floats:
    """Return a property as ASPECT's pictures have it."""
    law = as_coefficient(getattr(replica.problem.physics, key))
    return averaged(_at(replica.problem, law, state), key, replica.scheme)


def _at(problem: Problem, law: Coefficient, state: State) -> Floats:
    points = np.stack([state[axis] for axis in "xyz"[: problem.domain.dimension]], axis=-1)
    return problem.at(law, points, state)


def _with_rounding(evaluate: Callable[[State], Floats], state: State) -> tuple[Floats, Floats]:
    """Return the values, and how much they can change within the printed digits of the state."""
    values = evaluate(state)
    rounding = np.zeros_like(values)
    for name, each in state.items():
        ends = [evaluate({**state, name: each * (1 + step)}) for step in (-PRINTED, PRINTED)]
        rounding += np.nan_to_num(abs(ends - values)).max(axis=0)
    return values, rounding
