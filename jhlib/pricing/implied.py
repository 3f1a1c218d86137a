"""Black-Scholes implied volatility."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import replace
from functools import cache, reduce

import numpy as np
import scipy

from jhlib.checks import Array, Values, affordable, instance, numbers, plain
from jhlib.contracts import Call, Option, Put, Straddle
from jhlib.kernels import in_place
from jhlib.market import Market, check_market
from jhlib.models.base import MAX_VOLATILITY
from jhlib.models.jump_diffusion import BlackScholes
from jhlib.pricing import methods
from jhlib.pricing.european import result_shape
from jhlib.progress import tracked

ROUNDING = 1e-14  # a price this close to its lower bound, relative to the upper, is on it
MAX_AMERICAN = 20_000  # volatilities in one call; each takes several PIDE solves


@in_place()
def _total_volatility(x: Array, value: Array, result: Array) -> None:
    """Solve exp(x/2) N(x/s + s/2) - exp(-x/2) N(x/s - s/2) = value for s, where x <= 0.

    Halley's method on the logarithm of the value, which is concave in s. A step that leaves
    the bracket found so far is replaced by bisection.
    """
    for i in range(x.size):
        if not value[i] > 0:
            continue
        # A guess good to about 1%, so that two steps finish the job. For a small s the price is
        # nearly Bachelier's, in which distance / s depends on u alone. It is u / sqrt(2 pi) at the
        # money and sqrt(2 u) far from it; the 7 was fitted to join the two.
        distance = max(-x[i], 1e-8 * value[i])
        u = math.log1p(min(distance / value[i], 1e300))
        s = distance / u * math.sqrt(2 * math.pi + 0.5 * u * u / (u + 7))
        s, up, low, high = min(s * (1 + s * s / 24), 30.0), math.exp(x[i] / 2), 0.0, 60.0
        for _ in range(100):
            d = x[i] / s
            share = math.erfc(-(d + s / 2) / math.sqrt(2)) / 2
            model = up * share - math.erfc(-(d - s / 2) / math.sqrt(2)) / 2 / up
            miss = math.log(model / value[i]) if model > 0 else -math.inf
            low, high = (s, high) if miss < 0 else (low, s)
            slope = math.exp(-(d * d + s * s / 4) / 2) / math.sqrt(2 * math.pi) / model
            step = -miss / slope
            step /= max(1 + step * (d * d / s - s / 4 - slope) / 2, 0.5)
            if abs(step) < 1e-5 * s:  # the error after this step is of the order of its cube
                s += step
                break
            s = s + step if low < s + step < high else (low + high) / 2
        result[i] = s


def _bounds(contract: Option, market: Market, fractions: Iterable[float]) -> tuple[Values, Values]:
    """The value with no volatility and with an infinite one, if exercised at these parts of life.

    With none the holder picks the best date; with an infinite one each leg pays in full.
    """
    lower, paid = 0.0, {1: 0.0, -1: 0.0}
    for time in (fraction * contract.expiry for fraction in fractions):
        stock = market.spot * np.exp(-market.dividends(time))
        cash = contract.strike * market.discount(time)
        lower = reduce(np.maximum, (side * (stock - cash) for side in contract.sides), lower)
        paid = {1: np.maximum(paid[1], stock), -1: np.maximum(paid[-1], cash)}
    return lower, sum(paid[side] for side in contract.sides)


def _american_vol(price: float, option: Option, market: Market, european: float) -> float:
    """Early exercise adds value, so the European volatility is a bracket from above."""

    @cache
    def excess(sigma: float) -> float:
        return methods.price(option, replace(market, model=BlackScholes(sigma))) - price

    high = european if european < MAX_VOLATILITY else MAX_VOLATILITY
    if excess(high) <= 0:
        return high if high == european else math.nan
    for shrink in (0.97, 0.8, 0.5, 0.25, 0.1, 0.1, 0.1):
        if excess(shrink * high) < 0:
            return scipy.optimize.brentq(excess, shrink * high, high, xtol=1e-7)
        high *= shrink
    return 0.0


def implied_vol(price: Values, contract: Option, market: Market) -> Values:
    """The Black-Scholes volatility at which a call, put or straddle has this price.

    - `price`: in the money of the spot; a number or an array, with NaN for a missing one.
    - `contract`: European, or American, which takes a few PIDE solves for each price.
    - `market`: only its spot, rate and dividend yield are used.

    The result is a fraction a year (0.2 is 20%), in the shape that price, strike, expiry and spot
    broadcast to. A single price outside the arbitrage bounds raises. In an array such prices give
    NaN and one warning. So does a missing price, and one with no time value beyond rounding
    error, which every small volatility would give.

    >>> import jhlib as jh
    >>> market = jh.Market(jh.BlackScholes(0.3), spot=100, rate=0.05)
    >>> round(jh.implied_vol(10.4506, jh.Call(100, 1), market), 4)
    0.2
    >>> round(jh.implied_vol(6.0904, jh.Put(100, 1, american=True), market), 4)
    0.2
    """
    instance("contract", contract, Call | Put | Straddle, "a jh.Call, jh.Put or jh.Straddle")
    check_market(market)
    price = numbers("price", price, missing=True)
    expiry = numbers("expiry", contract.expiry, above=0)
    shape = result_shape(price=price, strike=contract.strike, expiry=expiry, spot=market.spot)
    prices = np.broadcast_to(price, shape)
    early = contract.american and not methods.never_exercised(contract, market)
    if early:
        affordable(prices.size, MAX_AMERICAN, "American volatilities", "ask for fewer at once")
    least, most = _bounds(contract, market, [1.0])
    lower, upper = _bounds(contract, market, np.linspace(0, 1, 513)) if early else (least, most)
    too_low, too_high = prices < lower - ROUNDING * upper, prices >= upper
    if shape == () and (too_low or too_high):
        word, bound = ("at least the lower", lower) if too_low else ("below the upper", upper)
        raise ValueError(
            f"price {price:.10g} has no implied volatility: it must be {word} bound, {bound:.3f}"
            f" (to ten digits, {bound:.10g})"
        )
    # By parity the time value is the price of the European option out of the money.
    forward, total = np.broadcast_to(market.forward(expiry), shape), np.zeros(shape)
    scale = len(contract.sides) * np.sqrt(forward * contract.strike) * market.discount(expiry)
    x, value = -np.abs(np.log(forward / contract.strike)), (prices - least) * (prices < most)
    _total_volatility(x.ravel(), (value / scale).ravel(), total.ravel())
    sigma = np.where(prices < most, total / np.sqrt(expiry), np.nan)
    missing = np.isnan(prices)
    # Out of the money the bound is an exact zero, so the smallest price still has its digits.
    sigma[prices <= lower + ROUNDING * upper * (early | (lower > 0))] = 0.0
    if early:
        terms = [np.broadcast_to(term, shape) for term in (contract.strike, expiry, market.spot)]
        places = np.argwhere((sigma != 0) & ~too_high & ~missing).tolist()
        for at in map(tuple, tracked("volatilities", places)):
            strike, life, spot = (term[at] for term in terms)
            one = contract.with_terms(strike, life), replace(market, spot=spot)
            sigma[at] = _american_vol(prices[at], *one, sigma[at])
        too_high = too_high | (np.isnan(sigma) & ~missing)
        if shape == () and too_high:
            raise ValueError(f"price {price:.10g} needs a volatility above {MAX_VOLATILITY:g}")
    # Only at the forward does the least volatility show in the price.
    at_forward = x > -ROUNDING
    causes = {
        "below the lower arbitrage bound": too_low,
        "at or above the upper": too_high,
        "with no time value to tell it by": (sigma == 0) & ~too_low & (early | ~at_forward),
        "missing": missing,
    }
    lacking = np.logical_or.reduce(list(causes.values()))
    if lacking.any():
        counts = ", ".join(f"{where.sum()} {why}" for why, where in causes.items() if where.any())
        warnings.warn(
            f"{lacking.sum()} of {lacking.size} prices have no implied volatility and give NaN: "
            + counts,
            stacklevel=2,
        )
    return plain(np.where(lacking, np.nan, sigma))
