"""A day's quotes as the prices at which an account trades."""

from typing import Any

import numpy as np

from jhlib.backtesting.account import Marks
from jhlib.checks import Array, Values
from jhlib.contracts import SAME_TIME, Option
from jhlib.market import Market
from jhlib.numerics.memo import Memo, by_value
from jhlib.pricing.portfolio import Sold, describe

SAME_DAY = 0.5 / 365


class QuotedMarks(Marks):
    """For one path: the middle of the bid and the ask, or the model's price if there are none."""

    def __init__(self, market: Market, memo: Memo, quotes: Any) -> None:
        super().__init__(market, memo)
        if quotes is not None and not hasattr(quotes, "set_aside"):
            raise TypeError(f"each day's quotes must be a jh.Quotes or None, got {quotes!r}")
        self.quotes = quotes

    def _side(self, option: Option, side: int, time: float) -> Array | None:
        """The bid and the ask of the call or the put with this option's terms."""
        table, strike = self.quotes.table, np.ravel(option.strike)[0]
        gaps = np.abs(table["expiry"].to_numpy() - (option.expiry - time))
        near = (gaps < SAME_DAY) & (np.abs(table["strike"].to_numpy() / strike - 1) < 1e-9)
        near &= table["kind"].to_numpy() == ("call" if side > 0 else "put")
        rows = np.flatnonzero(near & (gaps == gaps[near].min(initial=np.inf)))
        if rows.size > 1:
            raise ValueError(
                f"the {describe(option)} has {rows.size} quotes {self._day(time)}; keep one, "
                "with quotes.where"
            )
        if not rows.size:
            return None
        bid, ask, price = (table[column].iloc[rows[0]] for column in ("bid", "ask", "price"))
        pair = np.array([price, price] if np.isnan(bid) and np.isnan(ask) else [bid, ask])
        return pair if np.isfinite(pair).all() else None

    def _quote(self, option: Any, time: float) -> Array | None:
        lasts = isinstance(option, Option) and option.expiry > time + SAME_TIME
        if self.quotes is None or not lasts or option.digital:
            return None
        key = "quote", by_value(option), time
        sides = self.memo.get(key, lambda: [self._side(option, s, time) for s in option.sides])
        return None if any(side is None for side in sides) else np.sum(np.array(sides), axis=0)

    def _day(self, time: float) -> str:
        date = getattr(self.quotes, "date", None)
        return f"at time {time:.6g}" + (f" ({date})" if date else "")

    def _rows(self, what: str, contract: Sold, time: float, spot: Array, variance: Values) -> Array:
        quote = self._quote(contract, time) if what == "price" else None
        if quote is None:
            return super()._rows(what, contract, time, spot, variance)
        return np.full((1, *spot.shape), quote.mean())

    def half_spread(self, option: Any, time: Values, needed: bool = True) -> float:
        quote = self._quote(option, time)
        if quote is None and needed:
            raise ValueError(
                f"there is no quote for the {describe(option)} {self._day(time)}, when it trades "
                f"with {option.expiry - time:.6g} years left; give that day a bid and an ask for it"
            )
        return 0.0 if quote is None or not quote.any() else float(np.diff(quote)[0] / quote.sum())
