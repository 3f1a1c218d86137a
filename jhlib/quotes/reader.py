"""`read_quotes`: settle the spot and the date, then keep or set aside each row."""

import datetime as dt
import re
import warnings
from collections.abc import Mapping
from importlib.resources import as_file
from typing import Any

import numpy as np

from jhlib import lazy_pandas as pd
from jhlib.checks import Array, instance, number
from jhlib.contracts import MAX_EXPIRY
from jhlib.market import Market, ZeroCurve
from jhlib.models.jump_diffusion import BlackScholes
from jhlib.quotes import numbers_and_dates as cells
from jhlib.quotes import parity
from jhlib.quotes import vendor_layouts as layouts
from jhlib.quotes.contract_rows import IDENTITY, Hints, read_chain
from jhlib.quotes.file_formats import read_sheets
from jhlib.quotes.table import COLUMNS, ONE_TOUCH, Quotes
from jhlib.quotes.vendor_layouts import DAYS_A_YEAR
from jhlib.resources import DATA

# Where the rate or the dividend yield is not given, bounds must hold across these.
ANY_RATE = (-0.01, 0.15)
ANY_DIVIDEND = (0.0, 0.10)
SPOT_TOLERANCE = 0.02


def _date_argument(name: str, value: Any, dayfirst: bool | None) -> dt.date:
    instance(name, value, str | dt.date | np.datetime64, "a date such as '2025-03-21'")
    date = cells.one_date(str(value), dayfirst)
    if date is None:
        raise ValueError(f"{name} must be a date such as '2025-03-21', got {value!r}")
    return date


def _adjusted(chain: Any) -> Any:
    """Which rows are like XYZ1 beside XYZ, and deliver something else since a split or merger."""
    roots = sorted({root.upper() for root in chain.root.dropna()}, key=len)
    # SPX and SPXW are one index, as are NDX and NDXP; GOOG and GOOGL are two shares.
    if not all(re.fullmatch(re.escape(roots[0]) + r"(?:[WPQ\d]|[AP]M)?", root) for root in roots):
        raise ValueError(
            f"the quotes are on several underlyings, {sorted(roots)[:8]}; pass a DataFrame with "
            "the rows of one"
        )
    return chain.root.isin([root for root in roots[1:] if root[-1].isdigit()])


def _quote_date(chain: Any, date: dt.date | None, no_spot: bool) -> tuple[dt.date | None, Array]:
    """The date of the quotes, and which rows belong to another."""
    stated = sorted(set(chain.date.dropna()))
    if len(stated) > 1:
        if date not in stated:
            raise ValueError(
                f"the quotes are from {len(stated)} dates, {stated[0]} to {stated[-1]}; pass "
                "date= to choose one of them" + (f", got {date}" if date else "")
            )
        return date, (chain.date.notna() & (chain.date != date)).to_numpy()
    date = date or next(iter(stated), None)
    if date is None and (chain.expires.notna() & chain.expiry.isna()).any():
        raise ValueError(
            "the expiries are dates but no quote date can be read; pass the day on which the "
            "prices were taken, as in date='2025-03-03'"
            + (", and the underlying's price then as spot=" if no_spot else "")
        )
    return date, np.zeros(len(chain), bool)


def _spot(chain: Any, given: float | None, implied: float | None) -> float:
    if given is not None:
        return given
    stated = chain.spot.dropna()
    hint = f" (calls and puts suggest about {implied:.5g})" if implied else ""
    if stated.empty:
        raise ValueError(f"the quotes give no spot; pass the underlying's price as spot={hint}")
    if stated.max() > (1 + SPOT_TOLERANCE) * stated.min():
        raise ValueError(
            f"the quotes give spots from {stated.min():g} to {stated.max():g}; pass spot={hint}"
        )
    return number("spot", stated.median(), above=0)


