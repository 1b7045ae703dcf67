"""Move volume fractions by one step: split sweeps on rectangles, an unsplit remap on triangles.

Edge i of a cell runs anticlockwise from corner i to the next; `outflow` is the volume that leaves
through it during the step, and adds up to zero in each cell.
"""

import numpy as np

from ...runtime.arrays import Floats
from ...runtime.jit import compiled
from .plic import area, clip, cut, is_mixed


@compiled()
def sweep(
    axis: int, fractions: Floats, lines: Floats, frozen: Floats, outflow: Floats, inflow: Floats,
    shapes: Floats, behind: np.ndarray,
) -> Floats:  # fmt: skip
    """Return the fractions after the flow along one axis (Robey 2019, §2.5).

    One sweep alone compresses. The term `frozen` × compression, with `frozen` 0 or 1 for the whole
    step, keeps it bounded and cancels over the two sweeps (Weymouth and Yue 2010).
    """
    result, strip = fractions.copy(), np.empty((1, 4, 2))
    for cell in range(len(fractions)):
        volume = area(shapes[cell], 4)
        for edge in range(1 - axis, 4, 2):
            width, other = outflow[cell, edge] / volume, behind[cell, edge]
            result[cell] += frozen[cell] * width
            if width > 0:
                carried = fractions[cell]
                if is_mixed(carried):
                    strip[0] = shapes[cell]
                    wall = shapes[cell, edge, axis]
                    for corner in ((edge + 2) % 4, (edge + 3) % 4):
                        strip[0, corner, axis] = wall * (1 - 2 * width)
                    carried = cut(strip, 0, lines[cell, 0], lines[cell, 1], lines[cell, 2])[0]
                result[cell] -= width * carried
                if other >= 0:
                    result[other] += width * carried
            elif other < 0:
                result[cell] -= width * inflow[cell]
    return result


@compiled()
def is_stirred(
    fractions: Floats, inflow: Floats, is_open: np.ndarray, starts: np.ndarray, patches: np.ndarray
) -> np.ndarray:
    """Tell which cells can change: those whose patch is not of one pure material."""
    result = np.zeros(len(fractions), dtype=np.bool_)
    for cell in range(len(fractions)):
        if is_mixed(fractions[cell]) or (is_open[cell] and inflow[cell] != fractions[cell]):
            result[cell] = True
            continue
        differs, own = False, fractions[cell]
        for index in range(np.uint64(starts[cell]), np.uint64(starts[cell + 1])):
            differs |= fractions[np.uint64(patches[index])] != own
        result[cell] = differs
    return result


@compiled()
def remap(
    cells: np.ndarray, departures: Floats, fractions: Floats, lines: Floats, outflow: Floats, inflow: Floats,
    shapes: Floats, centres: Floats, is_open: np.ndarray, starts: np.ndarray, patches: np.ndarray,
) -> tuple[Floats, float]:  # fmt: skip
    """Return the new fractions of `cells`, and the largest share of a pre-image that was lost.

    `departures` are the displacements of their corners back in time. A point inserted in each edge
    makes the swept area equal to the edge's outflow, so the hexagonal pre-images tile the domain
    and each has its cell's area. That gives conservation and bounds.
    """
    result, worst, sides = np.empty(len(cells)), 0.0, np.empty((3, 3))
    hexagon, first, second = np.empty((6, 2)), np.empty((40, 2)), np.empty((40, 2))
    for index, cell in enumerate(cells):
        for edge in range(3):
            end = (edge + 1) % 3
            ax, ay, bx, by = (
                shapes[cell, edge, 0],
                shapes[cell, edge, 1],
                shapes[cell, end, 0],
                shapes[cell, end, 1],
            )
            px, py = ax + departures[index, edge, 0], ay + departures[index, edge, 1]
            qx, qy = bx + departures[index, end, 0], by + departures[index, end, 1]
            swept = ((qx - ax) * (py - by) - (qy - ay) * (px - bx)) / 2
            bulge = 2 * (outflow[cell, edge] - swept) / ((qx - px) ** 2 + (qy - py) ** 2)
            hexagon[2 * edge, 0], hexagon[2 * edge, 1] = px, py
            hexagon[2 * edge + 1, 0] = (px + qx) / 2 - bulge * (qy - py)
            hexagon[2 * edge + 1, 1] = (py + qy) / 2 + bulge * (qx - px)

        can_change = is_open[cell] or is_mixed(fractions[cell])
        for place in range(starts[cell], starts[cell + 1]):
            other = patches[place]
            if not can_change and fractions[other] != fractions[cell]:
                can_change = _may_overlap(hexagon, cell, other, shapes, centres, sides)
        if not can_change:
            result[index] = fractions[cell]
            continue

        covered = material = 0.0
        for place in range(starts[cell], starts[cell + 1]):
            other = patches[place]
            if not _may_overlap(hexagon, cell, other, shapes, centres, sides):
                continue
            dx, dy = centres[other, 0] - centres[cell, 0], centres[other, 1] - centres[cell, 1]
            count = clip(hexagon, 6, sides[0, 0], sides[0, 1], sides[0, 2], first)
            count = clip(first, count, sides[1, 0], sides[1, 1], sides[1, 2], second)
            count = clip(second, count, sides[2, 0], sides[2, 1], sides[2, 2], first)
            piece = area(first, count)
            covered += piece
            if is_mixed(fractions[other]):
                nx, ny = lines[other, 0], lines[other, 1]
                material += area(
                    second, clip(first, count, nx, ny, lines[other, 2] + nx * dx + ny * dy, second)
                )
            else:
                material += fractions[other] * piece

        volume = area(shapes[cell], 3)
        if is_open[cell]:
            material += inflow[cell] * (volume - covered)
        else:
            worst = max(worst, abs(covered / volume - 1))
        result[index] = material / volume
    return result, worst


@compiled(inline="always")
def _may_overlap(
    hexagon: Floats, cell: int, other: int, shapes: Floats, centres: Floats, sides: Floats
) -> bool:
    """Tell whether no edge of `other` keeps the hexagon out; if so, `sides` gets their half-planes."""
    dx, dy = centres[other, 0] - centres[cell, 0], centres[other, 1] - centres[cell, 1]
    is_apart = False
    for edge in range(3):
        end = edge + 1 if edge < 2 else 0
        nx = shapes[other, end, 1] - shapes[other, edge, 1]
        ny = shapes[other, edge, 0] - shapes[other, end, 0]
        offset = nx * (shapes[other, edge, 0] + dx) + ny * (shapes[other, edge, 1] + dy)
        sides[edge, 0], sides[edge, 1], sides[edge, 2] = nx, ny, offset
        is_beyond = True
        for corner in range(6):
            is_beyond &= nx * hexagon[corner, 0] + ny * hexagon[corner, 1] > offset
        is_apart |= is_beyond
    return not is_apart
