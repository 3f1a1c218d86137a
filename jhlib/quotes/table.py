"""A day's option quotes on one underlying."""

import datetime as dt
import warnings
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from jhlib import lazy_pandas as pd
from jhlib.checks import Array, Values, choice, instance, number, numbers, store
from jhlib.contracts import (
    MAX_EXPIRY,
    Call,
    Contract,
    ForwardStart,
    KnockOut,
    Put,
    one_touch_put,
)
from jhlib.market import Market, ZeroCurve, check_market
from jhlib.models.base import Model
from jhlib.models.jump_diffusion import BlackScholes
from jhlib.pricing.implied import implied_vol
from jhlib.pricing.methods import price as model_price
from jhlib.quotes.parity import implied_market
from jhlib.reports import Report

COLUMNS = ["kind", "strike", "expiry", "bid", "ask", "price"]
VANILLAS = {"call": Call, "put": Put}
FORWARD_STARTS = {"forward-start call": Call, "forward-start put": Put}
ONE_TOUCH = "one-touch put"


def _rows(contract: Contract) -> Any:
    columns: dict[str, Any] = {}
    if isinstance(contract, Call | Put):
        kind = type(contract).__name__.lower()
    elif isinstance(contract, ForwardStart):
        kind = f"forward-start {type(contract.contract).__name__.lower()}"
        columns["start"] = contract.start
    elif (
        isinstance(contract, KnockOut)
        and isinstance(contract.down, float)
        and repr(contract) == repr(one_touch_put(contract.down, contract.expiry))
    ):
        kind = ONE_TOUCH
    else:
        raise TypeError(
            "a quote must be on a jh.Call, a jh.Put, a jh.ForwardStart or a jh.one_touch_put, "
            f"got {contract!r}"
        )
    columns = {"strike": contract.strike, "expiry": contract.expiry} | columns
    arrays = map(np.ravel, np.broadcast_arrays(*columns.values()))
    return pd.DataFrame({"kind": kind, **dict(zip(columns, arrays, strict=True))})


