"""What calls and puts with one strike say about the forward, the spot and the interest rate.

For European options, call - put = discount * (forward - strike).
"""

from typing import Any

import numpy as np

from jhlib.checks import Array
from jhlib.market import Market

NEAREST = 9  # pairs that give a forward: further out the spreads are wide and the quotes stale
CARRY_DOUBT = 0.03  # a year: how far the carry to one expiry may be from that of the others
LONE_DOUBT = 0.005  # of a forward that rests on one pair, which nothing checks
SPOT_DOUBT = 0.001  # a spot this close to the options' is not called stale


def pairs(table: Any) -> Any:
    """A row for each strike with a call and a put: their prices, and the `noise` in their gap."""
    root = table["root"].fillna("") if "root" in table else ""
    rows = table.assign(root=root, half=((table.ask - table.bid) / 2).fillna(0))
    keys = ["expiry", "root", "strike"]
    call, put = (
        rows[rows.kind == kind].groupby(keys)[["price", "half"]].mean() for kind in ("call", "put")
    )
    both = call.add_suffix("_call").join(put.add_suffix("_put"), how="inner").reset_index()
    noise = np.maximum(np.hypot(both.half_call, both.half_put), 1e-6 * both.strike.max())
    return both[keys].assign(call=both.price_call, put=both.price_put, noise=noise)


def _inliers(misses: Array, noise: Array) -> Array:
    """Which misses the spread, or the scatter of the others, can explain."""
    return np.abs(misses) <= np.maximum(noise, 4.5 * np.median(np.abs(misses)))


def forwards(both: Any, market: Market) -> Any:
    """The `forward` of each expiry at the market's interest rate, and its possible `error`."""
    import pandas as pd

    found = {}
    for expiry, part in both.groupby("expiry"):
        strike, discount = part.strike.to_numpy(), market.discount(expiry)
        each = strike + (part.call - part.put).to_numpy() / discount
        near = np.argsort(np.abs(strike - np.median(each)), kind="stable")[:NEAREST]
        each, noise = each[near], part.noise.to_numpy()[near] / discount
        misses = each - np.median(each)
        good = _inliers(misses, noise)
        forward = np.average(each[good], weights=noise[good] ** -2)
        scatter = 1.5 * np.median(np.abs(misses)) if each.size > 1 else LONE_DOUBT * forward
        if forward > 0:
            found[expiry] = forward, max(noise[good].min(), scatter)
    return pd.DataFrame(found.values(), list(found), ["forward", "error"], dtype=float)


def discount_factor(part: Any) -> tuple[float, float]:
    """The discount factor of one expiry, from the slope in the strike, and its standard error."""
    from scipy.stats import siegelslopes

    part = part.nsmallest(200, "noise")
    strike, gap, noise = np.array([part.strike, part.put - part.call, part.noise])
    if np.unique(strike).size < 3:
        return 1.0, np.inf
    misses = gap - np.polyval(siegelslopes(gap, strike), strike)
    good = _inliers(misses, noise)
    if np.unique(strike[good]).size < 3:
        return 1.0, np.inf
    # A price anywhere in its spread has a standard deviation of half the spread over root three.
    noise = np.maximum(noise / np.sqrt(3), 1.5 * np.median(np.abs(misses)))
    line, covariance = np.polyfit(strike[good], gap[good], 1, w=1 / noise[good], cov="unscaled")
    return line[0], np.sqrt(covariance[0, 0])


def implied_spot(found: list[Any], carries: list[Market]) -> tuple[float | None, float]:
    """The spot that the options imply, if any, and how far from it a stated spot may fairly be.

    `carries` are markets, at a spot of 1, that span the rates and dividends that are possible,
    and `found` has the forwards under each.
    """
    import pandas as pd

    each = pd.concat(found).groupby(level=0)
    forward = each.forward.mean()
    if forward.empty:
        return None, 0.0
    error = each.error.max() + each.forward.max() - forward
    expiry, level = forward.index.to_numpy(), np.log(forward.to_numpy())
    growths = np.log([market.forward(expiry) for market in carries])
    low, high = growths.min(axis=0), growths.max(axis=0)
    growth, doubt = (low + high) / 2, (high - low) / 2
    if expiry.size > 1:
        early, late = np.triu_indices(min(expiry.size, 100), 1)
        trend = np.median((level[late] - level[early]) / (expiry[late] - expiry[early])) * expiry
        if low[0] <= trend[0] <= high[0]:
            growth, doubt = trend, np.minimum(CARRY_DOUBT * expiry, high - low)
    doubt = doubt + (error / forward).to_numpy() + SPOT_DOUBT
    best = doubt.argmin()
    spot = float(np.exp(level[best] - growth[best]))
    return spot, float(spot * doubt[best])
