"""What calls and puts with one strike say about the forward, the spot and the interest rate.

For European options, call - put = discount * (forward - strike).
"""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from jhlib import lazy_pandas as pd
from jhlib.checks import Array
from jhlib.market import Market, ZeroCurve
from jhlib.quotes.early_exercise import exercise_premiums

NEAREST = 9  # pairs that give a forward: further out the spreads are wide and the quotes stale
CARRY_DOUBT = 0.03  # a year: how far the carry to one expiry may be from that of the others
LONE_DOUBT = 0.005  # of a forward that rests on one pair, which nothing checks
SPOT_DOUBT = 0.001  # a spot this close to the options' is not called stale
SETTLED = 0.005  # the largest standard error at which the quotes settle the interest rate
PREMIUM_DOUBT = 0.25  # the share of a premium for early exercise that may be the model's fault
MAX_ROUNDS = 15


def pairs(table: Any) -> Any:
    """A row for each strike with a call and a put: their prices, and the `noise` in their gap."""
    root = table["root"].astype(object).fillna("") if "root" in table else ""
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


def _discount_factor(part: Any) -> tuple[float, float]:
    """The discount factor of one expiry, from the slope in the strike, and its standard error."""
    part = part.nsmallest(200, "noise")
    strike, gap, noise = np.array([part.strike, part.put - part.call, part.noise])
    if np.unique(strike).size < 3:
        return 1.0, np.inf
    misses = gap - np.polyval(scipy.stats.siegelslopes(gap, strike), strike)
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


def _rate(both: Any) -> float | ZeroCurve:
    """One rate if it suits every expiry, and else a curve through those that settle their own."""
    found = {time: _discount_factor(part) for time, part in both.groupby("expiry")}
    times, (discounts, errors) = np.array(list(found)), np.transpose(list(found.values()))
    rates = -np.log(discounts.clip(1e-9)) / times
    errors = np.where(np.abs(rates) < 0.5, errors / discounts.clip(1e-9) / times, np.inf)
    if (errors**-2).sum() < SETTLED**-2:
        raise ValueError(
            "these quotes have no interest rate, and their calls and puts do not settle it to "
            f"within {SETTLED:.1%}; pass rate= to read_quotes"
        )
    flat, own = float(np.average(rates, weights=errors**-2)), errors < SETTLED / 5
    if (np.abs(rates - flat) < 3 * errors + SETTLED / 5)[own].all():
        return flat
    return ZeroCurve(tuple(times[own]), tuple(rates[own]))


def _with_forwards(market: Market, both: Any, find_rate: bool) -> Market:
    market = replace(market, rate=_rate(both)) if find_rate else market
    forward = forwards(both, market).forward
    times = forward.index.to_numpy()
    paid = market.interest(times) - np.log(forward.to_numpy() / market.spot)
    try:
        return replace(market, dividend=ZeroCurve(tuple(times), tuple(paid / times)))
    except ValueError:
        raise ValueError(
            f"no dividends lead from a spot of {market.spot:g} to the forwards that calls and puts "
            f"imply, {forward.round(2).tolist()[:6]}; check the spot and the expiries"
        ) from None


def _little_exercised(both: Any, market: Market) -> Any:
    """The pairs nearest the money, and for the rate a few below it, where premiums are small."""
    chosen = set()
    for time, part in both.groupby("expiry"):
        moneyness = part.strike / market.forward(time)
        below = part.index[moneyness.between(0.6, 1)]
        chosen |= {*(moneyness - 1).abs().nsmallest(NEAREST).index}
        chosen |= {*below[:: below.size // 20 + 1]}
    return both.loc[sorted(chosen)]


def _as_european(both: Any, market: Market) -> Any:
    call, put = (
        exercise_premiums(both.assign(kind=kind, price=both[kind]), market)
        for kind in ("call", "put")
    )
    noise = np.hypot(both.noise, PREMIUM_DOUBT * (call + put))
    return both.assign(call=both.call - call, put=both.put - put, noise=noise)


def _guess_american(table: Any, spot: float) -> bool:
    """Nobody offers an American option for less than exercising it would pay."""
    side = (table.kind == "call") * 1.0 - (table.kind == "put")
    cheap = int((table.ask.fillna(table.price) < side * (spot - table.strike) - spot / 200).sum())
    european = cheap > max(2, len(table) / 200)
    because = f"European, as {cheap} are offered below exercise value" if european else "American"
    warnings.warn(
        f"the exercise style is not given, and the options are taken to be {because}; pass "
        "american= to read_quotes",
        stacklevel=4,
    )
    return not european


def implied_market(quotes: Any, model: Any) -> Market:
    """See `Quotes.implied_market`."""
    spot = quotes.implied_spot if quotes.stale_spot else quotes.spot
    both, find_rate = pairs(quotes.table), quotes.rate is None
    if both.empty:
        market = quotes.market(model)
        given = "the dividend that was given" if quotes.dividend else "no dividend"
        warnings.warn(
            "no strike has both a call and a put, so the forwards are not implied but assumed, "
            f"from the spot of {quotes.spot:g}, the rate and {given}; if the file has both, call "
            "implied_market before out_of_the_money",
            stacklevel=3,
        )
        return market
    american = _guess_american(quotes.table, spot) if quotes.american is None else quotes.american
    market = Market(model, spot, 0.03 if find_rate else quotes.rate)
    market = _with_forwards(market, both, find_rate and not american)
    if american:  # the premiums need the forwards, and the forwards need the premiums
        both = _little_exercised(both, market)
        times = both.expiry.unique()
        for _ in range(MAX_ROUNDS):
            before, market = market, _with_forwards(market, _as_european(both, market), find_rate)
            moves = market.forward(times) / before.forward(times) - 1
            if np.abs([moves, market.interest(times) - before.interest(times)]).max() < 2e-5:
                break
    return market