@dataclass(frozen=True, eq=False, repr=False)
class Quotes(Report):
    """Prices to fit a model to. `read_quotes` and `Quotes.from_market` make them.

    `table` has the columns kind, strike, expiry (years), bid, ask and price, with symbol, root,
    volume and open_interest if the file has them, and `start` if it holds forward starts.
    `set_aside` lists the rows of the file that were not kept, and why. `rate`, `dividend` and
    `american` are None where nobody has said. `implied_spot` is what the file's calls and puts
    imply, give or take `spot_doubt`, and `stale_spot` says whether `spot` is further off.

    >>> import jhlib as jh
    >>> quotes = jh.Quotes.from_market(jh.Market(jh.BlackScholes(0.2)), jh.Put([90, 110], 1))
    >>> quotes.out_of_the_money().table.price.round(2).tolist()
    [2.31]
    """

    table: Any
    spot: float
    date: dt.date | None = None
    rate: float | ZeroCurve | None = None
    dividend: float | ZeroCurve | None = None
    american: bool | None = None
    set_aside: Any = None
    notes: tuple[str, ...] = ()
    implied_spot: float | None = None
    spot_doubt: float = 0.0
    _max_rows: ClassVar = 10

    def __post_init__(self) -> None:
        instance("table", self.table, pd.DataFrame, "a DataFrame")
        if not {"kind", "strike", "expiry", "price"} <= set(self.table) or self.table.empty:
            raise ValueError(
                "quotes need at least one row with kind, strike, expiry and price, got "
                f"{len(self.table)} rows of {list(self.table)}"
            )
        extra = [name for name in self.table if name not in COLUMNS]
        table = self.table.reindex(columns=COLUMNS + extra).reset_index(drop=True)
        kinds = [*VANILLAS, *FORWARD_STARTS, ONE_TOUCH]
        if unknown := set(table.kind) - set(kinds):
            raise ValueError(f"kind must be one of {kinds}, got {unknown.pop()!r}")
        table["strike"] = numbers("strike", table.strike.to_numpy(), above=0)
        table["expiry"] = numbers("expiry", table.expiry.to_numpy(), high=MAX_EXPIRY, above=0)
        table["price"] = numbers("price", table.price.to_numpy(), 0)
        if table.kind.isin(FORWARD_STARTS).any() and "start" not in table:
            raise ValueError("forward starts need a column 'start', in years from today")
        store(self, table=table, spot=number("spot", self.spot, above=0))
        if self.set_aside is None:
            store(self, set_aside=pd.DataFrame(columns=["source", "line", "reason", *COLUMNS]))
        instance("american", self.american, bool | None, "True, False or None")

    @classmethod
    def from_market(cls, market: Market, *contracts: Contract) -> "Quotes":
        """A synthetic market: the model's own prices of these contracts."""
        check_market(market, one_spot=True)
        if not contracts:
            raise ValueError("from_market needs at least one contract, such as jh.Put(90, 1)")
        tables = [_rows(c).assign(price=np.ravel(model_price(c, market))) for c in contracts]
        styles = {bool(c.american) for c in contracts if isinstance(c, Call | Put)}
        if len(styles) > 1:
            raise ValueError("the calls and puts must be all American or all European, got both")
        american = styles.pop() if styles else None
        return cls(pd.concat(tables), market.spot, None, market.rate, market.dividend, american)

    def __len__(self) -> int:
        return len(self.table)

    @property
    def counts(self) -> dict[str, int]:
        """How many rows were set aside for each reason."""
        return {reason: int(n) for reason, n in self.set_aside.reason.value_counts().items()}

    @property
    def stale_spot(self) -> bool:
        """Whether the spot is further from `implied_spot` than spreads and carry can explain."""
        return abs(self.spot - (self.implied_spot or self.spot)) > self.spot_doubt

    def where(self, keep: Values) -> "Quotes":
        """The quotes on the rows where `keep` is true, as in `where(quotes.table.expiry < 1)`."""
        keep = np.asarray(keep)
        if keep.dtype != bool or keep.shape != (len(self),):
            raise ValueError(
                f"keep must hold True or False for each of the {len(self)} quotes, got "
                f"{keep.dtype} values of shape {keep.shape}"
            )
        return replace(self, table=self.table[keep])

    def out_of_the_money(self) -> "Quotes":
        """Without the calls struck below the spot and the puts struck above it."""
        kind, strike = self.table.kind, self.table.strike
        inside = (kind == "call") & (strike < self.spot) | (kind == "put") & (strike > self.spot)
        return self.where(~inside)

    def with_prices(self, prices: Values) -> "Quotes":
        """The same contracts at other prices, with no bid or ask."""
        return replace(self, table=self.table.assign(price=prices, bid=np.nan, ask=np.nan))

    def market(self, model: Model) -> Market:
        """A market with this model and the quotes' spot, rate and dividend (zero if not given)."""
        if self.rate is None:
            raise ValueError("these quotes have no interest rate; pass rate= to read_quotes")
        return Market(model, self.spot, self.rate, self.dividend or 0.0)

    def implied_market(self, model: Model) -> Market:
        """A market with this model, whose forward at each expiry is the one that parity implies.

        Its dividend is a `ZeroCurve`, which also absorbs the cost of borrowing the stock. American
        quotes first lose their premium for early exercise. Without a `rate`, the quotes must settle
        that too. A stale spot is replaced by `implied_spot`. Call it before `out_of_the_money`:
        with calls or puts alone it warns, and returns `market(model)`.

        >>> import jhlib as jh
        >>> truth, terms = jh.Market(jh.BlackScholes(0.2), dividend=0.03), ([95, 105], 1)
        >>> quotes = jh.Quotes.from_market(truth, jh.Call(*terms), jh.Put(*terms))
        >>> round(quotes.implied_market(jh.BlackScholes(0.3)).dividend.rates[0], 6)
        0.03
        """
        return implied_market(self, model)

    def implied_vols(self, column: str = "price", market: Market | None = None) -> Array:
        """Black-Scholes volatilities of "price", "bid" or "ask", read as European prices.

        NaN where there is no such price, no such volatility, or the quote is not a call or put.
        """
        prices = self.table[choice("column", column, ("price", "bid", "ask"))].to_numpy(float)
        market = market or self.market(BlackScholes(0.0))
        vols = np.full(len(self), np.nan)
        for kind, option in VANILLAS.items():
            rows = (self.table.kind == kind).to_numpy() & np.isfinite(prices)
            contract = option(self.table.strike[rows], self.table.expiry[rows])
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                vols[rows] = implied_vol(prices[rows], contract, market)
        return vols

    def _report(self) -> tuple[list[str], Any]:
        kinds = ", ".join(f"{n:,} {kind}s" for kind, n in self.table.kind.value_counts().items())
        day = f" on {self.date}" if self.date else ""
        aside = ", ".join(f"{n:,} {reason}" for reason, n in self.counts.items()) or "none"
        verdict = ", so the stated one looks stale" if self.stale_spot else ""
        implied = f"{self.implied_spot or 0:.5g} ± {self.spot_doubt:.2g}{verdict}"
        return [
            f"{len(self):,} quotes ({kinds}) at {self.table.expiry.nunique()} expiries, "
            f"spot {self.spot:g}{day}.",
            f"Set aside: {aside}.",
            *([f"Calls and puts imply a spot of {implied}."] if self.implied_spot else []),
            *self.notes,
        ], self.table
