"""The names in formulas that only a whole model can explain: depth, angles, regions and phases."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields, is_dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..mesh.domain import Domain
from ..runtime.settings import Settings
from .coefficients import Coefficient, Formula
from .longitudes import longitude_of
from .noise import NOISE_AXES
from .vocabulary import POSITION, STATE

NUDGE = 1e-14  # of the largest coordinate, which is a few times its round-off


class InRegion(Coefficient):
    """1 in the cells of a region of the domain, and 0 in the others."""

    def __init__(self, domain: Domain, name: str) -> None:
        self._domain = domain
        self.name = name
        self.variables = frozenset("xyz"[: domain.dimension])

    def at(self, values: Mapping[str, Any]) -> Any:
        points = np.stack(np.broadcast_arrays(*(values[a] for a in sorted(self.variables))), -1)
        roots = self._survey.cells_at(points.reshape(-1, points.shape[-1]))
        return 1.0 * self._domain.regions[self.name][roots].reshape(points.shape[:-1])

    def describe(self) -> Any:
        return ["region", self.name]

    @cached_property
    def _survey(self) -> Any:
        from ..mesh.domains.defects import FacetGeometry  # its parts of SciPy are slow to import

        return FacetGeometry(self._domain.roots)


def names_of(domain: Domain) -> dict[str, Coefficient]:
    """Return the depth below the highest point, the angles, the axes of noise, and the regions."""
    height = "r" if domain.radial else "xyz"[domain.dimension - 1]
    polar = "atan2(y, x)" if domain.dimension == 2 else "atan2(sqrt(x^2 + y^2), z)"
    regions = {n: InRegion(domain, n) for n in domain.regions if n not in (*POSITION, *STATE)}
    return {
        "depth": Formula(f"top - {height}", top=domain.vertical_range()[1]),
        "theta": Formula(polar),
        "phi": Formula("atan2(y, x)"),
        "longitude": longitude_of(domain),
        **_noise_axes(domain),
        **regions,
    }


def _noise_axes(domain: Domain) -> dict[str, Coefficient]:
    """Nudge the position towards the middle, so that a side on a face of the lattice sees inwards."""
    points = domain.place(domain.roots.points)
    axes: dict[str, Coefficient] = dict.fromkeys(NOISE_AXES, Formula(0.0))
    for name, axis, values in zip(NOISE_AXES, "xyz", points.T, strict=False):
        middle = (values.min() + values.max()) / 2
        share = NUDGE * abs(values).max() / (values.max() - middle)
        axes[name] = Formula(f"{axis} + share * (middle - {axis})", share=share, middle=middle)
    return axes


def offered(names: Iterable[str]) -> list[str]:
    """Return the names that a message may suggest."""
    return [name for name in names if " " not in name]


def substitute(value: Any, names: Mapping[str, Coefficient]) -> Any:
    """Return settings, or any part of them, with the names explained to each coefficient."""
    if not any(each.variables & names.keys() for _, each in coefficients_in(value)):
        return value
    if isinstance(value, Coefficient):
        return value.substitute(names)
    parts = {key: substitute(part, names) for key, part in _parts(value).items()}
    if isinstance(value, Settings):
        return value.model_copy(update=parts)
    if isinstance(value, list):
        return list(parts.values())
    return parts if isinstance(value, Mapping) else replace(value, **parts)


def coefficients_in(value: Any, key: str = "") -> Iterator[tuple[str, Coefficient]]:
    """Yield every coefficient in settings, with its dotted key."""
    if isinstance(value, Coefficient):
        yield key, value
        return
    for name, part in _parts(value).items():
        step = f"[{name}]" if isinstance(value, list) else f".{name}" * (not is_dataclass(value))
        yield from coefficients_in(part, (key + step).lstrip("."))


class Holder:
    """The base of the dataclasses in settings that hold coefficients."""


def _parts(value: Any) -> Mapping[Any, Any]:
    if isinstance(value, Settings):
        return value.values()
    if isinstance(value, list):
        return dict(enumerate(value))
    if isinstance(value, Holder) and is_dataclass(value):
        return {entry.name: getattr(value, entry.name) for entry in fields(value)}
    return value if isinstance(value, Mapping) else {}
