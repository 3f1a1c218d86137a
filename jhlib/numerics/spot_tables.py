"""Functions of the spot and the variance, fitted once and then read along any number of paths."""

import math
from collections.abc import Callable
from functools import cache
from threading import Lock
from typing import Any, NamedTuple

import numpy as np

from jhlib.checks import Array, Values
from jhlib.numerics.cubic_interpolation import lagrange
from jhlib.numerics.memo import Memo, by_value
from jhlib.numerics.piecewise_polynomials import Pieces

MAX_HALVINGS = 10
MAX_PIECES = 512  # in one round of halving
VARIANCE_SHIFT, VARIANCE_SPACING = 0.005, 0.3  # nodes are evenly spaced in log(v + shift)
SHORT_LIFE = 1 / 16  # years: with less left, the shift shrinks in proportion
# Edges of pieces that double in width, out to 8 in log S either side of a spot of 1.
DOUBLING = np.exp(np.array([-32, -16, -8, -4, -2, -1, 0, 1, 2, 4, 8, 16, 32]) / 4)


class Layout(NamedTuple):
    """Where a table puts its polynomials.

    Pieces start between the `edges`, in sections of equal count, and are cut at any
    `breaks(lows, highs)` in the sections from `lows` to `highs`. Each is fitted at `points` of -1
    to 1, and halved until its last Chebyshev terms are below `tolerance` times the larger of 1 and
    the values. Up to `few` spots are cheaper to compute than to tabulate.
    """

    edges: Array
    tolerance: float = math.inf
    points: tuple[float, ...] = tuple(-np.cos(np.pi * np.arange(10) / 9))
    sections: int = 1
    breaks: Callable[[Array, Array], Array] | None = None
    few: float = 100


@cache
def _from_values(points: tuple[float, ...]) -> tuple[Array, Array]:
    """Matrices that turn values at the points into powers, and into two last Chebyshev terms."""
    chebyshev = np.polynomial.chebyshev.chebvander(points, len(points) - 1)
    return np.linalg.inv(np.vander(points)).T, np.linalg.inv(chebyshev).T[:, -2:]


