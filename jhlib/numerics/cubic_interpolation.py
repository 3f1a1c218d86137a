"""Local cubics through the nodes: to read a solution, and to integrate it against a jump law.

Nodes come in pieces that meet at barriers, and no cubic reaches across a barrier. The cell
between two pieces gets a straight line, and so does everything above the last node.
"""

import numpy as np

from jhlib.checks import Array
from jhlib.kernels import kernel


@kernel()
def stencils(piece: Array) -> Array:
    """For each cell, the first of the four nodes of its cubic, or -1 for a straight line."""
    first = np.full(piece.size - 1, -1)
    for cell in range(piece.size - 2):
        for start in (cell - 1, cell, cell - 2):
            if start >= 0 and start + 3 < piece.size and piece[start] == piece[start + 3]:
                first[cell] = start
                break
    return first


@kernel(error_model="numpy")
def read(nodes: Array, first: Array, values: Array, spots: Array, rows: int) -> Array:
    """The value at each spot and, if `rows` is 3, its first two derivatives."""
    powers = np.zeros((first.size, 4))  # of the distance from the cell's left end
    for cell in range(first.size):
        j = first[cell]
        powers[cell, 0] = values[cell]
        if j < 0:
            if nodes[cell + 1] > nodes[cell]:
                powers[cell, 1] = (values[cell + 1] - values[cell]) / (
                    nodes[cell + 1] - nodes[cell]
                )
            continue
        slope = (values[j + 1] - values[j]) / (nodes[j + 1] - nodes[j])
        middle = (values[j + 2] - values[j + 1]) / (nodes[j + 2] - nodes[j + 1])
        last = (values[j + 3] - values[j + 2]) / (nodes[j + 3] - nodes[j + 2])
        bend = (middle - slope) / (nodes[j + 2] - nodes[j])
        twist = ((last - middle) / (nodes[j + 3] - nodes[j + 1]) - bend) / (nodes[j + 3] - nodes[j])
        a, b, c = nodes[cell] - nodes[j], nodes[cell] - nodes[j + 1], nodes[cell] - nodes[j + 2]
        powers[cell, 1] = slope + bend * (a + b) + twist * (a * b + a * c + b * c)
        powers[cell, 2] = bend + twist * (a + b + c)
        powers[cell, 3] = twist
    # Bisecting all the spots in step leaves no branch to mispredict.
    cells, span = np.zeros(spots.size, np.uint32), first.size
    while span > 1:
        half = np.uint32(span >> 1)
        for i in range(spots.size):
            cells[i] += half * np.uint32(nodes[cells[i] + half] <= spots[i])
        span -= span >> 1
    result = np.empty((rows, spots.size))
    for i in range(spots.size):
        at = cells[i]
        gap, slope, bend, twist = spots[i] - nodes[at], powers[at, 1], powers[at, 2], powers[at, 3]
        result[0, i] = powers[at, 0] + gap * (slope + gap * (bend + gap * twist))
        if rows == 3:
            result[1, i] = slope + gap * (2 * bend + 3 * gap * twist)
            result[2, i] = 2 * bend + 6 * gap * twist
    return result


@kernel(error_model="numpy")
def scatter(
    nodes: Array, first: Array, cells: Array, chance: Array, mean: Array, weights: Array
) -> None:
    """Add to each row of `weights` the node weights of masses that lie in the given cells.

    `chance` and `mean` are cumulative, so each mass is a difference and sits at its own mean.
    """
    for k in range(cells.size):
        cell = cells[k]
        j = first[cell]
        left, width = nodes[cell], nodes[cell + 1] - nodes[cell]
        x0, x1, x2, x3 = nodes[j], nodes[j + 1], nodes[j + 2], nodes[j + 3]
        w0, w1 = 1 / ((x0 - x1) * (x0 - x2) * (x0 - x3)), 1 / ((x1 - x0) * (x1 - x2) * (x1 - x3))
        w2, w3 = 1 / ((x2 - x0) * (x2 - x1) * (x2 - x3)), 1 / ((x3 - x0) * (x3 - x1) * (x3 - x2))
        for row in range(weights.shape[0]):
            mass, moment = chance[row, k + 1] - chance[row, k], mean[row, k + 1] - mean[row, k]
            if j >= 0 and mass > 1e-11:
                at = moment / mass
                a, b, c, d = at - x0, at - x1, at - x2, at - x3
                weights[row, j] += mass * w0 * b * c * d
                weights[row, j + 1] += mass * w1 * a * c * d
                weights[row, j + 2] += mass * w2 * a * b * d
                weights[row, j + 3] += mass * w3 * a * b * c
            else:  # a line needs no mean, which rounding would ruin in a far tail
                right = (moment - mass * left) / width if width else 0.0
                weights[row, cell] += mass - right
                weights[row, cell + 1] += right


@kernel(error_model="numpy")
def lagrange(points: Array, at: Array, order: int) -> tuple[Array, Array]:
    """For each of `at`, the first of the `order` nearest points and their weights."""
    first = np.minimum(np.maximum(np.searchsorted(points, at) - order // 2, 0), points.size - order)
    weights = np.ones((at.size, order))
    for i in range(at.size):
        for a in range(order):
            above = below = 1.0
            for b in range(order):
                if b != a:
                    above *= at[i] - points[first[i] + b]
                    below *= points[first[i] + a] - points[first[i] + b]
            weights[i, a] = above / below
    return first, weights
