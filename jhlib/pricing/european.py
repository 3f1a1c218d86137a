"""European prices and greeks, assembled from four facts about the price at expiry."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from jhlib.checks import Array, Values, affordable, common_shape, plain
from jhlib.contracts import ForwardStart, Option
from jhlib.market import Market
from jhlib.models.base import Model

MAX_PRICES = 20_000_000  # in one call; each takes some 200 bytes on the way

# Given flat arrays of x = log(forward / strike) and of expiries, and a side (+1 above the
# strike, -1 below), a method returns these rows, or the first two if `rows` is 2:
#   the chance of ending on that side;  E[S / forward] over that side;
#   the density of log S at the strike;  the slope of that density in x;
#   and, if `rows` is 6, the slopes of the first two in the variance.
# There is one expiry or one for each x, and the same goes for a model's stochastic variance.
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
    contract: Option, market: Market, method: Method, price_only: bool = False, noise: float = 0.0
) -> Greeks:
    """Value a European option. With `price_only` the greeks are None.

    A time value under `noise` times the root of forward times strike is taken to be none.
    """
    model, spot, strike, expiry = market.model, market.spot, contract.strike, contract.expiry
    factor = {} if model.variance is None else {"variance": model.variance}
    shape = result_shape(strike=strike, expiry=expiry, spot=spot, **factor)
    # Nothing is broadcast until the method needs it, so one price is arithmetic on floats.
    discount, carry = market.discount(expiry), plain(np.exp(-market.dividends(expiry)))
    stock, cash, settled = spot * carry, strike * discount, (expiry == 0) | (spot == 0)
    live = ~np.full(shape, settled).ravel() if np.count_nonzero(settled) else slice(None)

    def flat(values: Values) -> Array:
        values = np.asarray(values)
        return (values if values.shape == shape else np.full(shape, values)).ravel()[live]

    safe_spot = spot + (spot == 0)
    x = np.log(flat(safe_spot * carry / cash))
    # A copy, since a kernel would be compiled again for a contract's read-only array.
    times = np.array(expiry if isinstance(expiry, float) else flat(expiry), ndmin=1)
    if factor and not isinstance(model.variance, float):
        model = model.after(0, flat(model.variance))
    needed = 2 if price_only else 6 if factor else 4
    price = delta = gamma = variance_delta = 0.0
    for side in contract.sides:
        rows = method(model, x, times, side, needed) if x.size else np.zeros((needed, 0))
        if not isinstance(live, slice):
            found, rows = rows, np.zeros((needed, live.size))
            rows[:2] = np.full(shape, side * spot > side * strike).ravel()
            rows[:, live] = found
        facts = rows.reshape(needed, *shape) if shape else rows.ravel().tolist()
        chance, share = facts[0], facts[1]
        if contract.digital:
            price += discount * chance * (chance > 0)  # rounding can leave it at -1e-16
        else:
            shares, money = side * stock, side * cash
            least = (abs(gain := shares - money) + gain) / 2
            time_value = shares * share - money * chance - least
            price += least + time_value * (time_value > noise * stock**0.5 * cash**0.5)
        if price_only:
            continue
        density, slope, chance_in_variance, share_in_variance = (*facts[2:], 0.0, 0.0)[:4]
        if contract.digital:
            delta += side * discount * density / safe_spot
            gamma += side * discount * (slope - density) / safe_spot / safe_spot
            variance_delta += discount * chance_in_variance
        else:
            delta += side * carry * share
            gamma += cash * density / safe_spot / safe_spot
            variance_delta += side * (stock * share_in_variance - cash * chance_in_variance)
    if price_only:
        return Greeks(price, None, None)
    return Greeks(price, delta, gamma, variance_delta if factor else None)


def forward_start(contract: ForwardStart, market: Market, method: Method) -> Greeks:
    """On its start date the option is worth a known number of shares, so today it is too."""
    market.model.with_constant_sigma("a forward start", "jh.Merton and jh.Kou are such models")
    start, expiry = contract.start, contract.expiry
    result_shape(strike=contract.strike, expiry=expiry, start=start, spot=market.spot)
    # Discounting the strike here, at the forward rate and yield, allows for curves.
    strike = contract.strike * np.exp(-market.growth(start, expiry))
    option = replace(contract.contract, strike=strike, expiry=expiry - start)
    in_shares = european(option, Market(market.model, 1.0, 0.0), method, price_only=True)
    delta = np.exp(-market.dividends(expiry)) * in_shares.price
    price = market.spot * delta
    return Greeks(plain(price), plain(delta + 0 * price), plain(0 * price))
