"""Turn the physical groups of a Gmsh file into the sides and the regions of a domain."""

import re

import numpy as np

from ...runtime.arrays import Floats, Integers, Mask
from ...runtime.errors import quoted
from ..forest.roots import Layout
from ..forest.sorting import row_classes
from ..nearest import point_tree
from .msh import Elements

UNNAMED = "unnamed"  # the side made of boundary facets that are in no group


class BoundaryGroups:
    """The groups met on the boundary. The attributes are filled by `label`."""

    def __init__(self, elements: list[Elements], names: dict[int, str]) -> None:
        self._elements, self._names = elements, names
        self.labels: dict[str, int] = {}
        self.aliases: dict[str, str] = {}  # a named group also goes by its number
        self.doubts: list[str] = []

    def label(self, facets: Integers) -> Integers:
        """Label each boundary facet by the first group that holds it."""
        holders, members = self._members(facets)
        groups, inside = np.zeros(len(facets), dtype=np.int64), members >= 0
        held, first = np.unique(members[inside], return_index=True)
        groups[held] = holders[inside][first]
        found, places = np.unique(groups, return_inverse=True)
        side_of = {group: self._add(group, n) for n, group in enumerate(found.tolist(), start=1)}
        labels = np.array([self.labels[side] for side in side_of.values()])[places]

        for group in np.unique(holders).tolist():
            side, own = side_of.get(group) or self._name(group), members[holders == group]
            self._compare(side, labels[own[own >= 0]], has_others=bool((own < 0).any()))
            is_whole_side = group in side_of and list(side_of.values()).count(side) == 1
            if is_whole_side and str(group) not in self.labels:
                self.aliases[str(group)] = side
        return labels

    def _members(self, facets: Integers) -> tuple[Integers, Integers]:
        """Return the group of each element that has one, and which of the facets it is, or −1."""
        blocks = [block for block in self._elements if block.shape.corners == facets.shape[1]]
        rows = np.vstack([facets, *(np.sort(block.corners, axis=1) for block in blocks)])
        groups = np.concatenate([np.empty(0, dtype=np.int64), *(block.groups for block in blocks)])
        classes = row_classes(rows)
        facet_of = np.full(classes.max() + 1, -1)
        facet_of[classes[: len(facets)]] = np.arange(len(facets))
        return groups[groups > 0], facet_of[classes[len(facets) :]][groups > 0]

    def _name(self, group: int) -> str:
        return self._names.get(group) or (str(group) if group else UNNAMED)

    def _add(self, group: int, number: int) -> str:
        """Return the side of a group. Groups that were given the same name share one."""
        name = self._name(group)
        namesakes = [other for other in self._names if other < group and self._name(other) == name]
        if name in self.labels and not (group in self._names and namesakes):
            name = f"{name}-{group}"
        self.labels[name] = number
        return name

    def _compare(self, side: str, labels: Integers, has_others: bool) -> None:
        """Note where a side is less than its group, whose boundary facets got these labels."""
        rivals = [quoted(name) for name, n in self.labels.items() if name != side and n in labels]
        if rivals:
            outcome = "is only the rest of it" if side in self.labels else "does not exist"
            self.doubts.append(
                f"the group {quoted(side)} overlaps {', '.join(rivals)}. A facet belongs to its "
                f"first group alone, so the side {quoted(side)} {outcome}"
            )
        if has_others and len(labels):
            self.doubts.append(
                f"part of the group {quoted(side)} is not on the boundary, and no condition "
                "applies there"
            )


def regions(
    roots: Layout, members: list[tuple[Integers, Floats]], names: dict[int, str]
) -> dict[str, Mask]:
    """Return the cells of each group, given the elements' groups and corners.

    A group goes by region_NUMBER, and by its name with _ for all that cannot stand in a formula.
    """
    tags, corners = (np.concatenate(parts) for parts in zip(*members, strict=True))
    if not tags.any():
        return {}
    cells = point_tree(roots.points[roots.cells].mean(axis=1)).query(corners.mean(axis=1))[1]
    found: dict[str, Mask] = {}
    for tag in np.unique(tags[tags > 0]).tolist():
        mask = np.bincount(cells[tags == tag], minlength=len(roots)) > 0
        for name in (re.sub(r"\W", "_", names.get(tag, ""), flags=re.ASCII), f"region_{tag}"):
            if name.isidentifier():
                found[name] = found.get(name, False) | mask
    return found
