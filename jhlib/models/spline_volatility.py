"""A local volatility that interpolates its values at a few knots."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from jhlib.checks import Array, Values, numbers, plain, store
from jhlib.kernels import in_place, inner
from jhlib.models.base import MAX_VOLATILITY

MAX_KNOTS = 100
FLOOR = 0.001  # a cubic can dip below zero between positive knots


@lru_cache(maxsize=16)  # a fit moves the values, never the knots
def _cardinal(knots: tuple[float, ...]) -> Array:
    """Coefficients by power, piece and knot of the natural splines that are 1 at a single knot."""
    from scipy.interpolate import CubicSpline

    if len(knots) == 1:
        return np.array([0.0, 0.0, 0.0, 1.0]).reshape(4, 1, 1)
    return CubicSpline(knots, np.eye(len(knots)), bc_type="natural").c


@inner(forceinline=True)
def _piece(knots: Array, x: float) -> tuple[int, float]:
    """The piece that x is in, and how far into it; beyond the ends, the end itself."""
    i = 0
    while i < knots.size - 2 and x > knots[i + 1]:
        i += 1
    return i, min(max(x, knots[0]), knots[-1]) - knots[i]


@in_place(fastmath={"contract"})
def _bicubic(spots: Array, times: Array, terms: Array, points: Array) -> None:
    """Replace the first of two rows, of spots and of times, by the volatility there."""
    for n in range(points.shape[1]):
        (i, s), (j, t), sigma = _piece(spots, points[0, n]), _piece(times, points[1, n]), 0.0
        for a in range(4):
            c = terms[i, j, a]
            sigma = sigma * s + (((c[0] * t + c[1]) * t + c[2]) * t + c[3])
        points[0, n] = max(sigma, FLOOR)


@dataclass(frozen=True)
class SplineVolatility:
    """sigma(S, t) as a natural cubic spline in each variable (He et al., 2005, section 2.3).

    `values` has a row for each of `spots` and a column for each of `times`, or broadcasts to
    that. Beyond the outer knots the volatility is flat.

    >>> sigma = SplineVolatility(spots=[50, 150], times=[0], values=[[0.3], [0.2]])
    >>> sigma([25, 100, 200], 0.5)
    array([0.3 , 0.25, 0.2 ])
    """

    spots: tuple[float, ...]
    times: tuple[float, ...]
    values: Any

    def __post_init__(self) -> None:
        for name in ("spots", "times"):
            knots = np.atleast_1d(numbers(f"the knots' {name}", getattr(self, name), 0))
            if knots.ndim > 1 or not knots.size or (np.diff(knots) <= 0).any():
                raise ValueError(f"the knots' {name} must be a list that increases, got {knots}")
            store(self, **{name: tuple(knots.tolist())})
        shape = len(self.spots), len(self.times)
        if shape[0] * shape[1] > MAX_KNOTS:
            raise ValueError(f"a spline may have {MAX_KNOTS} knots, got {shape[0]} by {shape[1]}")
        values = numbers("the knots' volatilities", self.values, 0, MAX_VOLATILITY)
        if np.ndim(values) == 1 and shape[1] == 1:
            values = values[:, None]
        try:
            store(self, values=tuple(map(tuple, np.broadcast_to(values, shape).tolist())))
        except ValueError:
            raise ValueError(f"values must have the shape {shape}, got {values.shape}") from None

    @property
    def shortest_change(self) -> float:
        """The least time between two knots; 100 years if there is but one."""
        return float(np.diff(self.times).min(initial=100))

    @cached_property
    def _pieces(self) -> tuple[Array, Array, Array]:
        across, along = _cardinal(self.spots), _cardinal(self.times)
        terms = np.einsum("aik,kl,bjl->ijab", across, np.array(self.values), along)
        return np.array(self.spots), np.array(self.times), np.ascontiguousarray(terms)

    def __call__(self, spot: Values, time: Values) -> Values:
        points = np.empty((2, *np.broadcast(spot, time).shape))
        points[0], points[1] = spot, time
        _bicubic(*self._pieces, points.reshape(2, -1))
        return plain(points[0])
