"""The compiled loops of nested dissection (George 1973), by fronts (Duff and Reid 1983).

A node of the tree is a run of cells. Its front holds first its pivots, the unknowns that lie in the
run but in neither child, and then its border, the unknowns that the run shares with other cells.
Unknowns are numbered in the order of elimination, so that a node's pivots are consecutive.
Children come before their parent.
"""

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Floats, Integers, Mask
from ...runtime.jit import compiled

SMALLEST_SPLIT = 40  # unknowns inside a run; below this, more fronts cost more than they save


class Tree(NamedTuple):
    runs: Integers  # (node, end) the cells of a leaf; empty for the nodes with two children
    pivots: Integers  # the pivots of node i are from pivots[i] up to pivots[i + 1]
    starts: Integers  # likewise, its part of `borders`
    borders: Integers
    offsets: Integers  # likewise, its part of the factors


@compiled()
def dissect(unknowns: Integers, is_inner: Mask) -> tuple[Integers, Integers, Integers]:
    """Return the inner unknowns in the order of elimination, and the tree's runs and pivots.

    Each run is cut, somewhere in its middle, where the fewest unknowns lie on both sides.
    """
    first, last = np.full(len(is_inner), len(unknowns)), np.zeros(len(is_inner), dtype=np.int64)
    for cell in range(len(unknowns)):
        for unknown in unknowns[cell]:
            first[unknown], last[unknown] = min(first[unknown], cell), cell
    order, spare = np.flatnonzero(is_inner), np.empty(len(is_inner), dtype=np.int64)
    nodes, waiting = [(0, 0, 0)][:0], [(0, len(unknowns), 0, len(order))]
    while waiting:
        low, high, start, stop = waiting.pop()
        if high - low == 1 or stop - start <= SMALLEST_SPLIT:
            nodes.append((low, high, stop))
            continue
        crossing = np.zeros(high - low + 1, dtype=np.int64)
        for unknown in order[start:stop]:
            crossing[first[unknown] - low + 1] += 1
            crossing[last[unknown] - low + 1] -= 1
        margin = max((high - low) // 4, 1)
        cut = low + margin + int(np.argmin(np.cumsum(crossing)[margin:-margin]))
        left, others = start, 0
        for unknown in order[start:stop]:
            if last[unknown] < cut:
                order[left], left = unknown, left + 1
            else:
                spare[others], others = unknown, others + 1
        right, both = left, stop
        for unknown in spare[:others]:
            if first[unknown] >= cut:
                order[right], right = unknown, right + 1
            else:
                order[both - 1], both = unknown, both - 1
        nodes.append((0, 0, stop))
        waiting.append((low, cut, start, left))
        waiting.append((cut, high, left, right))
    table = np.array(nodes[::-1])
    return order, table[:, :2].copy(), np.concatenate((np.zeros(1, dtype=np.int64), table[:, 2]))


@compiled()
def find_borders(
    unknowns: Integers, size: int, runs: Integers, pivots: Integers
) -> tuple[Integers, Integers]:
    """Return the tree's starts and borders. Numbers from `size` up belong to no front."""
    seen, found = np.full(size, -1), np.empty(size, dtype=np.int64)
    borders, stack = [found[:0]][:0], [found[:0]][:0]
    starts = np.zeros(len(runs) + 1, dtype=np.int64)
    for node, (low, high) in enumerate(runs):
        members = unknowns[low:high].ravel() if high else np.concatenate((stack.pop(), stack.pop()))
        count = 0
        for unknown in members:
            if pivots[node + 1] <= unknown < size and seen[unknown] != node:
                seen[unknown], found[count], count = node, unknown, count + 1
        borders.append(np.sort(found[:count]))
        stack.append(borders[-1])
        starts[node + 1] = starts[node] + count
    joined = np.empty(starts[-1], dtype=np.int64)
    for node, border in enumerate(borders):
        joined[starts[node] : starts[node + 1]] = border
    return starts, joined


@compiled(fastmath={"contract", "reassoc"})
def factorise(
    tree: Tree,
    values: Floats,
    cells: Integers,
    unknowns: Integers,
    diagonal: Floats,
    factors: Floats,
) -> Floats:
    """Eliminate all pivots, and return the Schur complement on the last node's border.

    Of a front [[A, B], [C, D]], `factors` gets A⁻¹, A⁻¹B and, if it has room, (CA⁻¹)ᵀ.
    """
    size = len(diagonal)
    place, stack = np.empty(size, dtype=np.int64), [(tree.borders[:0], np.empty((0, 0)))][:0]
    for node, (low, high) in enumerate(tree.runs):
        first, count = tree.pivots[node], tree.pivots[node + 1] - tree.pivots[node]
        border = tree.borders[tree.starts[node] : tree.starts[node + 1]]
        width = len(border)
        for i in range(count):
            place[first + i] = i
        for i in range(width):
            place[border[i]] = count + i
        if high:
            leaf = _assemble(values, cells[low:high], unknowns[low:high], place, count + width)
            parts = [(np.arange(count + width), leaf)]
        else:
            parts = [(place[members], update) for members, update in (stack.pop(), stack.pop())]

        pivot = np.diag(diagonal[first : first + count])
        across, down = np.zeros((count, width)), np.zeros((width, count))
        for places, part in parts:
            _add(part, places, pivot, 0, 0)
            _add(part, places, across, 0, count)
            _add(part, places, down, count, 0)
        rest = _eliminate(pivot, across, down, factors[tree.offsets[node] : tree.offsets[node + 1]])
        for places, part in parts:
            _add(part, places, rest, count, count)
        stack.append((border, rest))
    return stack[0][1]


@compiled()
def _assemble(
    values: Floats, cells: Integers, unknowns: Integers, place: Integers, size: int
) -> Floats:
    front = np.zeros((size, size))
    for index, cell in enumerate(cells):
        for i in range(unknowns.shape[1]):
            for j in range(unknowns.shape[1] * (unknowns[index, i] < len(place))):
                if unknowns[index, j] < len(place):
                    front[place[unknowns[index, i]], place[unknowns[index, j]]] += values[
                        cell, i, j
                    ]
    return front


@compiled()
def _add(part: Floats, places: Integers, block: Floats, top: int, left: int) -> None:
    """Add a matrix to the block of a front that begins at (top, left). `places` is sorted."""
    start, stop = np.searchsorted(places, left), np.searchsorted(places, left + block.shape[1])
    for i in range(np.searchsorted(places, top), np.searchsorted(places, top + len(block))):
        row, source = np.uint64(places[i] - top), np.uint64(i)  # unsigned indices skip a check
        for j in range(np.uint64(start), np.uint64(stop)):
            block[row, np.uint64(places[j] - left)] += part[source, j]


@compiled()
def _eliminate(pivot: Floats, across: Floats, down: Floats, factors: Floats) -> Floats:
    """Fill the factors of one front, and return −CA⁻¹B."""
    count, width = across.shape
    inverse = factors[: count * count].reshape(count, count)
    if count:
        found = np.linalg.inv(pivot)
        for i in range(count):
            for j in range(count):
                inverse[i, j] = found[i, j]
    if count * width == 0:
        return np.zeros((width, width))
    upper = factors[count * count : count * (count + width)].reshape(count, width)
    np.dot(inverse, across, upper)
    if len(factors) > count * (count + width):
        np.dot(inverse.T, down.T, factors[-count * width :].reshape(count, width))
    return np.dot(-down, upper)


@compiled(fastmath={"contract", "reassoc"})
def forward(tree: Tree, factors: Floats, vector: Floats) -> None:
    """Pass the pivots' share of a right-hand side on to the borders, and multiply it by A⁻¹."""
    spare = np.empty(len(vector))
    for node in range(len(tree.runs)):
        mine = vector[tree.pivots[node] : tree.pivots[node + 1]]
        border = tree.borders[tree.starts[node] : tree.starts[node + 1]]
        count, width, start = len(mine), len(border), tree.offsets[node]
        lower = tree.offsets[node + 1] - count * width  # in a symmetric matrix, the upper block
        spare[:width] = 0.0
        for i in range(count):
            row, factor = factors[lower + i * width : lower + (i + 1) * width], mine[i]
            for j in range(width):
                spare[j] += factor * row[j]
        for j in range(width):
            vector[border[j]] -= spare[j]
        for i in range(count):
            spare[i] = _dot(factors[start + i * count : start + (i + 1) * count], mine)
        for i in range(count):
            mine[i] = spare[i]


@compiled(fastmath={"contract", "reassoc"})
def backward(tree: Tree, factors: Floats, vector: Floats) -> None:
    """Finish the solution, given its values on the last node's border."""
    spare = np.empty(len(vector))
    for node in range(len(tree.runs) - 1, -1, -1):
        mine = vector[tree.pivots[node] : tree.pivots[node + 1]]
        border = tree.borders[tree.starts[node] : tree.starts[node + 1]]
        width, upper = len(border), tree.offsets[node] + len(mine) ** 2
        for j in range(width):
            spare[j] = vector[border[j]]
        for i in range(len(mine)):
            mine[i] -= _dot(factors[upper + i * width : upper + (i + 1) * width], spare)


@compiled(inline="always")
def _dot(row: Floats, vector: Floats) -> float:
    total = 0.0
    for j in range(len(row)):
        total += row[j] * vector[j]
    return total
