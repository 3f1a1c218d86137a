"""Local cubics through the nodes: to read a solution, and to integrate it against a jump law.

Nodes come in pieces that meet at barriers, and no cubic reaches across a barrier. The cell
between two pieces gets a straight line, and so does everything above the last node.
"""

import numpy as np

from jhlib.checks import Array, Values
from jhlib.kernels import in_place, inner


@inner(forceinline=True)
def _basis(nodes: Values, first: int, order: int, own: int, at: float) -> tuple[float, ...]:
    """Four Taylor terms of the polynomial that is 1 on node `own` of `order`, and 0 on the rest."""
    value, slope, bend, twist, scale = 1.0, 0.0, 0.0, 0.0, 1.0
    for other in range(order):
        if other != own:
            gap = at - nodes[first + other]
            twist, bend, slope = twist * gap + bend, bend * gap + slope, slope * gap + value
            value *= gap
            scale *= nodes[first + own] - nodes[first + other]
    return value / scale, slope / scale, bend / scale, twist / scale


def stencils(piece: Array, kink: int = 0) -> Array:
    """For each cell, the first of the four nodes of its cubic, or -1 for a straight line.

    A cubic may end on the node `kink`, but not pass it.
    """
    starts = (piece[:-3] == piece[3:]).nonzero()[0]
    starts = starts[(starts >= kink) | (starts + 3 <= kink)]
    first = np.full(piece.size - 1, -1)
    for place in (2, 0, 1):  # of the cell in its stencil; the middle is best, so it comes last
        first[starts + place] = starts
    first[-1] = -1
    return first


@in_place()
def _read(
    nodes: Array, first: Array, values: Array, spots: Array, powers: Array, cells: Array, out: Array
) -> None:
    for cell in range(first.size):
        start, order = (first[cell], 4) if first[cell] >= 0 else (cell, 2)
        for own in range(order if nodes[cell + 1] > nodes[cell] else 0):
            terms = _basis(nodes, start, order, own, nodes[cell])
            for power in range(1, 4):  # of the distance from the cell's left end
                powers[cell, power] += terms[power] * (values[start + own] - values[cell])
    # Bisecting all the spots in step leaves no branch to mispredict.
    span = first.size
    while span > 1:
        half = np.uint32(span >> 1)
        for i in range(spots.size):
            cells[i] += half * np.uint32(nodes[cells[i] + half] <= spots[i])
        span -= span >> 1
    for i in range(spots.size):
        at = cells[i]
        gap, slope, bend, twist = spots[i] - nodes[at], powers[at, 1], powers[at, 2], powers[at, 3]
        out[0, i] = values[at] + gap * (slope + gap * (bend + gap * twist))
        if out.shape[0] == 3:
            out[1, i] = slope + gap * (2 * bend + 3 * gap * twist)
            out[2, i] = 2 * bend + 6 * gap * twist


def read(nodes: Array, first: Array, values: Array, spots: Array, rows: int) -> Array:
    """The value at each spot and, if `rows` is 3, its first two derivatives."""
    work = np.zeros((first.size, 4)), np.zeros(spots.size, np.uint32)
    _read(nodes, first, values, spots, *work, out := np.empty((rows, spots.size)))
    return out


@in_place(fastmath={"arcp", "contract"})
def scatter(
    nodes: Array, first: Array, cells: Array, chance: Array, mean: Array, rate: float, out: Array
) -> None:
    """Add to each row of `out` `rate` times the node weights of masses that lie in the given cells.

    `chance` and `mean` are cumulative, so each mass is a difference and sits at its own mean.
    """
    for k in range(cells.size):
        cell, start = cells[k], first[cells[k]]
        left, width = nodes[cell], nodes[cell + 1] - nodes[cell]
        cubic = nodes[start], nodes[start + 1], nodes[start + 2], nodes[start + 3]
        for row in range(out.shape[0]):
            mass, moment = chance[row, k + 1] - chance[row, k], mean[row, k + 1] - mean[row, k]
            if start >= 0 and mass > 1e-11:
                for own in range(4):
                    share = _basis(cubic, 0, 4, own, moment / mass)[0]
                    out[row, np.uint64(start + own)] += rate * mass * share
            elif (
                mass != 0 or moment != 0
            ):  # a line needs no mean, which rounding would ruin in a far tail
                right = (moment - mass * left) / width if width > 0 else 0.0
                out[row, cell] += rate * (mass - right)
                out[row, cell + 1] += rate * right


@in_place()
def _weigh(points: Array, first: Array, at: Array, weights: Array) -> None:
    for i in range(at.size):
        for own in range(weights.shape[1]):
            weights[i, own] = _basis(points, first[i], weights.shape[1], own, at[i])[0]


def lagrange(points: Array, at: Array, order: int) -> tuple[Array, Array]:
    """For each of `at`, the first of the `order` nearest points and their weights."""
    first = points[order // 2 : points.size - (order + 1) // 2].searchsorted(at)
    _weigh(points, first, at, weights := np.empty((at.size, order)))
    return first, weights
