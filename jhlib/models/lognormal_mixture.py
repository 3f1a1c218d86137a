"""The distribution of a lognormal price after a Poisson number of lognormal jumps."""

import math

import numpy as np
from scipy.special import ndtr

from jhlib.checks import Array
from jhlib.kernels import in_place, inner

NEGLIGIBLE = 1e-20  # a Poisson weight
REACH, CELLS = 39.0, 64  # standard deviations in the table, and its rows for each

# Taylor's series of the normal distribution function: as exact as erfc, and five times as quick.
_SCORES = np.arange(-REACH * CELLS, REACH * CELLS + 1) / CELLS
_TAYLOR = np.column_stack([ndtr(_SCORES), np.polynomial.hermite_e.hermevander(-_SCORES, 6)])
_TAYLOR[:, 1:] *= np.exp(-(_SCORES[:, None] ** 2) / 2) / np.arange(1, 8).cumprod() / math.tau**0.5


@inner(fastmath={"contract"}, forceinline=True)
def _normal(score: float, taylor: Array) -> tuple[float, float, float]:
    """The normal distribution function and its first two derivatives."""
    score = min(score, REACH) if score > -REACH else -REACH
    nearest = np.rint(score * CELLS)
    gap, row = score - nearest / CELLS, np.uint32(nearest + REACH * CELLS)
    value, density = taylor[row, 7], 0.0
    for power in range(6, -1, -1):
        value, density = value * gap + taylor[row, power], density * gap + value
    return value, density, -score * density


@in_place(fastmath={"contract"})
def _add_terms(
    x: Array, expiry: Array, side: int, terms: tuple[float, ...], taylor: Array, rows: Array
) -> None:
    sigma, intensity, mean, std = terms
    log_growth, start = mean + std * std / 2, 0  # log E[J], which is -inf for a jump to zero
    for end in range(1, x.size + 1):  # neighbours with one expiry share their weights
        if end < x.size and (expiry.size == 1 or expiry[end] == expiry[start]):
            continue
        jumps, here, sums = intensity * expiry[start], x[start:end], rows[:, start:end]
        drift = -jumps * math.expm1(log_growth)
        for row in range(2):
            found = rows[row, start:end]
            expected = jumps * math.exp(log_growth) if row else jumps  # weighting by S tilts it
            count, weight, total = max(np.floor(expected - 10 * math.sqrt(expected)), 0.0), 1.0, 0.0
            while weight > NEGLIGIBLE * total:
                spread = math.sqrt(sigma * sigma * expiry[start] + count * std * std)
                shift = drift + count * log_growth if count > 0 else drift
                shift, scale = shift + (row - 0.5) * spread * spread, side / max(spread, 1e-150)
                for i in range(here.size):
                    chance, density, slope = _normal((here[i] + shift) * scale, taylor)
                    found[i] += weight * chance
                    if row == 0 and rows.shape[0] > 2 and spread > 0:
                        sums[2, i] += weight * side * scale * density
                        sums[3, i] += weight * side * scale * scale * slope
                count, weight, total = count + 1, weight * expected / (count + 1), total + weight
            for part in range(row, 2 if row else rows.shape[0]):  # row 1 is still empty at first
                for i in range(here.size if total > 1 else 0):
                    sums[part, i] /= total
        start = end


def mixture(x: Array, expiry: Array, side: int, rows: int, terms: tuple[float, ...]) -> Array:
    """The rows of `european.Method`, for `lognormal_terms`. One expiry may serve every x."""
    _add_terms(x, expiry, side, terms, _TAYLOR, sums := np.zeros((rows, x.size)))
    return sums
