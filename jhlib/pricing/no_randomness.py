"""Barrier options on a stock with no randomness, whose value has steps that no grid resolves."""

import numpy as np

from jhlib.checks import Array
from jhlib.contracts import Barrier, KnockIn
from jhlib.pricing.european import Greeks
from jhlib.pricing.pide.equation import Equation

DATES = 4096
BUMP = 1e-5


def _follow(claim: Barrier, equation: Equation, spots: Array, start: float) -> Array:
    """Follow each spot along its forward, and discount what it comes to."""
    watched = claim.monitoring_dates
    even = np.linspace(start, claim.expiry, DATES + 1)
    times = np.union1d(even, [] if watched is None else watched)
    growth, discount = np.exp(equation.growth(times)), np.exp(-equation.interest(times))
    growth, discount = growth / growth[0], discount / discount[0]
    down, up = np.array([claim.levels(time) for time in times]).T
    seen = np.ones(times.size, bool) if watched is None else np.isin(times, watched)
    values = np.empty(spots.size)
    for i, spot in enumerate(spots):
        path = spot * growth
        beyond = np.maximum(down - path, path - up)
        hit = np.logical_or.accumulate(seen & (beyond >= 0))
        alive = hit if isinstance(claim, KnockIn) else ~hit
        paid = discount * claim.contract.payoff(path) * alive
        rebate = claim.rebate_at(claim.expiry) * discount[-1] * ~alive[-1]
        if hit[-1] and not isinstance(claim, KnockIn):
            first = hit.argmax()
            step = slice(max(first - (watched is None), 0), first + 1)
            rebate = np.interp(0, beyond[step], claim.rebate_at(times[step]) * discount[step])
            last_chance = np.interp(0, beyond[step], (discount * claim.contract.payoff(path))[step])
            paid[first] = last_chance if claim.american and first else 0
        values[i] = max(paid.max() if claim.american else paid[-1], rebate)
    return values


def certain_greeks(claim: Barrier, equation: Equation, spots: Array, time: float = 0.0) -> Greeks:
    """The value and greeks, before any monitoring date, when sigma is zero and nothing jumps."""
    low, value, high = (_follow(claim, equation, spots * (1 + k * BUMP), time) for k in (-1, 0, 1))
    step = np.maximum(BUMP * spots, 1e-100)
    return Greeks(value, (high - low) / (2 * step), (high - 2 * value + low) / step**2)
