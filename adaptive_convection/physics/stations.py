"""The points at which the data of a key are watched in time."""

from collections.abc import Set
from itertools import product

import numpy as np

from ..formulas.coefficients import Coefficient, position_variables
from ..formulas.language import Expression
from ..mesh.forest.roots import boundary_facets
from ..runtime.arrays import Floats
from .checks import sides_of
from .system import System

COUNT = 128
CLIMBS = 36  # each shorter than the last by the factor below
SHRINKING = 0.7


class Stations:
    """`places` are spread over the domain or over the key's sides, and share no coordinate by chance."""

    def __init__(self, system: System, key: str, coefficient: Coefficient) -> None:
        self._system = system
        self._parts = coefficient.parts
        roots = system.domain.roots
        entities = roots.cells
        dimension = system.domain.dimension
        if sides := sides_of(system, key):
            facets, labels = boundary_facets(roots)
            entities = facets[np.isin(labels, sides)]
            dimension -= 1
        random = np.random.default_rng(0)
        chosen = random.permutation(np.arange(COUNT) * len(entities) // COUNT)
        weights = random.dirichlet(np.ones(entities.shape[1]), COUNT)
        straight = np.einsum("pc,pcx->px", weights, roots.points[entities[chosen]])
        self.places = system.domain.place(straight)
        corners = system.domain.place(roots.points[np.unique(entities)])
        self._low = np.vstack([self.places, corners]).min(axis=0)
        self._high = np.vstack([self.places, corners]).max(axis=0)
        self._spacing = (self._high - self._low) / COUNT ** (1 / dimension)

    def variables(self, places: Floats, names: Set[str]) -> dict[str, Floats]:
        """Return the named variables but the time. Fields are as at the start, or else they are 1."""
        known = position_variables(places)
        result = {}
        for name in names - {"t"}:
            given = self._parts.get(name) or self._system.initial.get(name)
            value = known.get(name, 1.0)
            if given is not None and given.can_sample(known.keys()):
                value = given.at_points(places, 0.0)
            result[name] = value + np.zeros(places.shape[:-1])
        return result

    def summits(self, shape: Expression, times: Floats, leeways: Floats) -> Floats:
        """Return the place where a formula is largest near each time, by a pattern search."""
        rows = np.arange(len(times))
        heights = self._heights(shape, self.places[None], times[:, None])
        places = self.places[heights.argmax(axis=1)]
        pattern = np.array(list(product([0.0, -1.0, 1.0], repeat=places.shape[1] + 1)))
        for climb in range(CLIMBS):
            moves = pattern * SHRINKING**climb
            tried = np.clip(places[:, None] + moves[:, 1:] * self._spacing, self._low, self._high)
            moments = np.maximum(times[:, None] + moves[:, 0] * leeways[:, None], 0.0)
            best = self._heights(shape, tried, moments).argmax(axis=1)
            places = tried[rows, best]
            times = moments[rows, best]
        return places

    def _heights(self, shape: Expression, places: Floats, times: Floats) -> Floats:
        with np.errstate(all="ignore"):
            heights = shape.evaluate(self.variables(places, shape.variables) | {"t": times})
        return np.where(np.isnan(heights), -np.inf, heights) + np.zeros(places.shape[:-1])
