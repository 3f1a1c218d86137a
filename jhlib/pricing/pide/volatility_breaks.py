"""The dates at which sigma(S, t) changes too fast for the time steps to follow.

Two grids that both step over a day of earnings agree with each other, so refinement cannot find
it. The variance is therefore scanned first, and the life is cut until each part is smooth.
"""

import math
from collections.abc import Callable

import numpy as np

from jhlib.checks import Array, number
from jhlib.contracts import SAME_TIME
from jhlib.pricing.pide.equation import DAY, Equation

LEAST_LOOKS, MOST_LOOKS = 32, 100_000
DEGREE = 6  # the steps of one period follow a polynomial of this degree
NEARBY = np.exp([[-0.3], [0.0], [0.3]])


def _misfit(variances: Array) -> float:
    """The largest running sum of what a polynomial misses, given rows that are even in time."""
    places = np.linspace(-1, 1, len(variances))
    basis = np.polynomial.legendre.legvander(places, min(DEGREE, len(variances) // 4))
    missed = variances - basis @ np.linalg.lstsq(basis, variances)[0]
    return float(np.abs(missed.cumsum(axis=0)).max())


def _step_date(variance: Callable[[float], Array], early: float, late: float) -> float | None:
    """The date of a step between two looks, or None if the change is gradual."""
    before, after = variance(early), variance(late)
    whole = np.abs(after - before).max()
    while late - early > SAME_TIME / 10:
        date = (early + late) / 2
        middle = variance(date)
        if np.abs(middle - before).max() > np.abs(after - middle).max():
            late, after = date, middle
        else:
            early, before = date, middle
        if np.abs(after - before).max() < whole / 4:
            return None
    return late


def volatility_breaks(
    equation: Equation, spots: Array, start: float, end: float, accuracy: float
) -> list[float]:
    """Dates, in order, between which the variance near `spots` is smooth in time."""
    sigma, life = equation.sigma, end - start
    shortest = number("shortest_change", equation.shortest_change, above=0)
    if not callable(sigma) or life < 10 * SAME_TIME or life / 8 < shortest > DAY:
        return []
    spots = (NEARBY * spots).ravel()

    def variance(time: float) -> Array:
        return np.square(sigma(spots, time))

    looks = min(max(math.ceil(2 * life / shortest), LEAST_LOOKS), MOST_LOOKS)
    times = np.linspace(start + SAME_TIME, end - SAME_TIME, looks)
    seen = np.array([variance(time) for time in times.tolist()]).reshape(looks, -1)
    # An error e in the total variance w moves a price by up to e / (5 sqrt(w)) of the spot.
    allowed = 5 * accuracy * math.sqrt(seen.mean() * life) * looks / life
    breaks, parts = [], [(0, looks)]
    while parts:
        low, high = parts.pop()
        if high - low < 2 or _misfit(seen[low:high]) <= allowed:
            continue
        cut = low + 1 + int(np.abs(np.diff(seen[low:high], axis=0)).max(axis=1).argmax())
        if (date := _step_date(variance, times[cut - 1], times[cut])) is None:
            cut = (low + high) // 2
            date = times[cut]
        breaks.append(float(date))
        parts += [(low, cut), (cut, high)]
    return sorted(breaks)
