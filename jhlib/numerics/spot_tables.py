"""Functions of the spot and the variance, fitted once and then read along any number of paths."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from jhlib.checks import Array, Values
from jhlib.numerics.cubic_interpolation import lagrange
from jhlib.numerics.memo import Memo, Name, by_value
from jhlib.numerics.piecewise_polynomials import Pieces

FEW = 100  # spots; where their variances differ, no layout has tables for so few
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
    few: float = FEW

    @property
    def bounds(self) -> Array:
        return self.edges[:: (self.edges.size - 1) // self.sections]


@cache
def _from_values(points: tuple[float, ...]) -> tuple[Array, Array]:
    """Matrices that turn values at the points into powers, and into two last Chebyshev terms."""
    chebyshev = np.polynomial.chebyshev.chebvander(points, len(points) - 1)
    return np.linalg.inv(np.vander(points)).T, np.linalg.inv(chebyshev).T[:, -2:]


def _fit(function: Callable[[Array], Array], layout: Layout, new: Array) -> list[tuple[Array, ...]]:
    """The left edges and the powers of the pieces in each `new` section, all fitted together."""
    edges, bounds = layout.edges, layout.bounds
    if layout.breaks is not None:
        edges = np.union1d(edges, layout.breaks(bounds[new], bounds[new + 1]))
    inside = np.isin(np.searchsorted(bounds, edges[:-1], side="right") - 1, new)
    left, right, settled = edges[:-1][inside], edges[1:][inside], []
    to_powers, to_last_terms = _from_values(layout.points)
    for halvings in range(MAX_HALVINGS + 1):
        spot = left[:, None] + np.outer(right - left, np.add(layout.points, 1) / 2)
        values = function(spot.ravel())
        values = np.moveaxis(values.reshape(*values.shape[:-1], *spot.shape), -2, 0)
        allowed = np.maximum(np.abs(values).max(axis=-1), 1) * layout.tolerance
        fits = np.abs(values @ to_last_terms).max(axis=-1) <= allowed
        again = ~fits.reshape(left.size, -1).all(axis=1)
        again &= halvings < MAX_HALVINGS and 2 * again.sum() <= MAX_PIECES
        powers = np.where(fits[..., None], values @ to_powers, np.nan)
        settled.append((left[~again], powers[~again]))
        if not again.any():
            break
        middle = np.sqrt(left * right)[again]
        left, right = np.append(left[again], middle), np.append(middle, right[again])
    lefts, powers = map(np.concatenate, zip(*settled, strict=True))
    sections = np.split(order := np.argsort(lefts), np.searchsorted(lefts[order], bounds[new[1:]]))
    return [(lefts[pieces], powers[pieces]) for pieces in sections]


def _read(
    memo: Memo,
    name: Name,
    function: Callable[[Array], Array],
    spot: Array,
    layout: Layout,
    rows: int | None,
) -> Array:
    """From a table, whose sections are each fitted when spots first reach them.

    Where no polynomial fits, as at a discontinuity, and beyond the edges, the function itself is
    called. The table does not keep it, and so can outlive the run that built it.
    """
    first = last = 0
    if layout.sections > 1:
        first, last = layout.bounds[1:-1].searchsorted([spot.min(), spot.max()], "right").tolist()

    def joined() -> Pieces:
        fitted: dict[int, tuple[Array, ...]] = memo.table(name, dict)
        if new := [n for n in range(first, last + 1) if n not in fitted]:
            fitted.update(zip(new, _fit(function, layout, np.array(new)), strict=True))
        parts = [fitted[n] for n in range(first, last + 1)]
        lefts, powers = map(np.concatenate, zip(*parts, strict=True))
        return Pieces(np.append(lefts, layout.bounds[last + 1]), powers)

    values = memo.table((name, first, last), joined)(spot, rows)
    if np.isnan(values).any():
        gaps = np.isnan(values).reshape(-1, spot.size).any(axis=0)
        distinct, back = np.unique(spot[gaps], return_inverse=True)
        values[..., gaps] = function(distinct)[:rows][..., back]
    return values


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

    The variance, which may be None, broadcasts against the spots; the function is given flat
    arrays, or one variance. `key` must hold all that the function and the layout depend on, and
    `life` is the time left, in years.
    """
    shape = np.broadcast(spot, variance).shape
    if varies := np.size(variance) > 1 and np.ptp(variance) > 0:
        variance = np.broadcast_to(variance, shape).ravel()
    elif np.size(variance):
        variance = np.ravel(variance).item(0)
    spot = (spot if spot.shape == shape else np.broadcast_to(spot, shape)).ravel()
    name = by_value(key)

    def read(spot: Array, level: float | None) -> Array:
        table = by_value((name, level))
        return _read(memo, table, lambda nodes: function(nodes, level), spot, layout, rows)

    if not varies and spot.size > 1 and spot[0] == spot[-1] and not np.ptp(spot):
        values = np.repeat(function(spot[:1], variance)[:rows], spot.size, axis=-1)
    elif spot.size <= max(layout.few, FEW * varies):
        values = function(spot, variance)[:rows]
    elif varies:
        # A value depends on today's variance plus what is added to it over the life that is left,
        # so with little left the levels must crowd towards zero.
        quarterings = math.ceil(math.log(SHORT_LIFE / np.clip(life, 1e-4, SHORT_LIFE), 4))
        shift = VARIANCE_SHIFT / 4**quarterings
        place = np.log1p(variance / shift) / VARIANCE_SPACING
        nodes = np.arange(place.max() + 4)
        levels = shift * np.expm1(nodes * VARIANCE_SPACING)
        values = blend(lambda n, paths: read(spot[paths], levels.item(int(n))), nodes, place)
    else:
        values = read(spot, variance)
    return values.reshape(values.shape[:-1] + shape)