def _bounds(
    chain: Any, spots: list[float], forwards: dict[Market, Any], american: bool | None
) -> Array:
    """The least and the most that each contract can be worth, under any of these markets.

    The stock is worth what parity says at that expiry, or what any of `spots` says.
    """
    expiry, strike = chain.expiry.clip(0, MAX_EXPIRY).to_numpy(), chain.strike.to_numpy()
    call, put = (chain.kind == "call").to_numpy(), (chain.kind == "put").to_numpy()
    side = 1.0 * call - put
    lower, upper = [], []
    for market, found in forwards.items():
        forward, error = found.reindex(expiry).to_numpy().T
        levels = [forward - side * error, *(spot * market.forward(expiry) for spot in spots)]
        cash = market.discount(expiry)
        lower += [side * cash * (level - strike) for level in levels]
        stock = cash * np.fmax.reduce(levels)
        if american is not False:
            stock, cash = np.maximum(stock, max(spots)), np.maximum(cash, 1)
        kinds = [call, put, (chain.kind == ONE_TOUCH).to_numpy()]
        upper.append(np.select(kinds, [stock, strike * cash, np.maximum(cash, 1)], np.inf))
    exercise = np.min([side * (spot - strike) for spot in spots], axis=0) if american else 0.0
    return np.stack([np.maximum(np.fmin.reduce(lower), exercise), np.max(upper, axis=0)])


def _first_reasons(chain: Any, tests: dict[str, Any]) -> None:
    for reason, failed in tests.items():
        chain.loc[(chain.reason == "") & failed, "reason"] = reason


