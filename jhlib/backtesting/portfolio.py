"""A hedge that is bought today and left alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from jhlib.backtesting.strategy import State
from jhlib.checks import Values, number, numbers, plain, store
from jhlib.contracts import Holdings, Option, check_options
from jhlib.market import Market, check_market
from jhlib.pricing.methods import price

if TYPE_CHECKING:
    import pandas as pd


def _kind(option: Option) -> str:
    name = type(option).__name__.lower().replace("digital", "digital ")
    return f"American {name}" if option.american else name


@dataclass(frozen=True, eq=False)
class Portfolio:
    """Quantities of options, and shares, held until they expire or the claim ends.

    It is a strategy for `backtest`; `Portfolio()` is no hedge at all.

    >>> import jhlib as jh
    >>> spread = Portfolio([jh.Call(100, 1), jh.Call(110, 1)], [1, -1])
    >>> round(spread.price(jh.Market(jh.BlackScholes(0.2))), 4)
    4.4105
    """

    contracts: Sequence[Option] = ()
    quantities: Values = ()
    stock: float = 0.0

    def __post_init__(self) -> None:
        check_options(self.contracts, one_strike=True)
        quantities = np.atleast_1d(numbers("quantities", self.quantities))
        if quantities.shape != (len(self.contracts),):
            raise ValueError(
                f"quantities needs a number for each of the {len(self.contracts)} contracts, "
                f"got shape {quantities.shape}"
            )
        store(self, contracts=tuple(self.contracts), quantities=quantities)
        store(self, stock=number("stock", self.stock))

    def price(self, market: Market) -> Values:
        """What it costs today."""
        check_market(market)
        legs = zip(self.contracts, self.quantities, strict=True)
        return plain(self.stock * market.spot + sum(n * price(c, market) for c, n in legs))

    def holdings(self, state: State) -> Holdings:
        if state.date == 0:
            return Holdings(self.stock, self.quantities, self.contracts)
        return Holdings(state.held.stock)

    def table(self) -> "pd.DataFrame":
        """A row for each position."""
        import pandas as pd

        legs = zip(self.contracts, self.quantities, strict=True)
        rows = [(_kind(option), option.strike, option.expiry, n) for option, n in legs]
        rows += [("stock", None, None, self.stock)] if self.stock else []
        return pd.DataFrame(rows, columns=["kind", "strike", "expiry", "quantity"])

    def __str__(self) -> str:
        return str(self.table().to_string(index=False, na_rep=""))

    def _repr_html_(self) -> str:
        return str(self.table().to_html(index=False, na_rep="", border=0))
