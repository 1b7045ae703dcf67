"""Where ASPECT's mesh is told to be fine."""

from math import ceil, log2

import numpy as np

from .algebra import clipped, difference, product
from .draft import Draft
from .functions import coordinates, functions
from .shape import AspectShape

STRATEGY = "minimum refinement function"
SHARE = 0.5  # of the cells, that the function may claim; the rest follow the estimate


def write_levels(draft: Draft, shape: AspectShape, budget: int, roots: int) -> None:
    """Keep the function's regions and its ratios of sizes, at a level that the budget allows.

    `roots` is the number of cells of our coarsest mesh.
    """
    section = draft.top / "Mesh refinement"
    if STRATEGY not in section.words("Strategy") or not shape.size:
        return
    if any(
        key.startswith(("adapt.", "domain.")) for key in {*draft.overrides} - {"adapt.max_cells"}
    ):
        return
    own = section / "Minimum refinement function"
    system = own.choice("Coordinate system", "depth", "cartesian", "spherical")
    (wanted,) = functions(draft, shape, own, 1, coordinates(draft, shape, system))
    finest = section.count("Initial global refinement", 2)
    finest += section.count("Initial adaptive refinement", 0)
    level = clipped(wanted, 0.0, float(finest))
    samples = draft.evaluated(level, shape.throughout())
    if not np.ptp(samples) > 0:
        return
    demand = roots * np.mean(2.0 ** (shape.dimension * samples))
    wished = draft.overrides.get("adapt.max_cells")
    allowed = SHARE * (wished if isinstance(wished, int) and wished > 0 else budget)
    shift = max(ceil(log2(demand / allowed)), ceil(log2(roots / shape.blocks)))
    if shape.dimension * samples.max() > shift:
        ours = difference(product(float(shape.dimension), level), float(shift))
        draft.set("adapt", "min_level", ours, f"from the {STRATEGY}")
