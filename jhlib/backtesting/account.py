"""The seller's self-financing account on a block of paths. Cash is kept in today's money."""

from dataclasses import dataclass, replace
from typing import Annotated, Protocol

import numpy as np

from jhlib.checks import Array, Checked, Range, Values, one_each
from jhlib.contracts import SAME_TIME, Claim, Holdings, Option
from jhlib.kernels import kernel
from jhlib.pricing.later_prices import Pricer


@dataclass(frozen=True)
class Costs(Checked):
    """The fraction of its value that each purchase or sale costs: half the relative spread.

    - `stock` is that fraction for shares and `options` for options. Each is one number from 0
      to 1, so 0.001 is ten basis points.

    Closing a position pays it too. An option that expires or is exercised settles free.

    >>> Costs(stock=0.001, options=0.02).options
    0.02
    """

    stock: Annotated[float, Range(0, 1)] = 0.0
    options: Annotated[float, Range(0, 1)] = 0.0


@dataclass(frozen=True)
class Moment:
    """A time, or one for each path concerned, with the spot and any variance on each."""

    time: Values
    spot: Array
    variance: Array | None

    def on(self, paths: Values) -> "Moment":
        """Some of the paths of a moment that has one time."""
        variance = None if self.variance is None else self.variance[paths]
        return Moment(self.time, self.spot[paths], variance)


class Marks(Pricer):
    """The prices at which an account trades. These are a model's, and have no spread."""

    def is_quoted(self, contract: Claim, time: float) -> bool:
        """Whether the price comes from a quote."""
        return False

    def half_spread(self, option: Claim, time: Values) -> float:
        """What a trade pays beyond the price, as a fraction of it."""
        return 0.0


class Carry(Protocol):
    """Interest and dividends since the sale: a market's, or those of a history."""

    def discount(self, time: Values) -> Values: ...

    def dividends(self, time: Values) -> Values: ...


@kernel()
def _pay(
    quantity: Array, price: Array, cash: Array, paid: Array, discount: float, fee: float
) -> None:
    for i in range(cash.size):
        spent = quantity[i] * price[i] * discount
        cash[i] -= spent
        paid[i] += fee * abs(spent)


