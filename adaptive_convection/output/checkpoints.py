"""What a checkpoint holds. `docs/parallel.md` describes the format, and `archive` its container."""

import json
from operator import attrgetter
from typing import Any

from ..adapt.plan import Plan
from ..physics.boundaries import sides_by_coefficient
from ..runtime.errors import RunError
from ..simulation.simulation import BaseSimulation
from .archive import Checkpoint

_STRUCTURAL = (
    *(
        f"{field}.{key}"
        for field in ("temperature", "velocity", "composition")
        for key in ("method", "degree")
    ),
    *("physics.approximation", "time.steady", "time.scheme", "estimator.bound"),
)
_OPTIONAL = ("temperature.exact", "velocity.exact", "velocity.prescribed")
FEATURES = (
    "the periodic sides", "whether there is a free surface", "physics.shear_heating",
    "physics.adiabatic_heating", "whether there are error bars", "the scalars", "the equations' unknowns",
    "estimator.sensitivities", "whether there are uncertainties", "whether the rock is elastic",
    "whether there is melting, and its depletion",
)  # fmt: skip
_FRAMES = {"frames": 0, "framed_step": -1}  # the format has this callback's state at its top


def checkpoint_of(simulation: BaseSimulation) -> Checkpoint:
    header, arrays = simulation.snapshot()
    plan, frames = simulation.state.plan, header["callbacks"].get("ParaView", _FRAMES)
    header |= {name: frames[name] for name in _FRAMES} | simulation.provenance
    header |= {"structure": structure(plan), "model": plan.fingerprints}
    try:
        return Checkpoint(json.loads(json.dumps(header, default=_plain)), arrays)
    except (TypeError, ValueError) as error:
        raise RunError(f"cannot save the state of a measure or a callback: {error}") from None


def completed(header: dict[str, Any]) -> dict[str, Any]:
    """Add what the first release did not write."""
    frames = {name: header[name] for name in _FRAMES}
    return {"measures": {}, "callbacks": {"ParaView": frames}} | header


def structure(plan: Plan) -> dict[str, Any]:
    """Return what the arrays of a checkpoint and the columns of the statistics depend on."""
    model, roots, sides = plan.model, plan.model.system.domain.roots, plan.model.system.boundaries
    has_bound = model.estimator.bound
    return model.domain.signature() | {
        "domain.layers": model.system.domain.layers,
        "domain.file": [len(roots), len(roots.points)],
        **{key: attrgetter(key)(model) for key in _STRUCTURAL},
        "velocity.degree": model.flow_degree,
        **{f"whether {key} is given": bool(attrgetter(key)(model)) for key in _OPTIONAL},
        "composition.fields": {
            name: [bool(field.exact), field.entrainment_height is not None]
            for name, field in model.composition.fields.items()
        },
        "temperature.boundary": sides_by_coefficient(sides.temperatures) if has_bound else None,
        "temperature.flux": sides_by_coefficient(sides.fluxes) if has_bound else None,
        "adapt.indicator = 'goal'": "goal" in plan.indicator.reads,
        **{key: value for key, value in _features(plan).items() if value},
    }


def _features(plan: Plan) -> dict[str, Any]:
    """A checkpoint names these only if it has them."""
    physics, domain = plan.model.physics, plan.model.system.domain
    found = [
        [side.tolist() for side in domain.seams.values()],
        domain.moves,
        physics.has_shear_heating != physics.is_anelastic,
        physics.has_adiabatic_heating != physics.is_anelastic,
        plan.model.estimator.has_bars,
        sorted(plan.model.scalar),
        {n: u.degree for each in plan.model.equation.values() for n, u in each.unknowns.items()},
        plan.model.estimator.constants,
        bool(plan.model.estimator.uncertainties),
        physics.is_elastic,
        physics.melting and [physics.melting.depletion],
    ]
    return dict(zip(FEATURES, found, strict=True))


def _plain(value: Any) -> Any:
    if not hasattr(value, "tolist"):  # as NumPy's numbers and arrays have
        raise TypeError(f"a {type(value).__name__} is no number, text, list or dictionary")
    return value.tolist()
