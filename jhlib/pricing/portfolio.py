"""Several options and some shares: a claim to hedge, or a hedge that is left alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self, TypeAlias

import numpy as np

from jhlib import lazy_pandas as pd
from jhlib.checks import DataFrame, Range, Values, changed, numbers, one_each, store
from jhlib.contracts import Claim, Contract, Holdings, Option, check_claim, check_options
from jhlib.market import Market


def _kind(option: Option) -> str:
    name = type(option).__name__.lower().replace("digital", "digital ")
    return f"American {name}" if option.american else name


def describe(option: Option) -> str:
    """Such as "put 90 to 0.5": the kind, the strike and the expiry."""
    return f"{_kind(option)} {np.ravel(option.strike)[0]:.10g} to {option.expiry:.6g}"


@dataclass(frozen=True, eq=False)
class Portfolio(Contract):
    """Quantities of options, and shares whose dividends are reinvested.

    - `contracts` is a list of options, European or American, with one strike and one expiry each.
    - `quantities` has a number for each; a negative one is short. `stock` is a number of shares.

    As a strategy for `backtest` it is bought today and left alone; `Portfolio()` is no hedge.

    As a claim it goes wherever an option does in `price`, `greeks`, `holdings`, `backtest` and
    `replay`. The last three sell it, so to hedge a book that you own, change its signs. Its legs
    expire or are exercised one by one, and it ends with the last.

    >>> import jhlib as jh
    >>> spread = Portfolio([jh.Call(100, 1), jh.Call(110, 1)], [1, -1])
    >>> round(spread.price(jh.Market(jh.BlackScholes(0.2))), 4)
    4.4105
    >>> round(jh.holdings(jh.Delta(), spread, jh.Market(jh.BlackScholes(0.2))).stock, 4)
    0.1872
    """

    contracts: Sequence[Option] = ()
    quantities: Values = ()
    stock: Annotated[float, Range()] = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_options(self.contracts, one_strike=True)
        quantities = np.atleast_1d(numbers("quantities", self.quantities))
        one_each("quantities", quantities, len(self.contracts), "contracts", shared=())
        store(self, contracts=tuple(self.contracts), quantities=quantities)

    @property
    def legs(self) -> list[tuple[Option, Values]]:
        """Each option with its quantity."""
        return list(zip(self.contracts, self.quantities, strict=True))

    @property
    def expiry(self) -> float:
        """That of the last leg."""
        return float(max((option.expiry for option in self.contracts), default=0.0))

    def remaining(self, quantities: Values, stock: float) -> Self:
        """What is left once legs have ended. A quantity may be a row, with one for each path."""
        return changed(self, quantities=quantities, stock=stock)

    def price(self, market: Market) -> Values:
        """What it costs today."""
        from jhlib.pricing.methods import price

        return price(self, market)

    def holdings(self, state: Any) -> Holdings:
        if state.date == 0:
            return Holdings(self.stock, self.quantities, self.contracts)
        return Holdings(state.held.stock)

    def table(self) -> DataFrame:
        """A row for each position."""
        rows = [(_kind(option), option.strike, option.expiry, n) for option, n in self.legs]
        rows += [("stock", None, None, self.stock)] if self.stock else []
        return pd.DataFrame(rows, columns=["kind", "strike", "expiry", "quantity"])

    def __str__(self) -> str:
        return str(self.table().to_string(index=False, na_rep=""))

    def _repr_html_(self) -> str:
        return str(self.table().to_html(index=False, na_rep="", border=0))


Sold: TypeAlias = Claim | Portfolio


def legs_of(claim: Sold) -> Sequence[tuple[Claim, Values]]:
    """The contracts in a claim, with their quantities."""
    return claim.legs if isinstance(claim, Portfolio) else [(claim, 1.0)]


def check_sold(claim: Sold) -> None:
    """Refuse anything but one contract or a portfolio, with time left to run."""
    if isinstance(claim, Portfolio) and not claim.quantities.any():
        raise ValueError(f"a portfolio that is sold needs an option in it, got {claim!r}")
    for leg, _ in legs_of(claim):
        check_claim(leg)
        if isinstance(claim, Portfolio) and leg.pays_at_touch:
            raise ValueError(
                "an American digital ends between dates, which a leg of a portfolio cannot; "
                f"hedge {leg!r} on its own"
            )
