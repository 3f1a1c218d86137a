"""Functions of the spot, fitted once and then read along any number of paths."""

import math
from collections.abc import Callable, Hashable
from threading import Lock
from typing import Any, TypeVar

import numpy as np

from jhlib.checks import Array
from jhlib.numerics.cubic_interpolation import lagrange
from jhlib.numerics.piecewise_polynomials import Pieces

Built = TypeVar("Built")

NODES = 10
MAX_HALVINGS = 10
MAX_PIECES = 512  # in one round of halving
REACH = 8.0  # in log S, either side of the centre
FEW_POINTS = 100  # cheaper to compute than to tabulate
VARIANCE_SHIFT, VARIANCE_SPACING = 0.005, 0.3  # nodes are evenly spaced in log(v + shift)

_EDGES = REACH * np.array([-32, -16, -8, -4, -2, -1, 0, 1, 2, 4, 8, 16, 32]) / 32
_POINTS = -np.cos(np.pi * np.arange(NODES) / (NODES - 1))
_TO_CHEBYSHEV = np.linalg.inv(np.polynomial.chebyshev.chebvander(_POINTS, NODES - 1)).T
_TO_POWERS = np.linalg.inv(np.vander(_POINTS, NODES)).T


class SpotTable:
    """Polynomials on pieces that are halved, in log S, until they fit.

    `function` maps a flat array of spots to rows of values. A fit is good when its last
    Chebyshev terms are below `tolerance` times the larger of 1 and the values. Where none is
    found, as at a discontinuity, and out of reach, the function itself is called.
    """

    def __init__(self, function: Callable[[Array], Array], centre: float, tolerance: float) -> None:
        self.function = function
        left, width = _EDGES[:-1], np.diff(_EDGES)
        lefts, pieces = [], []
        for halvings in range(MAX_HALVINGS + 1):
            spot = centre * np.exp(left[:, None]) * (1 + np.outer(np.expm1(width), _POINTS + 1) / 2)
            values = function(spot.ravel())
            self.rows = values.shape[:-1]
            values = values.reshape(-1, *spot.shape).transpose(1, 0, 2)
            misfit = np.abs(values @ _TO_CHEBYSHEV[:, -2:]).max(axis=2)
            done = (misfit <= tolerance * np.maximum(np.abs(values).max(axis=2), 1)).all(axis=1)
            powers = np.where(done[:, None, None], values @ _TO_POWERS, np.nan)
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

    def __call__(self, spot: Array) -> Array:
        values = self.pieces(spot)
        if (gaps := np.isnan(values[0]).nonzero()[0]).size:
            distinct, back = np.unique(spot[gaps], return_inverse=True)
            values[:, gaps] = self.function(distinct).reshape(-1, distinct.size)[:, back]
        return values.reshape(*self.rows, spot.size)


def across_variances(
    read: Callable[[Array, float | None], Array], spot: Array, variance: Array | None
) -> Array:
    """Interpolate by cubics between the values `read(spot, level)` at fixed variances."""
    if variance is None:
        return read(spot, None)
    place = np.log1p(variance / VARIANCE_SHIFT) / VARIANCE_SPACING
    first, weights = lagrange(np.arange(place.max() + 4), place, 4)
    total = None
    for node in np.unique(np.unique(first)[:, None] + np.arange(4)):
        paths = np.flatnonzero((first <= node) & (node < first + 4))
        part = read(spot[paths], VARIANCE_SHIFT * math.expm1(node * VARIANCE_SPACING))
        total = np.zeros((*part.shape[:-1], spot.size)) if total is None else total
        total[..., paths] += weights[paths, node - first[paths]] * part
    assert total is not None
    return total


class Memo:
    """What a run computes once and shares between its blocks and threads."""

    def __init__(self) -> None:
        self._built: dict[Hashable, Any] = {}
        self._locks: dict[Hashable, Lock] = {}

    def get(self, key: Hashable, build: Callable[[], Built]) -> Built:
        """The object stored under `key`, built now if this is the first request."""
        if key not in self._built:
            with self._locks.setdefault(key, Lock()):
                if key not in self._built:
                    self._built[key] = build()
        built: Built = self._built[key]
        return built

    def tabulated(
        self,
        key: Hashable,
        function: Callable[[Array, Any], Array],
        spot: Array,
        variance: Array | None,
        centre: float,
        tolerance: float,
    ) -> Array:
        """`function(spot, variance)` for flat arrays, read from tables when there are many."""
        if spot.size <= FEW_POINTS:
            return function(spot, variance)
        if spot[0] == spot[-1] and not np.ptp(spot) and (variance is None or not np.ptp(variance)):
            first = function(spot[:1], None if variance is None else variance[:1])
            return np.repeat(first, spot.size, axis=-1)

        def read(spot: Array, level: float | None) -> Array:
            return self.get(
                (key, level), lambda: SpotTable(lambda s: function(s, level), centre, tolerance)
            )(spot)

        return across_variances(read, spot, variance)
