"""The seller's self-financing account on a block of paths. Cash is kept in today's money."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from jhlib.checks import Array, Checked, Range, Values, one_each
from jhlib.contracts import SAME_TIME, Claim, Holdings, Option
from jhlib.kernels import in_place
from jhlib.market import Market
from jhlib.pricing.later_prices import Pricer
from jhlib.simulation.walk import ALL, Moment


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


class Marks(Pricer):
    """The prices at which an account trades. These are a model's, and have no spread."""

    def half_spread(self, option: Claim, time: Values, needed: bool = True) -> float:
        """What a trade pays beyond the price, as a fraction of it."""
        return 0.0


class Accrued:
    """Interest and dividends as they fell due: each period's at the rates seen when it began."""

    def __init__(self, markets: Sequence[Market], times: Array) -> None:
        periods = zip(markets, np.diff(times).tolist(), strict=False)
        each = [(0, 0), *((day.interest(length), day.dividends(length)) for day, length in periods)]
        self.times, self.totals = times, np.cumsum(each, axis=0).T.copy()

    def discount(self, time: Values) -> Values:
        return np.exp(-np.interp(time, self.times, self.totals[0]))

    def dividends(self, time: Values) -> Values:
        return np.interp(time, self.times, self.totals[1])


@in_place()
def _pay(
    wanted: Array, held: Array, price: Array, cash: Array, paid: Array, discount: float, fee: float
) -> None:
    for i in range(cash.size):
        spent = (wanted[i] - held[i]) * price[i] * discount
        cash[i] -= spent
        paid[i] += fee * abs(spent)


