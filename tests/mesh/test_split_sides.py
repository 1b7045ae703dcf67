"""Upright sides that `domain.split_depth` divides."""

import numpy as np
import pytest

import adaptive_convection as ac
from adaptive_convection.mesh.forest.roots import boundary_facets


@pytest.mark.parametrize(
    ("shape", "upper"),
    [
        (ac.Box(size=[2, 1], split_depth=0.3), ["left", "right"]),
        (ac.Box(size=[1, 1, 1], periodic=["x"], split_depth=0.3), ["front", "back"]),
        (ac.Sector(angles=[0, 40], split_depth=0.3), ["left", "right"]),
        (
            ac.Chunk(longitudes=[0, 40], latitudes=[0, 30], split_depth=0.3),
            ["west", "east", "south", "north"],
        ),
    ],
)
def test_the_two_parts_of_a_side_meet_at_the_depth(shape, upper):
    domain = shape.build(True)
    facets, labels = boundary_facets(domain.roots)
    depths = domain.vertical_range()[1] - domain.heights(domain.place(domain.roots.points))
    assert sum(name.startswith("upper_") for name in domain.sides) == len(upper)
    for side in upper:
        above, below = (depths[facets[labels == domain.label(n)]] for n in (f"upper_{side}", side))
        ends = [above.min(), above.max(), below.min(), below.max()]
        np.testing.assert_allclose(ends, [0, 0.3, 0.3, 1], atol=1e-12)


@pytest.mark.parametrize("keys", [{"split_depth": 1}, {"split_depth": 0.5, "cells": [4, 1]}])
def test_a_split_must_lie_within_the_domain(keys):
    with pytest.raises(ac.InputError, match=r"^domain\.split_depth"):
        ac.Box(**keys).build(True)
