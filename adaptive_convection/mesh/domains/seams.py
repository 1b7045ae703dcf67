"""The periodic sides of a Gmsh file, from the nodes that it links."""

from collections.abc import Sequence

import numpy as np

from ...runtime.arrays import Floats, Integers
from ..forest.sorting import facet_rows, row_classes
from ..nearest import point_tree
from .periodic import Images

FIRST_LABEL = 1_000_000  # beyond those of any side
TOLERANCE = 1e-6  # of the shift


class Seams:
    """`links` has rows of a vertex and its original. Each image is moved to its exact place."""

    def __init__(
        self, points: Floats, cells: Integers, reference_facets: Integers, links: Sequence[Integers]
    ) -> None:
        self.images: list[Images] = []
        self.shifts: dict[int, Floats] = {}
        self._facets: list[Integers] = []  # for each label in turn
        if not links:
            return
        facets = facet_rows(cells, reference_facets)
        classes = row_classes(facets)
        facets = facets[np.bincount(classes)[classes] == 1]
        centres = points[facets].mean(axis=1)
        for shift, linked in _by_shift(points, links):
            reach = TOLERANCE * np.linalg.norm(shift)
            gaps, others = point_tree(centres).query(centres + shift)
            is_joined = (gaps <= reach) & np.isin(facets, linked).any(axis=1)
            pair = facets[is_joined], facets[others[is_joined]]
            first, second = map(np.unique, pair)
            if not len(first) or not np.isin(linked, np.union1d(first, second)).all():
                raise ValueError("its periodic sides do not have matching cells; mesh them again")
            second = second[point_tree(points[second]).query(points[first] + shift)[1]]
            points[second] = points[first] + shift
            self.images.append((first, second))
            for side, way in zip(pair, (shift, -shift), strict=True):
                self.shifts[FIRST_LABEL + len(self.shifts)] = way
                self._facets.append(side)

    def relabelled(self, facets: Integers, labels: Integers) -> Integers:
        """Give the periodic ones among boundary facets labels of their own."""
        for label, own in zip(self.shifts, self._facets, strict=True):
            classes = row_classes(np.vstack([facets, own]))
            labels = np.where(
                np.isin(classes[: len(facets)], classes[len(facets) :]), label, labels
            )
        return labels


def _by_shift(points: Floats, links: Sequence[Integers]) -> list[tuple[Floats, Integers]]:
    """Return each distinct shift, with all the vertices that it links."""
    found: list[tuple[Floats, list[Integers]]] = []
    for link in links:
        if not len(link) or link.min() < 0:
            raise ValueError("it is periodic, but does not list the linked nodes of its cells")
        ways = points[link[:, 0]] - points[link[:, 1]]
        shift, reach = np.median(ways, axis=0), TOLERANCE * abs(ways).max()
        if abs(ways - shift).max() > reach:
            raise ValueError(
                "its periodic sides are turned or mirrored, and only shifted ones can be joined; if "
                "they are meant as walls, set domain.periodic = false"
            )
        shift[abs(shift) <= reach] = 0.0
        for known, vertices in found:
            if min(abs(known - shift).max(), abs(known + shift).max()) <= reach:
                vertices.append(link.ravel())
                break
        else:
            found.append((shift, [link.ravel()]))
    if len(found) > 3:
        raise ValueError(f"its periodic sides have {len(found)} different shifts; the limit is 3")
    return [(shift, np.concatenate(vertices)) for shift, vertices in found]