class Account:
    """Cash, shares and options. Dividends are reinvested in shares until the next trade.

    Options trade at `marks`. Interest and dividends are those of `carry`.
    """

    def __init__(
        self, marks: Marks, carry: Market | Accrued, costs: Costs, premium: float, paths: int
    ) -> None:
        self.marks, self.carry, self.costs = marks, carry, costs
        self.cash, self.paid = np.full(paths, premium), np.zeros(paths)
        self.shares, self.dividends_at_trade = np.zeros(paths), 0.0
        self.positions: list[tuple[Option, Array]] = []
        self.journal: list[tuple[Option, float]] = []  # the first path's trades on the last date

    def _growth(self, time: Values) -> Values:
        """What one share held since the last trade has become."""
        return np.exp(self.carry.dividends(time) - self.dividends_at_trade)

    def _shares(self, time: Values, paths: Values = ALL) -> Array:
        growth = self._growth(time)
        return self.shares[paths] * growth if np.ndim(time) or growth != 1 else self.shares[paths]

    def held(self, time: float) -> Holdings:
        contracts, options = zip(*self.positions, strict=True) if self.positions else ((), ())
        return Holdings(self._shares(time), options, contracts)

    def wealth(self, now: Moment) -> Array:
        """The value of everything held, in today's money, with the costs paid left out."""
        options = sum(n * self.marks.price(c, *now) for c, n in self.positions if n.any())
        value = self._shares(now.time) * now.spot + options
        return self.cash + value * self.carry.discount(now.time)

    def _per_path(self, name: str, wanted: Values, now: Moment, ended: Array) -> Array:
        """A strategy's answer as a new array, with zeros on the paths where the claim has ended."""
        wanted = one_each(f"a strategy's {name}", wanted, now.spot.size, "paths", shared=((), (1,)))
        wanted = wanted.astype(float)
        wanted[ended] = 0
        if not (good := np.isfinite(wanted)).all():
            raise ValueError(
                f"a strategy's {name} must be finite, got {wanted[~good][0]} at time {now.time:g} "
                f"and spot {now.spot[~good][0]:g}"
            )
        return wanted

    def trade(self, wanted: Holdings, now: Moment, ended: Array) -> None:
        """Move to the wanted holdings, except on the paths whose numbers are in `ended`."""
        stock = self._per_path("stock holding", wanted.stock, now, ended)
        books = self.cash, self.paid, self.carry.discount(now.time)
        _pay(stock, self._shares(now.time), now.spot, *books, self.costs.stock)
        self.shares, self.dividends_at_trade = stock, self.carry.dividends(now.time)
        if wanted.options is None and not len(wanted.contracts):
            return
        if not hasattr(wanted.options, "__len__") or len(wanted.options) != len(wanted.contracts):
            raise ValueError(
                f"options needs a row for each of the {len(wanted.contracts)} contracts, "
                f"got {wanted.options!r}"
            )
        old, self.positions, nothing = dict(enumerate(self.positions)), [], np.zeros(stock.size)
        for option, row in zip(wanted.contracts, wanted.options, strict=True):
            if not isinstance(option.strike, float):
                self._per_path("strike", option.strike, now, ended)
            quantity, kept = self._per_path("option holding", row, now, ended), nothing
            self.positions.append((option, quantity))
            # An option that is kept is not sold and bought back.
            for i, (before, held) in list(old.items()):
                same = option.same_series(before) and option.strike == before.strike
                if same is True and kept is nothing:
                    kept = old.pop(i)[1]
                elif same is not False:
                    kept, old[i] = kept + held * same, (before, held * np.logical_not(same))
            if quantity[0] != kept[0] or (quantity != kept).any():
                self.journal.append((option, quantity[0] - kept[0]))
                _pay(quantity, kept, self.marks.price(option, *now), *books, self._fee(option, now))
        for before, held in old.values():
            self._sell(before, held, now)

    def _fee(self, option: Option, now: Moment) -> float:
        lasts = np.count_nonzero(option.expiry > now.time + SAME_TIME)
        return self.costs.options + self.marks.half_spread(option, now.time) if lasts else 0.0

    def _sell(self, option: Option, quantity: Array, now: Moment, paths: Values = ALL) -> None:
        """Sell on these paths, whose prices are `now`."""
        if (quantity != 0).any():  # quicker than quantity.any()
            self.journal.append((option, -quantity[0]))
            if np.size(option.strike) > 1:
                option = replace(option, strike=option.strike[paths])
            fee = self._fee(option, now)
            self.pay(paths, now.time, -quantity * self.marks.price(option, *now), fee)

    def settle_options(self, now: Moment, next_step: float, in_shares: bool = False) -> None:
        """Cash in options that expire or are exercised, and sell any that would expire unseen."""
        positions, self.positions, self.journal = self.positions, [], []
        for option, quantity in positions:
            if option.expiry < now.time + SAME_TIME:
                self.pay(ALL, now.time, -quantity * option.payoff(now.spot))
                continue
            if option.american:
                exercised = quantity * self.marks.exercise(option, now.time, now.spot)
                self.pay(ALL, now.time, -exercised * option.payoff(now.spot))
                if in_shares:
                    self.take_delivery(option, exercised, now)
                quantity = quantity - exercised
            if option.expiry < next_step - SAME_TIME:
                self._sell(option, quantity, now)
            else:
                self.positions.append((option, quantity))

    def take_delivery(self, option: Option, exercised: Array, now: Moment) -> None:
        """Turn the cash from an exercise into the shares that it delivers, free of costs."""
        shares = exercised * np.sign(now.spot - option.strike) * (not option.digital)
        self.pay(ALL, now.time, shares * now.spot)
        self.shares = self.shares + shares / self._growth(now.time)

    def pay(self, paths: Values, time: Values, owed: Values, fee: float = 0.0) -> None:
        """Pay out cash on these paths, and a fraction of it as a cost."""
        self.cash[paths] -= (spent := owed * self.carry.discount(time))
        if fee:
            self.paid[paths] += fee * np.abs(spent)

    def close(self, paths: Array, now: Moment) -> None:
        """Sell everything on these paths, whose prices are `now`."""
        self.pay(paths, now.time, -self._shares(now.time, paths) * now.spot, self.costs.stock)
        self.shares[paths] = 0
        for option, quantity in self.positions:
            self._sell(option, quantity[paths], now, paths)
            quantity[paths] = 0