class SpotTable:
    """A function's polynomials, fitted for each section when a spot first falls in it.

    The function maps a flat array of spots to rows of values. Where no polynomial fits, as at a
    discontinuity, and beyond the edges, it is itself called. The table does not keep it, and so
    can outlive the run that built it.
    """

    def __init__(self) -> None:
        self.pieces: Pieces | None = None
        self.fitted: set[int] = set()
        self.lock = Lock()

    def read(
        self,
        spot: Array,
        function: Callable[[Array], Array],
        layout: Layout,
        rows: int | None = None,
    ) -> Array:
        """The function's values at the spots: its first `rows`, or all."""
        pieces = self.pieces or self._covering(spot, function, layout)
        values = pieces(spot, rows)
        while np.isnan(values).any():
            gaps = np.isnan(values).any(axis=0)
            if pieces is (pieces := self._covering(spot[gaps], function, layout)):
                distinct, back = np.unique(spot[gaps], return_inverse=True)
                values[:, gaps] = function(distinct).reshape(-1, distinct.size)[:rows, back]
                break
            values[:, gaps] = pieces(spot[gaps], rows)
        return values.reshape(*(self.shape if rows is None else [rows]), spot.size)

    def _covering(self, spot: Array, function: Callable[[Array], Array], layout: Layout) -> Pieces:
        """The pieces, once any sections that these spots lack have been fitted, all together."""
        bounds = layout.edges[:: (layout.edges.size - 1) // layout.sections]
        low, high = np.searchsorted(bounds[1:-1], [spot.min(), spot.max()], side="right")
        with self.lock:
            if (new := np.array([n for n in range(low, high + 1) if n not in self.fitted])).size:
                edges = layout.edges
                if layout.breaks is not None:
                    edges = np.union1d(edges, layout.breaks(bounds[new], bounds[new + 1]))
                inside = np.isin(np.searchsorted(bounds, edges[:-1], side="right") - 1, new)
                parts = self._fit(function, edges[:-1][inside], edges[1:][inside], layout)
                if self.pieces:
                    parts.append((self.pieces.edges[:-1], self.pieces.powers))
                else:  # until it is fitted, a section is one piece without values
                    shape = layout.sections, *parts[0][1].shape[1:]
                    parts.append((bounds[:-1], np.full(shape, np.nan)))
                lefts, powers = map(np.concatenate, zip(*parts, strict=True))
                lefts, newest = np.unique(lefts, return_index=True)
                self.pieces = Pieces(np.append(lefts, bounds[-1]), powers[newest])
                self.fitted.update(new.tolist())
        assert self.pieces
        return self.pieces

    def _fit(
        self, function: Callable[[Array], Array], left: Array, right: Array, layout: Layout
    ) -> list[tuple[Array, Array]]:
        """The left edges and the powers of the pieces that each round of halving settles."""
        (to_powers, to_last_terms), parts = _from_values(layout.points), []
        for halvings in range(MAX_HALVINGS + 1):
            spot = left[:, None] + np.outer(right - left, np.add(layout.points, 1) / 2)
            values = function(spot.ravel())
            self.shape, values = values.shape[:-1], values.reshape(-1, *spot.shape).swapaxes(0, 1)
            allowed = np.maximum(np.abs(values).max(axis=2), 1) * layout.tolerance
            fits = np.abs(values @ to_last_terms).max(axis=2) <= allowed
            again = ~fits.all(axis=1)
            again &= halvings < MAX_HALVINGS and 2 * again.sum() <= MAX_PIECES
            powers = np.where(fits[..., None], values @ to_powers, np.nan)
            parts.append((left[~again], powers[~again]))
            if not again.any():
                break
            middle = np.sqrt(left * right)[again]
            left, right = np.append(left[again], middle), np.append(middle, right[again])
        return parts


def blend(read: Callable[[float, Array], Array], nodes: Array, places: Array) -> Array:
    """Cubics through the rows `read(node, paths)`, at a place among the nodes for each path."""
    first, weights = lagrange(nodes, places, 4)
    order = np.argsort(first.astype(np.int16), kind="stable")  # short integers sort quickest
    first, weights, total = first[order], weights[order].ravel(), None
    entries = 4 * np.arange(first.size) - first  # plus a node: its weight on each path
    for node in np.flatnonzero(np.convolve(np.bincount(first), np.ones(4))).tolist():
        near = slice(*np.searchsorted(first, [node - 3, node + 1]))
        part = read(float(nodes[node]), order[near])
        total = np.zeros((*part.shape[:-1], places.size)) if total is None else total
        total[..., near] += weights[entries[near] + node] * part
    assert total is not None
    total[..., order] = total.copy()
    return total


def tabulated(
    memo: Memo,
    key: Any,
    function: Callable[[Array, Values], Array],
    spot: Array,
    variance: Values,
    layout: Layout,
    life: float,
    rows: int | None = None,
) -> Array:
    """`function(spot, variance)`, from tables when there are many spots; its first `rows`, or all.

    The spots are a flat array. The variance is None, one number or one for each. `key` must hold
    all that the function and the layout depend on, and `life` is the time left, in years.
    """
    if np.ndim(variance) and spot.size and not np.ptp(variance):
        variance = float(variance[0])
    if spot.size > 1 and spot[0] == spot[-1] and not np.ndim(variance) and not np.ptp(spot):
        return np.repeat(function(spot[:1], variance)[:rows], spot.size, axis=-1)
    if spot.size <= layout.few:
        return function(spot, variance)[:rows]
    name = by_value(key)

    def read(spot: Array, level: float | None) -> Array:
        table = memo.table((name, level), SpotTable)
        before = table.pieces
        values = table.read(spot, lambda nodes: function(nodes, level), layout, rows)
        if table.pieces is not before:
            memo.count(table)
        return values

    if not np.ndim(variance):
        return read(spot, variance)
    # A value depends on today's variance plus what is added to it over the life that is left,
    # so with little left the levels must crowd towards zero.
    quarterings = math.ceil(math.log(SHORT_LIFE / np.clip(life, 1e-4, SHORT_LIFE), 4))
    shift = VARIANCE_SHIFT / 4**quarterings
    place = np.log1p(variance / shift) / VARIANCE_SPACING
    return blend(
        lambda node, paths: read(spot[paths], shift * math.expm1(node * VARIANCE_SPACING)),
        np.arange(place.max() + 4),
        place,
    )
