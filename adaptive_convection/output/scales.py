"""The units in which people read a model's numbers. Files keep the model's own."""

from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..formulas.units import UNITS
from ..model.resolved import ResolvedModel
from ..runtime.errors import InputError


class Scale(NamedTuple):
    size: float
    unit: str

    def __call__(self, values: Any) -> Any:
        return values / self.size

    def text(self, value: float, digits: int) -> str:
        return f"{value / self.size:.{digits}g} {self.unit}".rstrip()

    def label(self, name: str) -> str:
        return f"{name} ({self.unit})" if self.unit else name


PLAIN = Scale(1.0, "")


class DisplayUnits(NamedTuple):
    length: Scale = PLAIN
    time: Scale = PLAIN
    speed: Scale = PLAIN

    @property
    def is_si(self) -> bool:
        return self.length != PLAIN


@lru_cache(8)
def scales_of(model: ResolvedModel) -> DisplayUnits:
    if not (model.physics.units == "si" or (model.physics.units == "auto" and _seems_si(model))):
        return DisplayUnits()
    time = "kyr" if 0 < (model.time.end or 0) < 0.1 * UNITS["Myr"] else "Myr"
    speed = Scale(UNITS["cm"] / UNITS["yr"], "cm/yr")
    return DisplayUnits(Scale(UNITS["km"], "km"), Scale(UNITS[time], time), speed)


def _seems_si(model: ResolvedModel) -> bool:
    """Only in SI units is a model both kilometres across and as slow or as stiff as rock."""
    system, roots = model.system, model.system.domain.roots
    if np.ptp(system.domain.place(roots.points), axis=0).max() < UNITS["km"]:
        return False
    centres, viscosity = system.domain.place(roots.points[roots.cells].mean(axis=1)), 0.0
    with suppress(InputError):
        at = system.at_start(centres, strain_rate=1e-15, p=1e9)
        viscosity = np.median(at(model.physics.viscosity))
    is_slow = system.diffusivity < 1e-3 or (model.time.end or 0) > 1e10
    return bool(is_slow or (viscosity > 1e12 and not model.time.end))
