"""The part of an American quote that is paid for the right to exercise early.

It is the premium in the Black-Scholes model that matches the quote. That depends little on the
model near and out of the money, so taking it off leaves nearly the European price.
"""

import math
from typing import Any

import numpy as np

from jhlib.checks import Array
from jhlib.kernels import kernel
from jhlib.market import Market

STEPS = 96  # the tree's errors in the two prices nearly cancel
MAX_SPREAD = 8.0  # the largest sigma * sqrt(expiry) that is tried


@kernel(fastmath=True)
def _tree(
    side: float, strike: float, forwards: Array, discounts: Array, spread: float, early: float
) -> float:
    """A binomial price in today's money. Exercise before expiry counts if `early` is 1."""
    steps = forwards.size - 1
    move = spread / math.sqrt(steps)
    ladder, values = np.exp(2 * move * np.arange(steps + 1)), np.zeros(steps + 2)
    for i in range(steps, -1, -1):
        lowest = forwards[i] * (2 / (1 + math.exp(2 * move))) ** i  # so the mean is the forward
        worth = side * discounts[i] * (1.0 if i == steps else early)
        for j in range(i + 1):
            values[j] = max((values[j] + values[j + 1]) / 2, worth * (lowest * ladder[j] - strike))
    return values[0]


@kernel()
def _premiums(side: Array, strike: Array, price: Array, forwards: Array, discounts: Array) -> Array:
    found = np.zeros(side.size)
    for n in range(side.size):
        low, high = 0.0, MAX_SPREAD
        for _ in range(18):
            middle = (low + high) / 2
            dearer = _tree(side[n], strike[n], forwards[n], discounts[n], middle, 1.0) > price[n]
            low, high = (low, middle) if dearer else (middle, high)
        found[n] = _tree(side[n], strike[n], forwards[n], discounts[n], low, 1.0)
        found[n] -= _tree(side[n], strike[n], forwards[n], discounts[n], low, 0.0)
    return found


def exercise_premiums(table: Any, market: Market) -> Array:
    """The premium in each row's price, at the market's forwards; zero but for calls and puts."""
    side = 1.0 * (table.kind == "call").to_numpy() - (table.kind == "put").to_numpy()
    strike, expiry, price = np.array([table.strike, table.expiry, table.price], float)
    times = expiry[:, None] * np.linspace(0, 1, STEPS + 1)
    return _premiums(side, strike, price, market.forward(times), market.discount(times))
