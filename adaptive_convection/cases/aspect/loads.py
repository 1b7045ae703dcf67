"""ASPECT's "initial lithostatic pressure", which is the weight of one column of the first state."""

import numpy as np

from ...runtime.arrays import Floats
from .algebra import Term, call, product
from .parameters import Refusal
from .physics import Physics
from .profile import NODES, integral, listed_profile

SAMPLES = 15  # columns along a side
ALIKE = 1e-5  # the relative difference up to which two columns weigh the same
TOLERANCE = 1e-6  # of the listed pressure


def lithostatic_load(physics: Physics, side: str, temperature: Term) -> Term | None:
    """Return the pressure on a side, or None where our own lithostatic condition stands for it."""
    draft = physics.context.draft
    shape = physics.context.shape
    section = draft.top / "Boundary traction model" / "Initial lithostatic pressure"
    section.ignore("Number of integration points")
    point = section.numbers("Representative point")
    if len(point) != shape.dimension:
        raise section.refusal(
            "Representative point", f"does not have {shape.dimension} coordinates"
        )
    if draft.refusals:  # the density may be unknown
        return None
    if not shape.size or shape.topography != 0 or physics.material.is_compressible:
        if physics.context.profile.surface_pressure:
            raise Refusal("a lithostatic pressure with a Surface pressure, in this model")
        draft.cautions.append(
            "The lithostatic pressure is that of a typical column on the side itself, and not of the "
            "representative point."
        )
        return None

    depths = np.linspace(0, shape.height, NODES)
    theirs = physics.context.profile.surface_pressure + _weight(physics, depths, point, temperature)
    alike = [
        abs(_weight(physics, depths, place, temperature) - theirs).max() <= ALIKE * theirs[-1]
        for place in _places(physics, side)
    ]
    if np.mean(alike) > 2 / 3 and physics.context.gravity.pulls_down:
        return None
    return call(listed_profile(draft, "load", depths, theirs, TOLERANCE), shape.depth)


def _weight(physics: Physics, depths: Floats, place: list[float], temperature: Term) -> Floats:
    context = physics.context
    state = context.shape.column(context.draft, depths, place)
    for name, initial in context.fields.initial.items():
        state[context.fields.names[name]] = context.draft.evaluated(initial, state)
    state["T"] = context.draft.evaluated(temperature, state)
    weight = product(physics.material.density, context.gravity.magnitude)
    pressure = integral(depths, context.draft.evaluated(weight, state))
    if not np.isfinite(pressure).all():
        raise Refusal("a lithostatic pressure that is not finite")
    return pressure


def _places(physics: Physics, side: str) -> list[list[float]]:
    """Return places that are spread over a side of a box."""
    shape = physics.context.shape
    normal = shape.normal_axis(side)
    along = (np.arange(SAMPLES) + 0.5) / SAMPLES
    shares = np.column_stack([along, along * 4 % 1, along])[:, : shape.dimension]
    shares[:, normal] = shape.face(side) % 2
    if normal == 0 and shape.dimension == 2:
        shares = shares[:1]
    return (np.array(shape.low) + shares * shape.size).tolist()
