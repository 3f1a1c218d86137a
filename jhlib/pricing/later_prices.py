"""A market's prices at later dates, on whole blocks of paths."""

import math
from dataclasses import fields, replace
from functools import partial

import numpy as np

from jhlib.checks import Array, Values, affordable
from jhlib.contracts import SAME_TIME, Claim, Option
from jhlib.market import Market
from jhlib.numerics.memo import Memo, by_value
from jhlib.numerics.spot_tables import blend, tabulated
from jhlib.pricing.european import Greeks
from jhlib.pricing.methods import greeks, has_formula, price
from jhlib.pricing.pide import Surface, solve
from jhlib.pricing.portfolio import Portfolio, Sold

TOLERANCE = 1e-9  # of the strike, for tables of European values
MAX_STRIKES = 500
SURFACE_DATES = 512  # a surface is read on at most so many, and interpolated between them


def shortened(option: Option, time: float) -> Option:
    """The option as seen from a later date."""
    left = option.expiry - time
    return replace(option, expiry=left if left > SAME_TIME else 0.0)


def _open(portfolio: Portfolio) -> list[tuple[Option, Values]]:
    return [(leg, units) for leg, units in portfolio.legs if np.any(units)] or portfolio.legs[:1]


class Pricer:
    """Values from tables where there is a formula, and otherwise from a PIDE surface.

    Times and expiries count from today. A strike may differ from path to path.
    """

    def __init__(self, market: Market, memo: Memo | None = None) -> None:
        self.market, self.memo = market, memo or Memo()
        self._name = by_value([getattr(market, f.name) for f in fields(market) if f.name != "spot"])

    def price(self, contract: Sold, time: Values, spot: Array, variance: Array | None) -> Array:
        """The value of the contract at each spot. An option may have a time for each spot."""
        if isinstance(contract, Portfolio):
            legs = [n * self.price(leg, time, spot, variance) for leg, n in _open(contract)]
            return np.asarray(sum(legs) + self._shares(contract, time) * spot)
        if np.ndim(time):
            return self._at_many_times(contract, time, spot, variance)
        return self._rows("price", contract, time, spot, variance)[0]

    def greeks(self, contract: Sold, time: float, spot: Array, variance: Array | None) -> Greeks:
        """The value with its derivatives."""
        if not isinstance(contract, Portfolio):
            return Greeks(*self._rows("greeks", contract, time, spot, variance))
        legs = _open(contract)
        rows: Values = sum(n * self._rows("greeks", leg, time, spot, variance) for leg, n in legs)
        rows[0] += self._shares(contract, time) * spot
        rows[1] += self._shares(contract, time)
        return Greeks(*rows)

    def _shares(self, portfolio: Portfolio, time: float) -> float:
        return portfolio.stock * math.exp(self.market.dividends(time))

    def exercise(self, contract: Claim, time: float, spot: Array) -> Array:
        """Where the holder of an American contract does best to exercise."""
        return self._rows("exercise", contract, time, spot, None)[0] > 0

    def _at_many_times(self, option: Claim, time: Array, spot: Array, variance: Values) -> Array:
        assert isinstance(option, Option)  # a barrier's value is not smooth in time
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

    def _rows(
        self, what: str, contract: Claim, time: float, spot: Array, variance: Values
    ) -> Array:
        read = partial(self._values, what)
        if self.market.model.variance is None:
            variance = None
        shape = np.broadcast(spot, contract.strike, variance).shape

        def flat(values: Values) -> Array:
            return (values if np.shape(values) == shape else np.broadcast_to(values, shape)).ravel()

        variance = None if variance is None else flat(variance)
        strike = contract.strike
        if isinstance(contract, Option) and self.market.model.scale_free:
            # One table serves every strike: V(S, K) = K V(S / K, 1).
            terms: tuple[type, float, bool] = type(contract), contract.expiry, contract.american
            unit = self.memo.get(terms, lambda: replace(contract, strike=1.0))
            rows = read(unit, time, flat(spot / strike), variance)
            rows = rows.reshape(len(rows), *shape)
            for row, power in zip(rows, (1, 0, -1, 1), strict=False):
                if exponent := power - contract.digital:
                    row *= strike if exponent == 1 else strike**exponent
            return rows
        if not isinstance(contract, Option) or np.ndim(strike) == 0:
            rows = read(contract, time, flat(spot), variance)
            return rows.reshape(len(rows), *shape)
        spot, strike, distinct = flat(spot), flat(strike), np.unique(strike)
        affordable(distinct.size, MAX_STRIKES, "PIDE solutions, one a strike", "round the strikes")
        parts = [read(replace(contract, strike=k), time, spot[strike == k], None) for k in distinct]
        rows = np.empty((len(parts[0]), spot.size))
        rows[:, np.argsort(strike, kind="stable")] = np.concatenate(parts, axis=1)
        return rows.reshape(len(rows), *shape)

    def _surface(self, contract: Claim) -> Surface:
        on_unit_strike = isinstance(contract, Option) and self.market.model.scale_free
        spot = 1.0 if on_unit_strike else float(np.median(self.market.spot))
        key = "surface", self._name, contract, spot
        return self.memo.table(key, lambda: solve(contract, replace(self.market, spot=spot)))

    def _values(
        self, what: str, contract: Claim, time: float, spot: Array, variance: Values
    ) -> Array:
        """One row for the "price" or for where to "exercise", or the rows of the "greeks"."""
        if what == "exercise":
            return 1.0 * self._surface(contract).exercise(time, spot)[None]
        price_only = what == "price"
        if not (isinstance(contract, Option) and has_formula(contract, self.market)):
            surface, time = self._surface(contract), min(time, contract.expiry)
            if price_only:
                return surface.price(time, spot)[None]
            found = surface.greeks(time, spot)
            return np.stack([found.price, found.delta, found.gamma])

        def exact(spot: Array, variance: Values) -> Array:
            option, market = shortened(contract, time), self.market.after(time, spot, variance)
            if price_only:
                return price(option, market)[None]
            found = greeks(option, market)
            # Gamma itself is mostly rounding error near zero.
            rows = found.price, found.delta, found.gamma * spot, found.variance_delta
            return np.stack([row for row in rows if row is not None])

        key, life = (price_only, self._name, contract, time), contract.expiry - time
        rows = tabulated(self.memo, key, exact, spot, variance, 1.0, TOLERANCE, life)
        if not price_only:
            rows[2] /= np.maximum(spot, 1e-300)
        return rows
