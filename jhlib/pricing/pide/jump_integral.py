"""The sum of intensity * E[V(SJ)] over the jump laws, as a linear map of the values at the nodes.

Each cell contributes its exact probability times the value at its exact mean, so any law works,
atoms included, and straight lines are integrated without error. The result is smoother than V:
it is computed at a few rows and interpolated to the other nodes.
"""

from typing import NamedTuple

import numpy as np

from jhlib.checks import Array
from jhlib.models.jumps import JumpLaw
from jhlib.numerics.cubic_interpolation import lagrange, scatter
from jhlib.pricing.pide.equation import Equation
from jhlib.pricing.pide.grid import Grid

NEGLIGIBLE = 1e-12
BLOCK = 48  # rows built at once
_SIZES = np.concatenate([[0], np.exp(np.linspace(-4.5, 4.5, 361) ** 3)])


class JumpIntegral(NamedTuple):
    weights: Array  # one row for each chosen node, a column for every node
    bands: Array  # two rows: the columns between which each row is not zero, column 0 aside
    first: Array  # for each live node, the first row that it interpolates
    blend: Array  # and the weights of that row and the next few

    def __call__(self, values: Array) -> Array:
        """The integral at the live nodes, for values with the nodes on their last axis."""
        used = self.bands.max()
        rows = values[..., :used] @ self.weights[:, :used].T
        nearby = rows[..., self.first[:, None] + np.arange(self.blend.shape[1])]
        return np.einsum("...ik,ik->...i", nearby, self.blend)


def _add_law(
    weights: Array, spots: Array, rate: float, law: JumpLaw, nodes: Array, first: Array, split: int
) -> None:
    chance, mean = law.below(_SIZES)
    ruin, total = chance[0], 1 + law.mean_return
    weights[:, 0] += rate * ruin
    if ruin > 1 - NEGLIGIBLE:
        return
    smallest = _SIZES[(chance <= ruin + NEGLIGIBLE).nonzero()[0][-1]]
    largest = _SIZES[(mean < mean[-1] * (1 - NEGLIGIBLE)).nonzero()[0][-1] + 1]
    edges = np.interp(np.arange(first.size * split + 1) / split, np.arange(nodes.size), nodes)
    for row in range(0, spots.size, BLOCK):
        block = spots[row : row + BLOCK, None]
        low, high = edges.searchsorted([block[0, 0] * smallest, block[-1, 0] * largest]).tolist()
        low = min(max(low - 1, 0), edges.size - 2)
        high = min(max(high, low + 1), edges.size - 1)
        chance, mean = law.below(edges[low : high + 1] / block)
        chance[:, 0], mean[:, 0], chance[:, -1], mean[:, -1] = ruin, 0, 1, total
        cells = np.arange(low, high) // split
        scatter(nodes, first, cells, chance, mean * block, rate, weights[row : row + BLOCK])


def _rows(spots: Array, equation: Equation, grid: Grid, level: int) -> Array:
    """The spots at which to integrate: closer for a sharper law, more jumps or a finer grid."""
    smooth = min(law.smooth_width for _, law in equation.jumps)
    if smooth == 0 or spots.size < 32:
        return spots
    life, spacing = grid.dates[0] - grid.dates[-1], grid.spacing
    gap = min(0.3, 1.2 * spacing**0.5) / max(4 * equation.activity * life, 1) ** 0.25
    need = np.maximum(np.diff(np.log(spots)) / min(smooth, 0.7), spacing / 2**level) / gap
    counted = np.concatenate([[0], np.minimum(need, 1).cumsum()])
    parts = max(int(counted[-1]) + 1, 11)
    chosen = np.interp(np.arange(parts + 1) * (counted[-1] / parts), counted, np.arange(spots.size))
    return spots[np.bincount(np.rint(chosen).astype(int)) > 0]


def jump_integral(
    equation: Equation, grid: Grid, level: int, nodes: Array, first: Array, spots: Array
) -> JumpIntegral:
    """The map for the live `spots`, given all the nodes and their `stencils`."""
    rows = _rows(spots, equation, grid, level) if equation.jumps else spots[:1]
    weights = np.zeros((rows.size, nodes.size))
    for intensity, law in equation.jumps:
        _add_law(weights, rows, intensity, law, nodes, first, grid.jump_split)
    used = weights[:, 1:] != 0
    bands = np.array([1 + used.argmax(axis=1), nodes.size - used[:, ::-1].argmax(axis=1)])
    bands[1] *= used.any(axis=1)
    if rows.size == spots.size:
        return JumpIntegral(weights, bands, np.arange(spots.size), np.ones((spots.size, 1)))
    return JumpIntegral(weights, bands, *lagrange(rows, spots, min(rows.size, 6)))
