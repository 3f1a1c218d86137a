"""Merton's Poisson series. Without jumps its one term is the Black-Scholes formula."""

import math

import numpy as np

from jhlib.checks import Array, affordable
from jhlib.kernels import kernel
from jhlib.models.base import Model

NEGLIGIBLE = 1e-18
ROOT_HALF = math.sqrt(0.5)
MAX_TERMS = 2_000_000
MAX_WORK = 5_000_000_000  # terms, over all the prices of one call


@kernel()
def _poisson(mean: float, first: int, last: int) -> Array:
    """Poisson weights from `first` to `last`, built outward from the mode so none underflows."""
    weights = np.zeros(last - first + 1)
    mode = int(mean) - first
    weights[mode] = 1.0
    for i in range(mode + 1, weights.size):
        weights[i] = weights[i - 1] * mean / (first + i)
    for i in range(mode - 1, -1, -1):
        weights[i] = weights[i + 1] * (first + i + 1) / mean
    return weights / weights.sum()


@kernel()
def poisson_terms(jumps: float, log_growth: float) -> tuple[Array, Array, Array]:
    """The numbers of jumps that matter, their chances, and their chances when weighted by S."""
    tilted_jumps = jumps * math.exp(log_growth)
    low, high = min(jumps, tilted_jumps), max(jumps, tilted_jumps)
    first, last = max(int(low - 10 * math.sqrt(low)), 0), int(high + 10 * math.sqrt(high)) + 25
    plain, tilted = _poisson(jumps, first, last), _poisson(tilted_jumps, first, last)
    kept = np.flatnonzero(np.maximum(plain, tilted) >= NEGLIGIBLE)
    return first + kept, plain[kept], tilted[kept]


@kernel()
def _series(
    x: Array, expiry: Array, side: int, wanted: int, terms: tuple[float, float, float, float]
) -> Array:
    sigma, intensity, mean, std = terms
    rows, growth = np.zeros((4, x.size)), math.exp(mean + std**2 / 2)
    log_growth = mean + std**2 / 2  # log E[J], which is -inf for a jump to zero
    counts, plain, tilted = poisson_terms(0.0, 0.0)
    for i in range(x.size):
        jumps = intensity * expiry[i]
        # Weighting by S turns the expected number of jumps into this one.
        jumps_tilted = jumps * growth
        if i == 0 or expiry[i] != expiry[i - 1]:
            counts, plain, tilted = poisson_terms(jumps, log_growth)
        for j, n in enumerate(counts):
            moneyness = x[i] + jumps - jumps_tilted + (n * log_growth if n else 0.0)
            spread = math.sqrt(sigma**2 * expiry[i] + n * std**2)
            if spread == 0 or math.isinf(moneyness):
                inside = 1.0 if side * moneyness > 0 else 0.5 if moneyness == 0 else 0.0
                rows[0, i] += plain[j] * inside
                rows[1, i] += tilted[j] * inside
                continue
            d2 = moneyness / spread - spread / 2
            rows[0, i] += plain[j] * math.erfc(-side * d2 * ROOT_HALF) / 2
            rows[1, i] += tilted[j] * math.erfc(-side * (d2 + spread) * ROOT_HALF) / 2
            if wanted > 2:
                density = plain[j] * math.exp(-(d2**2) / 2) / (spread * math.sqrt(2 * math.pi))
                rows[2, i] += density
                rows[3, i] -= density * d2 / spread
    return rows


def series(model: Model, x: Array, expiry: Array, side: int, rows: int) -> Array:
    """The rows that `european` needs, by conditioning on the number of jumps."""
    terms = model.lognormal_terms()
    if terms is None:
        raise ValueError(
            "method='series' needs a constant sigma and lognormal or fixed jumps, "
            f"got {model!r}; leave method= out to get one that applies"
        )
    _, intensity, mean, std = terms
    jumps = intensity * expiry.max(initial=0) * max(math.exp(mean + std**2 / 2), 1)
    affordable(jumps, MAX_TERMS, "terms for one price", "the model has too many jumps for a series")
    terms_each = 1 + min(25 * math.sqrt(jumps), 25) + 20 * math.sqrt(jumps)
    affordable(x.size * terms_each, MAX_WORK, "terms of a series", "ask for fewer prices at once")
    return _series(x, expiry, side, rows, terms)[:rows]