class Account:
    """Cash, shares and options. Dividends are reinvested in shares until the next trade.

    Options trade at `marks`, which may be changed between dates. If `journal` is a list, each
    trade in options is added to it.
    """

    def __init__(
        self, marks: Marks, carry: Carry, costs: Costs, premium: float, paths: int
    ) -> None:
        self.marks, self.carry, self.costs = marks, carry, costs
        self.journal: list[tuple[Option, Array]] | None = None
        self.cash, self.paid = np.full(paths, premium), np.zeros(paths)
        self.shares, self.traded_at = np.zeros(paths), 0.0
        self.contracts: list[Option] = []
        self.options: list[Array] = []

    def _growth(self, time: Values) -> Values:
        """What one share held since the last trade has become."""
        return np.exp(self.carry.dividends(time) - self.carry.dividends(self.traded_at))

    def _shares(self, time: float) -> Array:
        growth = self._growth(time)
        return self.shares if growth == 1 else self.shares * growth

    def _price(self, option: Option, now: Moment) -> Array:
        return self.marks.price(option, now.time, now.spot, now.variance)

    def held(self, time: float) -> Holdings:
        return Holdings(self._shares(time), tuple(self.options), tuple(self.contracts))

    def wealth(self, now: Moment) -> Array:
        """The value of everything held, in today's money, with the costs paid left out."""
        positions = zip(self.contracts, self.options, strict=True)
        value = self._shares(now.time) * now.spot + sum(
            n * self._price(c, now) for c, n in positions if n.any()
        )
        return self.cash + value * self.carry.discount(now.time)

    def _per_path(self, name: str, wanted: Values, now: Moment, alive: Array) -> Array:
        """A strategy's answer as a new array, with zeros where the claim has ended."""
        wanted = one_each(f"a strategy's {name}", wanted, alive.size, "paths", shared=((), (1,)))
        wanted = wanted.astype(float)
        wanted[~alive] = 0
        if (bad := ~np.isfinite(wanted)).any():
            raise ValueError(
                f"a strategy's {name} must be finite, got {wanted[bad][0]} at time {now.time:g} "
                f"and spot {now.spot[bad][0]:g}"
            )
        return wanted

    def trade(self, wanted: Holdings, now: Moment, alive: Array) -> None:
        """Move to the wanted holdings on the paths that are alive."""
        stock = self._per_path("stock holding", wanted.stock, now, alive)
        bought, discount = stock - self._shares(now.time), self.carry.discount(now.time)
        _pay(bought, now.spot, self.cash, self.paid, discount, self.costs.stock)
        self.shares, self.traded_at = stock, now.time
        if wanted.options is not None or len(wanted.contracts):
            self._trade_options(wanted, now, alive)

    def _trade_options(self, wanted: Holdings, now: Moment, alive: Array) -> None:
        if not hasattr(wanted.options, "__len__") or len(wanted.options) != len(wanted.contracts):
            raise ValueError(
                f"options needs a row for each of the {len(wanted.contracts)} contracts, "
                f"got {wanted.options!r}"
            )
        old = [(c, n.copy()) for c, n in zip(self.contracts, self.options, strict=True)]
        self.contracts, self.options = list(wanted.contracts), []
        for option, row in zip(wanted.contracts, wanted.options, strict=True):
            if np.ndim(option.strike):
                self._per_path("strike", option.strike, now, alive)
            self.options.append(self._per_path("option holding", row, now, alive))
            bought = self.options[-1].copy()
            # An option that is kept is not sold and bought back.
            for before, sold in old:
                if option.same_series(before) and np.any(same := option.strike == before.strike):
                    kept = sold * same
                    bought -= kept
                    sold -= kept
            self._buy(option, bought, now)
        for before, sold in old:
            self._buy(before, -sold, now)

    def _buy(
        self, option: Option, quantity: Array, now: Moment, paths: Array | None = None
    ) -> None:
        """Buy on the given paths, whose prices are `now`, or on all."""
        if not (quantity != 0).any():  # quicker than quantity.any()
            return
        if self.journal is not None:
            self.journal.append((option, quantity.copy()))
        fee = 0.0
        if np.any(option.expiry > now.time + SAME_TIME):
            fee = self.costs.options + self.marks.half_spread(option, now.time)
        discount = self.carry.discount(now.time)
        if paths is None:
            _pay(quantity, self._price(option, now), self.cash, self.paid, discount, fee)
            return
        if np.size(option.strike) > 1:
            option = replace(option, strike=option.strike[paths])
        spent = quantity * self._price(option, now) * discount
        self.cash[paths] -= spent
        self.paid[paths] += fee * np.abs(spent)

    def settle_options(self, now: Moment, next_step: float) -> None:
        """Cash in options that expire or are exercised, and sell any that would expire unseen."""
        discount = self.carry.discount(now.time)
        positions = list(zip(self.contracts, self.options, strict=True))
        self.contracts, self.options = [], []
        for option, quantity in positions:
            if option.expiry < now.time + SAME_TIME:
                self.cash += quantity * discount * option.payoff(now.spot)
                continue
            if option.american:
                exercised = self.marks.exercise(option, now.time, now.spot)
                self.cash += exercised * quantity * discount * option.payoff(now.spot)
                quantity = quantity * ~exercised
            if option.expiry < next_step - SAME_TIME:
                self._buy(option, -quantity, now)
            else:
                self.contracts.append(option)
                self.options.append(quantity)

    def pay(self, paths: Array, time: Values, owed: Values) -> None:
        """Pay out cash on these paths."""
        self.cash[paths] -= owed * self.carry.discount(time)

    def close(self, paths: Array, now: Moment) -> None:
        """Sell everything on these paths, whose prices are `now`."""
        shares = self.shares[paths] * self._growth(now.time)
        sold = shares * now.spot * self.carry.discount(now.time)
        self.cash[paths] += sold
        self.paid[paths] += self.costs.stock * np.abs(sold)
        self.shares[paths] = 0
        for option, quantity in zip(self.contracts, self.options, strict=True):
            self._buy(option, -quantity[paths], now, paths)
            quantity[paths] = 0
