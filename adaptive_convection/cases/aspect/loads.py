"""ASPECT's "initial lithostatic pressure", which is the weight of one column of the first state."""

import numpy as np

from ...runtime.arrays import Floats
from .algebra import Term, call, product
from .parameters import Refusal
from .physics import AspectPhysics
from .profile import NODES, integral, listed_profile
from .shape import AspectShape

SAMPLES = 15  # columns along a side
ALIKE = 1e-5  # the relative difference up to which two columns weigh the same
TOLERANCE = 1e-6  # of the listed pressure


def lithostatic_load(physics: AspectPhysics, side: str, temperature: Term) -> Term | None:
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
    surface = physics.context.profile.surface_pressure
    if physics.material.is_compressible:
        raise Refusal("a lithostatic pressure in a compressible model")
    if surface or shape.topography != 0 or (shape.size and shape.low[-1]):
        draft.cautions.append(
            "The lithostatic pressure is the Surface pressure and the weight below the true top. "
            "ASPECT 3.1 leaves out the first, and starts its column at the height of the box's extent."
        )
    place = point if shape.size else shape.direction(*point[1:])
    hill = draft.evaluated(shape.topography, shape.column(draft, np.zeros(1), place))[0]
    depths = np.linspace(0, shape.height + hill, NODES)
    theirs = surface + _weight(physics, depths, place, temperature)
    if shape.topography == 0 and physics.context.gravity.pulls_down:
        gaps = [
            abs(_weight(physics, depths, other, temperature) - theirs).max()
            for other in _places(shape, side)
        ]
        if np.mean(np.array(gaps) <= ALIKE * theirs[-1]) > 2 / 3:
            return None
    if side == "bottom":
        return float(theirs[-1])
    return call(listed_profile(draft, "load", depths, theirs, TOLERANCE), shape.depth)


def _weight(
    physics: AspectPhysics, depths: Floats, place: list[float], temperature: Term
) -> Floats:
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


def _places(shape: AspectShape, side: str) -> list[list[float]]:
    """Return places that are spread over a side, as `Shape.column` takes them."""
    along = (np.arange(SAMPLES) + 0.5) / SAMPLES
    shares = np.column_stack([along, along * 4 % 1, along * 7 % 1])
    face = shape.face(side)
    is_far = face % 2 if shape.size or shape.dimension == 3 else side.endswith("left")
    shares[:, face // 2] = is_far
    if shape.size:
        return (np.array(shape.low) + shares[:, : shape.dimension] * shape.size).tolist()
    longitudes = np.interp(shares[:, 1], [0, 1], shape.longitudes)
    latitudes = np.interp(shares[:, 2], [0, 1], shape.latitudes)
    return list(map(shape.direction, longitudes, latitudes))
