"""A model's prices of a table of quotes: exactly, or quickly by ignoring early exercise."""

import copy
from dataclasses import replace

import numpy as np

from jhlib.checks import Array
from jhlib.contracts import Contract, DigitalPut, ForwardStart, Option, one_touch_put
from jhlib.market import Market
from jhlib.pricing.methods import never_exercised, price
from jhlib.pricing.pide import ACCURACY, solve_forward
from jhlib.quotes.early_exercise import exercise_premiums
from jhlib.quotes.table import FORWARD_STARTS, ONE_TOUCH, VANILLAS, Quotes

ROUGH = 1e-4  # the accuracy of prices that only steer the search
MAX_SOLVES = 300  # backward equations for one set of prices


class QuotePrices:
    """Prices the rows of `quotes` in markets that differ from `like` in their parameters alone.

    With two factors an American price is the European one plus the `premium` in its quote.
    """

    premium: Array | None = None

    def __init__(self, quotes: Quotes, like: Market, american: bool) -> None:
        table, self.local = quotes.table, not like.model.scale_free
        if american and like.model.variance is not None:
            self.premium, american = exercise_premiums(table, like), False
        self.size, self.horizon = len(table), float(table.expiry.max())
        self.european: list[tuple[Array, Contract]] = []
        self.early: list[tuple[Array, Contract]] = []  # what European prices cannot give
        solves = 0
        for kind, part in table.groupby("kind"):
            rows, terms = part.index.to_numpy(), (part.strike.to_numpy(), part.expiry.to_numpy())
            if kind in FORWARD_STARTS:
                contract = ForwardStart(FORWARD_STARTS[kind](*terms), part.start.to_numpy())
                self.european.append((rows, contract))
            elif kind == ONE_TOUCH:
                self.european += [(rows, DigitalPut(*terms))] * (not self.local)
                for level, same in part.groupby("strike"):
                    self.early.append((same.index.to_numpy(), one_touch_put(level, same.expiry)))
                solves += len(part)
            else:
                self.european.append((rows, option := VANILLAS[kind](*terms)))
                if american and not never_exercised(option, like):
                    self.early.append((rows, replace(option, american=True)))
                    solves += len(part) if self.local else part.expiry.nunique()
        self.early_rows = np.zeros(self.size, bool)
        for rows, _ in self.early:
            self.early_rows[rows] = True
        if solves:
            like.model.one_factor("a fit to one-touch puts", "leave them out, or fit jh.Merton")
        if solves > MAX_SOLVES:
            raise ValueError(
                f"each set of prices needs {solves:,} backward equations, and the limit is "
                f"{MAX_SOLVES}; choose fewer quotes with quotes.where(...), or pass american=False"
            )

    @property
    def by_formula(self) -> bool:
        """Whether the quick prices are the exact ones."""
        return not (self.early or self.local)

    def quick(self, market: Market, accuracy: float = ROUGH) -> Array:
        """European prices: by formula, or from one forward equation under a local volatility."""
        prices = np.zeros(self.size)
        forward = solve_forward(market, self.horizon, accuracy=accuracy) if self.local else None
        for rows, contract in self.european:
            if forward and isinstance(contract, Option):
                leg = forward.call if contract.sides == (1,) else forward.put
                prices[rows] = leg(contract.strike, contract.expiry)
            else:
                prices[rows] = price(contract, market)
        return prices if self.premium is None else prices + self.premium

    def frozen(self, market: Market, exact: Array) -> "QuotePrices":
        """A cheap stand-in, whose premiums for early exercise stay those in these exact prices."""
        cheap = copy.copy(self)
        cheap.premium, cheap.early = exact - self.quick(market), []
        cheap.early_rows = np.zeros(self.size, bool)
        return cheap

    def exercisable(self, market: Market, accuracy: float) -> Array:
        """The prices on `early_rows`, by backward equations; zero on the other rows."""
        prices = np.zeros(self.size)
        for rows, contract in self.early:
            prices[rows] = price(contract, market, accuracy=accuracy)
        return prices

    def exact(self, market: Market) -> Array:
        """The prices that `price` gives."""
        early, european = self.exercisable(market, ACCURACY), self.quick(market, ACCURACY)
        return np.where(self.early_rows, early, european)
