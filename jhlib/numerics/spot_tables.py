"""Functions of the spot, fitted once and then read along any number of paths."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jhlib.checks import Array
from jhlib.numerics.cubic_interpolation import lagrange
from jhlib.numerics.memo import Memo, by_value
from jhlib.numerics.piecewise_polynomials import Pieces, fit_pieces

NODES = 10
MAX_HALVINGS = 10
MAX_PIECES = 512  # in one round of halving
REACH = 8.0  # in log S, either side of the centre
FEW_POINTS = 100  # cheaper to compute than to tabulate
VARIANCE_SHIFT, VARIANCE_SPACING = 0.005, 0.3  # nodes are evenly spaced in log(v + shift)
SHORT_LIFE = 1 / 16  # years: with less left, the shift shrinks in proportion

_EDGES = REACH * np.array([-32, -16, -8, -4, -2, -1, 0, 1, 2, 4, 8, 16, 32]) / 32
_POINTS = -np.cos(np.pi * np.arange(NODES) / (NODES - 1))
_TO_CHEBYSHEV = np.linalg.inv(np.polynomial.chebyshev.chebvander(_POINTS, NODES - 1)).T


class SpotTable:
    """Polynomials on pieces that are halved, in log S, until they fit.

    `function` maps a flat array of spots to rows of values. A fit is good when its last
    Chebyshev terms are below `tolerance` times the larger of 1 and the values. Where none is
    found, as at a discontinuity, and out of reach, the function itself is called. The table
    does not keep it, and so can outlive the run that built it.
    """

    def __init__(self, function: Callable[[Array], Array], centre: float, tolerance: float) -> None:
        left, width = _EDGES[:-1], np.diff(_EDGES)
        lefts, pieces = [], []
        for halvings in range(MAX_HALVINGS + 1):
            values, powers = fit_pieces(function, centre * np.exp(left), np.expm1(width), _POINTS)
            self.rows, values = values.shape[:-2], values.reshape(-1, left.size, NODES)
            misfit = np.abs(values @ _TO_CHEBYSHEV[:, -2:]).max(axis=2)
            done = (misfit <= tolerance * np.maximum(np.abs(values).max(axis=2), 1)).all(axis=0)
            powers[~done] = np.nan
            if halvings == MAX_HALVINGS or 2 * (~done).sum() > MAX_PIECES:
                done[:] = True
            lefts.append(left[done])
            pieces.append(powers[done])
            left, width = left[~done], width[~done] / 2
            left, width = np.concatenate([left, left + width]), np.tile(width, 2)
            if not left.size:
                break
        order = np.argsort(np.concatenate(lefts))
        edges = centre * np.exp(np.append(np.concatenate(lefts)[order], REACH))
        self.pieces = Pieces(edges, np.concatenate(pieces)[order])

    def __call__(self, spot: Array, function: Callable[[Array], Array]) -> Array:
        values = self.pieces(spot)
        if (gaps := np.isnan(values[0]).nonzero()[0]).size:
            distinct, back = np.unique(spot[gaps], return_inverse=True)
            values[:, gaps] = function(distinct).reshape(-1, distinct.size)[:, back]
        return values.reshape(*self.rows, spot.size)


def across_variances(
    read: Callable[[Array, float | None], Array], spot: Array, variance: Array | None, life: float
) -> Array:
    """Interpolate by cubics between the values `read(spot, level)` at fixed variances.

    A value depends on today's variance plus what is added to it over the `life` that is left,
    so with little left the levels must crowd towards zero.
    """
    if variance is None or not np.ptp(variance):
        return read(spot, None if variance is None else float(variance[0]))
    shift = VARIANCE_SHIFT / 4 ** math.ceil(
        math.log(SHORT_LIFE / np.clip(life, 1e-4, SHORT_LIFE), 4)
    )
    place = np.log1p(variance / shift) / VARIANCE_SPACING
    return blend(
        lambda node, paths: read(spot[paths], shift * math.expm1(node * VARIANCE_SPACING)),
        np.arange(place.max() + 4),
        place,
    )


def blend(read: Callable[[float, Array], Array], nodes: Array, places: Array) -> Array:
    """Cubics through the rows `read(node, paths)`, at a place among the nodes for each path."""
    first, weights = lagrange(nodes, places, 4)
    order = np.argsort(first, kind="stable")
    ordered, total = first[order], None
    for node in np.unique(np.unique(first)[:, None] + np.arange(4)).tolist():
        paths = order[slice(*np.searchsorted(ordered, [node - 3, node + 1]))]
        part = read(float(nodes[node]), paths)
        total = np.zeros((*part.shape[:-1], places.size)) if total is None else total
        total[..., paths] += weights[paths, node - first[paths]] * part
    assert total is not None
    return total


def tabulated(
    memo: Memo,
    key: Any,
    function: Callable[[Array, Any], Array],
    spot: Array,
    variance: Array | None,
    centre: float,
    tolerance: float,
    life: float,
) -> Array:
    """`function(spot, variance)` for flat arrays, read from tables when there are many."""
    if spot.size <= FEW_POINTS:
        return function(spot, variance)
    if spot[0] == spot[-1] and not np.ptp(spot) and (variance is None or not np.ptp(variance)):
        first = function(spot[:1], None if variance is None else variance[:1])
        return np.repeat(first, spot.size, axis=-1)
    name = by_value((key, centre, tolerance))

    def read(spot: Array, level: float | None) -> Array:
        def exact(spot: Array) -> Array:
            return function(spot, level)

        return memo.table((name, level), lambda: SpotTable(exact, centre, tolerance))(spot, exact)

    return across_variances(read, spot, variance, life)
