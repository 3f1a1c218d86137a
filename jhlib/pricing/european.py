"""European prices and greeks, assembled from four facts about the price at expiry."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from jhlib.checks import Array, Values, affordable, common_shape, plain
from jhlib.contracts import Option
from jhlib.market import Market
from jhlib.models.base import Model

MAX_PRICES = 20_000_000  # in one call; each takes some 200 bytes on the way

# Given flat arrays of x = log(forward / strike) and of expiries, and a side (+1 above the
# strike, -1 below), a method returns these rows, or the first two if `rows` is 2:
#   the chance of ending on that side;  E[S / forward] over that side;
#   the density of log S at the strike;  the slope of that density in x;
#   and, if `rows` is 6, the slopes of the first two in the variance.
# A model with a stochastic variance arrives with one variance, or one for each x.
Method: TypeAlias = Callable[[Model, Array, Array, int, int], Array]


@dataclass(frozen=True)
class Greeks:
    """A price with its first two derivatives in the spot.

    `variance_delta` is its derivative in a stochastic variance, or None if the model has none.
    """

    price: Values
    delta: Values
    gamma: Values
    variance_delta: Values = None


class AllGreeks(Greeks):
    """What `greeks` returns. Its `slopes` find vega, theta and rho when each is first read."""

    __slots__ = ("_slopes",)  # so that vars() holds the numbers alone

    def __init__(self, found: Greeks, slopes: Any) -> None:
        super().__init__(**vars(found))
        self._slopes = slopes

    vega = property(lambda self: self._slopes.vega, doc="The slope in the volatility.")
    theta = property(lambda self: self._slopes.theta, doc="The change for a year that passes.")
    rho = property(lambda self: self._slopes.rho, doc="The slope in the interest rate.")


def result_shape(**arrays: Values) -> tuple[int, ...]:
    """The shape that the arrays broadcast to, if there is room for so many results."""
    shape = common_shape(**arrays)
    affordable(math.prod(shape), MAX_PRICES, "values at once", "ask for them in parts")
    return shape


def european(
    contract: Option,
    market: Market,
    method: Method,
    *,
    price_only: bool = False,
    noise: float = 0.0,
) -> Greeks:
    """Value a European option. With `price_only` the greeks are None.

    A time value under `noise` times the root of forward times strike is taken to be none.
    """
    model = market.model
    factor = {} if model.variance is None else {"variance": model.variance}
    shape = result_shape(strike=contract.strike, expiry=contract.expiry, spot=market.spot, **factor)
    spot, strike, expiry = (
        np.full(shape, values).ravel() for values in (market.spot, contract.strike, contract.expiry)
    )
    discount, carry = market.discount(expiry), np.exp(-market.dividends(expiry))
    stock, cash = spot * carry, strike * discount
    settled = (expiry == 0) | (spot == 0)
    live: Values = ~settled if settled.any() else slice(None)
    safe_spot = np.where(spot == 0, strike, spot)
    x = np.log(safe_spot * carry / (strike * discount))
    if np.ndim(model.variance):
        model = model.after(0, np.full(shape, model.variance).ravel()[live])
    needed = 2 if price_only else 6 if factor else 4
    price, delta, gamma, variance_delta = np.zeros((4, spot.size))
    for side in contract.sides:
        rows = np.zeros((6, spot.size))
        rows[:2] = side * spot > side * strike
        rows[:needed, live] = method(model, x[live], expiry[live], side, needed)
        chance, share, density, slope, chance_in_variance, share_in_variance = rows
        if contract.digital:
            price += discount * chance
        else:
            leg = side * (stock * share - cash * chance)
            if noise:
                least = np.maximum(side * (stock - cash), 0)
                leg = np.where(leg - least < noise * np.sqrt(stock * cash), least, leg)
            price += leg
        if price_only:
            continue
        if contract.digital:
            delta += side * discount * density / safe_spot
            gamma += side * discount * (slope - density) / safe_spot**2
            variance_delta += discount * chance_in_variance
        else:
            delta += side * carry * share
            gamma += cash * density / safe_spot**2
            variance_delta += side * stock * share_in_variance
            variance_delta -= side * cash * chance_in_variance
    if price_only:
        return Greeks(plain(price.reshape(shape)), None, None)
    results = (price, delta, gamma, variance_delta) if factor else (price, delta, gamma)
    return Greeks(*(plain(row.reshape(shape)) for row in results))