def read_quotes(
    source: Any,
    spot: float | None = None,
    date: str | dt.date | None = None,
    *,
    rate: float | ZeroCurve | None = None,
    dividend: float | ZeroCurve | None = None,
    american: bool | None = None,
    kind: str | None = None,
    expiry: str | dt.date | float | None = None,
    expiry_unit: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    prices_in: str | None = None,
    columns: Mapping[str, str] | None = None,
) -> Quotes:
    """Read one day's option chain, of up to 50 MB and 300,000 rows, into `Quotes`.

    It reads a plain table (kind, strike, expiry, and price or bid and ask), calls and puts side
    by side, JSON records and the usual vendors' layouts. Rows that cannot be used go to
    `.set_aside` and are counted in `.counts`. An error asks for any argument that is needed.

    - `source`: a path (text, JSON or xlsx), a DataFrame, or a list of these.
    - `spot`: the underlying's price, one number in the strikes' currency. It replaces the file's.
    - `date`: the day of the quotes, such as "2025-03-03". It replaces the file's.
    - `rate`, `dividend`: continuously compounded fractions a year, each a number or a `ZeroCurve`.
    - `american`: whether all the options can be exercised early. This, `rate` and `dividend`
      tighten the arbitrage bounds, and are kept for the fit.
    - `kind` ("call" or "put") and `expiry` (a date, or years): for a file without that column.
    - `expiry_unit`: "years" or "days", for expiries that are plain numbers.
    - `dayfirst`: whether 04/05/2025 is in May. `decimal`: the decimal mark, "." or ",".
    - `prices_in`: "coin" multiplies the prices by the spot, and "cash" does not.
    - `columns`: the file's name for a role, as in `{"bid": "Geld", "put ask": "Brief P"}`.

    >>> import pandas as pd
    >>> rows = {"Type": ["C", "P"], "Strike": 100, "Expiry": "21 Mar 2025", "Bid": [3, 0], "Ask": 4}
    >>> quotes = read_quotes(pd.DataFrame(rows), spot=101.25, date="2025-03-03")
    >>> quotes.table.price.tolist(), quotes.counts
    ([3.5], {'zero bid': 1})
    """
    instance("american", american, bool | None, "True, False or None")
    spot = None if spot is None else number("spot", spot, above=0)
    today = None if date is None else _date_argument("date", date, dayfirst)
    if isinstance(expiry, int | float):
        expiry = number("expiry", expiry, high=MAX_EXPIRY, above=0)
    elif expiry is not None:
        expiry = _date_argument("expiry", expiry, dayfirst)
    hints = Hints(dayfirst, decimal, kind, expiry_unit, prices_in, expiry)
    carries = [
        Market(BlackScholes(0.0), 1.0, r, q)
        for r in (ANY_RATE if rate is None else [rate])
        for q in (ANY_DIVIDEND if dividend is None else [dividend])
    ]

    sources = source if isinstance(source, list | tuple) and source else [source]
    read = [read_sheets(each, layouts.chain_header(columns)) for each in sources]
    sheets = [sheet for tables, _ in read for sheet in tables]
    parts = [read_chain(sheet, hints, today is not None) for sheet in sheets]
    notes = tuple(dict.fromkeys(note for _, some in read + parts for note in some))
    chain = pd.concat([frame for frame, _ in parts], ignore_index=True)
    if chain.strike.isna().all():
        raise ValueError(f"{sheets[0].name} has a header but no row with a strike or a symbol")
    adjusted = _adjusted(chain)
    today, other_day = _quote_date(chain, today, spot is None and chain.spot.isna().all())
    if today:
        dated = chain.expires.dropna()
        chain.loc[dated.index, "expiry"] = [(day - today).days / DAYS_A_YEAR for day in dated]
    two_sided = chain.bid.notna() | chain.ask.notna()
    chain["price"] = chain.price.where(~two_sided, (chain.bid + chain.ask) / 2)
    chain["reason"] = ""
    _first_reasons(
        chain,
        {
            "not a quote": chain[["strike", "bid", "ask", "price"]].isna().all(axis=1),
            "other date": other_day,
            "adjusted contract": adjusted,
            "missing value": chain[["kind", "strike", "expiry"]].isna().any(axis=1),
            "expired": chain.expiry <= 0,
            "impossible contract": (chain.strike <= 0) | (chain.expiry > MAX_EXPIRY),
            "zero bid": (chain.bid == 0) | (~two_sided & (chain.price == 0)),
            "missing price": chain.price.isna(),
            "crossed": chain.bid > chain.ask,
        },
    )

    in_coin = chain.in_coin.eq(True)
    if prices_in is None and in_coin.any():
        raise ValueError(
            f"options on {chain.root[in_coin].iloc[0]} are usually priced in coin; pass "
            "prices_in='coin' to multiply by the spot, or prices_in='cash' if that is done"
        )
    today_only = chain[~other_day]
    if spot is None and today_only.spot.notna().any():
        spot = _spot(today_only, None, None)
    # OptionMetrics' strikes are in thousandths, unless someone has divided them already.
    thousandths = chain.in_thousandths.astype(bool)
    if thousandths.any() and chain.strike[thousandths].median() > 30 * (spot or 30):
        chain.loc[thousandths, "strike"] /= 1000
    if prices_in == "coin":
        chain[["bid", "ask", "price"]] *= _spot(today_only, spot, None)
    both = parity.pairs(chain[chain.reason == ""])
    forwards = {market: parity.forwards(both, market) for market in carries}
    implied, doubt = parity.implied_spot(list(forwards.values()), carries)
    spot = _spot(today_only, spot, implied)
    spots = [spot]
    if implied:
        spots += [implied - doubt, implied + doubt]
        if abs(spot - implied) > doubt:
            spots.remove(spot)
            warnings.warn(
                f"calls and puts imply a spot near {implied:.5g}, but the spot is {spot:g} "
                f"({spot / implied - 1:+.2%}). Unless a dividend explains that, the two were taken "
                f"at different times: check date=, or pass spot={implied:.5g}",
                stacklevel=2,
            )
    styles = set(today_only["style"].dropna()) & {"a", "e"}
    if american is None and styles:
        if len(styles) == 2:
            raise ValueError("both exercise styles appear; keep one, or pass american= for all")
        american = styles == {"a"}
    lower, upper = _bounds(chain, spots, forwards, american)
    rounding = 1e-9 * spot
    outside = (chain.price < lower - rounding) | (chain.price > upper + rounding) | (chain.bid < 0)
    _first_reasons(chain, {"outside arbitrage bounds": outside})

    kept = chain.reason == ""
    aside = chain.loc[~kept, ["source", "line", "reason", *COLUMNS]].reset_index(drop=True)
    if not kept.any():
        raise ValueError(
            f"no usable quote is left at spot={spot:g} and date={today}; set aside: "
            f"{aside.reason.value_counts().to_dict()}"
        )
    more = [name for name in ("start", *IDENTITY) if chain[name][kept].notna().any()]
    table = chain.loc[kept, COLUMNS + more]
    return Quotes(table, spot, today, rate, dividend, american, aside, notes, implied, doubt)


def brocade_quotes() -> Quotes:
    """The 77 American options on Brocade of 21 April 2004, with their zero curve.

    From Tables A.1 and A.2 of He et al. (2005). They have prices but no bids or asks.

    >>> quotes = brocade_quotes()
    >>> len(quotes), quotes.spot, quotes.rate.rates[-1]
    (77, 6.19, 0.0243)
    """
    folder = DATA / "he-kennedy"
    with (folder / "brocade-zero-curve.csv").open("rb") as file:
        zeros = pd.read_csv(file, comment="#")
    curve = ZeroCurve(tuple(zeros.months / 12), tuple((zeros.percent / 100).round(6)))
    with as_file(folder / "brocade-quotes.csv") as path:  # the package may be inside a zip
        return read_quotes(path, rate=curve, dividend=0.0, american=True)
