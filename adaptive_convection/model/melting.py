"""Writing `melt_fraction` out, with the pressure and the temperature that it sees."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..formulas.coefficients import Coefficient, Formula
from ..formulas.names import coefficients_in, substitute
from ..materials.melting import MELT_FRACTION, Melt
from ..materials.mixing import added
from ..physics.system import System
from ..physics.weight import lithostatic_pressure
from ..runtime.errors import InputError

LEVELS = 2000  # at which the pressure is fitted
MOST_PIECES = 24
FIT = 2e-5  # the share of the largest pressure that the fit may miss


def with_melt(parts: dict[str, Any], system: System) -> tuple[dict[str, Any], System]:
    """Return the tables and the system of a model that melts."""
    physics = system.physics
    melting = physics.melting
    assert melting is not None
    own = [MELT_FRACTION, *filter(None, [melting.depletion])]
    for key, each in coefficients_in(melting, "physics.melting"):
        if used := each.variables & {*own}:
            raise InputError(f"{key} cannot use '{min(used)}', which follows from it")
    if physics.density is None:
        raise InputError("physics.melting is in SI units, and needs physics.density")

    nothing: dict[str, Coefficient] = dict.fromkeys(own, Formula(0.0))
    solid = replace(system, physics=substitute(physics, nothing))
    absolute = Formula("T + zero", zero=physics.surface_temperature)
    melt = Melt.of(
        melting,
        melting.temperature or absolute,
        melting.pressure or _lithostatic(solid),
        solid.physics.reference_density or solid.physics.density or physics.density,
    )
    names = {MELT_FRACTION: melt.of_whole}
    parts = {key: substitute(part, names) for key, part in parts.items()}
    initial = dict(system.initial)
    if melting.depletion:
        first = melt.fraction.substitute(system.initial)
        least = melting.initial_depletion or 0.0
        initial[melting.depletion] = Formula("max(first, least)", first=first, least=least)
    plain = system.plain_density and system.plain_density.substitute(nothing)
    changes: dict[str, Any] = {"melt": melt, "initial": initial, "names": {**system.names, **names}}
    return parts, replace(system, physics=parts["physics"], plain_density=plain, **changes)


def _lithostatic(system: System) -> Coefficient:
    """Return straight pieces that follow the weight of a typical column."""
    domain = system.domain
    bottom = domain.label("bottom")
    if bottom is None:
        raise InputError("physics.melting.pressure: give it, since there is no side 'bottom'")
    heights = np.linspace(*domain.vertical_range(), LEVELS + 1)
    pressures = lithostatic_pressure(system, bottom)(heights)
    if not pressures[0] > 0:
        raise InputError("physics.melting needs the whole physics.density, or its own pressure")
    knots = [0, LEVELS]
    for _ in range(MOST_PIECES - 1):
        misses = abs(np.interp(heights, heights[knots], pressures[knots]) - pressures)
        if misses.max() <= FIT * pressures[0]:
            break
        knots = sorted([*knots, int(misses.argmax())])
    slopes = np.diff(pressures[knots]) / np.diff(heights[knots])
    height = Formula("r" if domain.radial else "xyz"[domain.dimension - 1])
    start = {"p": pressures[0], "slope": slopes[0], "at": heights[0]}
    terms = [Formula("p + slope * (h - at)", h=height, **start)]
    for knot, bend in zip(heights[knots[1:-1]], np.diff(slopes), strict=True):
        terms.append(Formula("bend * max(h - at, 0)", h=height, at=knot, bend=bend))
    return added(terms)
