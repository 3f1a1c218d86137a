"""A market's prices at later dates, on whole blocks of paths."""

import math
from dataclasses import fields, replace
from functools import partial

import numpy as np

from jhlib.checks import Array, Values, affordable
from jhlib.contracts import SAME_TIME, Claim, Option
from jhlib.market import Market
from jhlib.numerics.memo import Memo, by_value
from jhlib.numerics.spot_tables import Layout, blend, tabulated
from jhlib.pricing.european import Greeks
from jhlib.pricing.methods import greeks, has_formula, price
from jhlib.pricing.pide import Surface, solve
from jhlib.pricing.portfolio import Portfolio, Sold

# For European values on a unit strike. A section of holdings has more than `few` spots, and so
# comes out the same whether or not others are solved with it.
_LAYOUT = Layout(np.exp(0.2 * np.sinh(np.linspace(-4.4, 4.4, 33))), tolerance=1e-9, few=50)
MAX_STRIKES = 500
SURFACE_DATES = 512  # a surface is read on at most so many, and interpolated between them


def shortened(option: Option, time: float) -> Option:
    """The option as seen from a later date."""
    left = option.expiry - time
    return replace(option, expiry=left if left > SAME_TIME else 0.0)


class Pricer:
    """Values from tables where there is a formula, and otherwise from a PIDE surface.

    Times and expiries count from today. A strike may differ from path to path.
    """

    def __init__(self, market: Market, memo: Memo | None = None) -> None:
        self.market, self.memo = market, memo or Memo()
        self._name = by_value([getattr(market, f.name) for f in fields(market) if f.name != "spot"])

    def price(self, contract: Sold, time: Values, spot: Array, variance: Array | None) -> Array:
        """The value of the contract at each spot. An option may have a time for each spot."""
        if np.ndim(time):
            assert isinstance(contract, Option)  # a barrier's value is not smooth in time
            return self._at_many_times(contract, time, spot, variance)
        return self._rows("price", contract, time, spot, variance)[0]

    def greeks(self, contract: Sold, time: float, spot: Array, variance: Array | None) -> Greeks:
        """The value with its derivatives."""
        return Greeks(*self._rows("greeks", contract, time, spot, variance))

    def exercise(self, contract: Claim, time: float, spot: Array) -> Array:
        """Where the holder of an American contract does best to exercise."""
        return self._rows("exercise", contract, time, spot, None)[0] > 0

    def _at_many_times(self, option: Option, time: Array, spot: Array, variance: Values) -> Array:
        market, expiry = self.market, option.expiry
        left = np.where(expiry - time > SAME_TIME, expiry - time, 0.0)
        if has_formula(option, market) or not spot.size:
            # On the forward price with no interest, states at different dates share one market.
            forward = spot * market.forward(expiry) / market.forward(time)
            carry_free = replace(market, rate=0.0, dividend=0.0).after(0, forward, variance)
            value = price(replace(option, expiry=left), carry_free)
            return np.asarray(value * market.discount(expiry) / market.discount(time))

        def read(root: float, paths: Array) -> Array:
            one = replace(option, strike=np.broadcast_to(option.strike, spot.shape)[paths])
            return self.price(one, max(expiry - root**2, 0.0), spot[paths], None)

        # Values are smooth in the root of the time left.
        return blend(read, np.linspace(0, expiry**0.5, SURFACE_DATES), np.sqrt(left))

    def _rows(self, what: str, contract: Sold, time: float, spot: Array, variance: Values) -> Array:
        if isinstance(contract, Portfolio):
            legs = [(leg, n) for leg, n in contract.legs if np.any(n)] or contract.legs[:1]
            rows: Values = sum(n * self._rows(what, leg, time, spot, variance) for leg, n in legs)
            shares = contract.stock * math.exp(self.market.dividends(time))
            rows[0] += shares * spot
            rows[1:2] += shares
            return rows
        read, strike = partial(self._values, what), contract.strike
        if isinstance(contract, Option) and self.market.model.scale_free:
            # One table serves every strike: V(S, K) = K V(S / K, 1).
            terms: tuple[type, float, bool] = type(contract), contract.expiry, contract.american
            unit = self.memo.get(terms, lambda: replace(contract, strike=1.0))
            rows = read(unit, time, np.asarray(spot / strike), variance)
            for row, power in enumerate((1, 0, -1, 1)[: len(rows)]):
                if exponent := power - contract.digital:
                    rows[row] *= strike if exponent == 1 else strike**exponent
            return rows
        spot, strikes = np.broadcast_arrays(spot, strike)
        if not isinstance(contract, Option) or np.ndim(strike) == 0:
            return read(contract, time, spot, variance)
        distinct, rows = np.unique(strike), np.empty((3 if what == "greeks" else 1, *spot.shape))
        affordable(distinct.size, MAX_STRIKES, "PIDE solutions, one a strike", "round the strikes")
        for one in distinct:
            paths = strikes == one
            rows[:, paths] = read(replace(contract, strike=one), time, spot[paths], None)
        return rows

    def _surface(self, contract: Claim) -> Surface:
        key = "surface", self._name, contract
        return self.memo.table(key, lambda: solve(contract, self.market))

    def _values(
        self, what: str, contract: Claim, time: float, spot: Array, variance: Values
    ) -> Array:
        """One row for the "price" or for where to "exercise", or the rows of the "greeks"."""
        if what == "exercise":
            return np.array([self._surface(contract).exercise(time, spot)], float)
        price_only, life = what == "price", contract.expiry - time
        if not (isinstance(contract, Option) and has_formula(contract, self.market)):
            surface, time = self._surface(contract), min(time, contract.expiry)
            if price_only:
                return np.array([surface.price(time, spot)])
            found = surface.greeks(time, spot)
            return np.array([found.price, found.delta, found.gamma])
        if price_only and life <= SAME_TIME:
            return np.array([contract.payoff(spot)])

        def exact(spot: Array, variance: Values) -> Array:
            found = greeks(shortened(contract, time), self.market.after(time, spot, variance))
            # Gamma itself is mostly rounding error near zero.
            rows = found.price, found.delta, found.gamma * spot, found.variance_delta
            return np.array([row for row in rows if row is not None])

        variance = None if self.market.model.variance is None else variance
        key, wanted = (self._name, contract, time), 1 if price_only else None
        rows = tabulated(self.memo, key, exact, spot, variance, _LAYOUT, life, wanted)
        if not price_only:
            rows[2] /= np.maximum(spot, 1e-300)
        return rows
