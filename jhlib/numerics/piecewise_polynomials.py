"""Piecewise polynomials in the spot. Reading them is the inner loop of every back-test."""

import numpy as np

from jhlib.checks import Array
from jhlib.kernels import kernel

# Read as an integer, a positive float grows with its logarithm. Without its last 45 bits it
# numbers 128 cells to each doubling, and so finds a piece with no logarithm and no search.
CELL_BITS = 45


@kernel(fastmath={"contract"})
def _locate(spot: Array, guide: Array, edges: Array, scales: Array) -> tuple[Array, Array]:
    """The piece of each spot and its place there, from -1 to 1, or NaN outside the edges."""
    pieces, places = np.empty(spot.size, np.uint32), np.empty(spot.size)
    cells, first = spot.view(np.int64), edges.view(np.int64)[0] >> CELL_BITS
    low, high, one = edges[0], edges[-1], np.uint64(1)  # unsigned indices need no test for sign
    for i in range(spot.size):
        if not low <= spot[i] < high:
            pieces[i], places[i] = 0, np.nan
            continue
        piece = np.uint64(guide[np.uint64((cells[i] >> CELL_BITS) - first)])
        piece += np.uint64(spot[i] >= edges[piece + one])  # the usual step, without a branch
        while spot[i] >= edges[piece + one]:
            piece += one
        pieces[i], places[i] = piece, (spot[i] - edges[piece]) * scales[piece] - 1
    return pieces, places


@kernel(fastmath={"contract"})
def _horner(
    pieces: Array, places: Array, powers: Array, rows: int, terms: tuple[int, ...]
) -> Array:
    """`terms` has an entry for each power: the compiler knows a tuple's length, and unrolls."""
    values = np.empty((rows, places.size))
    for row in range(rows):
        for i in range(places.size):
            piece, place = pieces[i], places[i]
            total = powers[piece, row, 0]
            for n in range(1, len(terms)):
                total = total * place + powers[piece, row, n]
            values[row, i] = total
    return values


class Pieces:
    """`powers[piece, *row]` is a polynomial, highest power first.

    Its variable runs from -1 to 1 between `edges[piece]` and the next. Edges are positive.
    """

    def __init__(self, edges: Array, powers: Array) -> None:
        first, last = edges[[0, -1]].view(np.int64) >> CELL_BITS
        cell_starts = (np.arange(first, last + 1) << CELL_BITS).view(float)
        guide = np.searchsorted(edges[1:-1], cell_starts, side="right").astype(np.int32)
        self.guide, self.edges, self.scales = guide, edges, 2 / np.diff(edges)
        self.powers = np.ascontiguousarray(powers).reshape(len(powers), -1, powers.shape[-1])
        self.rows, self.terms = powers.shape[1:-1], tuple(range(powers.shape[-1]))

    def __call__(self, spot: Array, rows: int | None = None) -> Array:
        """The first `rows`, or all, by spots. NaN below the first edge, and from the last on."""
        spot = np.require(spot, float, ["C", "W"])  # so that numba compiles one version
        pieces, places = _locate(spot, self.guide, self.edges, self.scales)
        values: Array = _horner(
            pieces, places, self.powers, rows or len(self.powers[0]), self.terms
        )
        return values if rows else values.reshape(*self.rows, -1)
