"""`read_prices`: a file of dates and closing prices, checked for what spoils an estimate."""

import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from jhlib import lazy_pandas as pd
from jhlib.quotes import numbers_and_dates as cells
from jhlib.quotes.column_names import HeaderSearch, words
from jhlib.quotes.contract_rows import Hints
from jhlib.quotes.file_formats import Sheet, read_sheets
from jhlib.resources import VOCABULARY

NAMES = VOCABULARY["history"]
EVENT = re.compile(r"(?i)\d.* (dividend|stock splits?)$")
SPLITS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50])


def _find(names: list[str], patterns: list[str]) -> list[int]:
    """The columns that match the first pattern that any does."""
    keys = [words(name).replace(" ", "") for name in names]
    found = ([i for i, key in enumerate(keys) if re.fullmatch(each, key)] for each in patterns)
    return next(filter(None, found), [])


def _roles(names: list[str]) -> list[str | None]:
    dates, closes = _find(names, NAMES["dates"]), _find(names, NAMES["adjusted"] + NAMES["closes"])
    filled = [i for i, name in enumerate(names) if name]
    if not dates and closes and closes[0] > 0 and words(names[0]) in ("", "price"):
        dates = [0]  # pandas saves its index under no name, and yfinance under "Price"
    if dates and not closes and len(filled) == 2:  # FRED names the column after the series
        closes = [i for i in filled if i not in dates and re.match(r"\^?[^\W\d]", names[i])]
        closes = [i for i in closes if not _find([names[i]], NAMES["not_closes"])]
    return [
        "date" if i in dates[:1] else "close" if i in closes else None for i in range(len(names))
    ]


def _rows(sheet: Sheet, hints: Hints) -> tuple[list[Any], str]:
    """The date and close of each row, with NaN for no close, and the name of the closes."""
    roles = _roles(sheet.header)
    when, what = roles.index("date"), roles.index("close")
    if roles.count("close") > 1:
        raise ValueError(f"several columns are named {sheet.written[what]!r}; keep one series")
    texts = [
        (n, row[when], row[what]) for n, row in sheet.table() if not any(map(EVENT.match, row))
    ]
    point = hints.decimal or cells.decimal_mark((close for _, _, close in texts), sheet.separator)
    order = hints.dayfirst
    if order is None:
        order = cells.day_order(date for _, date, _ in texts)
    rows = []
    for line, *text in texts:
        date, close = cells.one_date(text[0], order), cells.read_number(text[1], point)
        if date is None and close is not None:
            raise ValueError(f"line {line}: the date must be like 2025-03-21, got {text[0]!r}")
        if date and text[1] and close is None:
            raise ValueError(f"line {line}: the close must be a number, got {text[1]!r}")
        if date:  # a row with neither is a footnote, or more of the header
            rows.append((date, np.nan if close is None else close))
    return rows, sheet.written[what]


def _some(dates: Any) -> str:
    more = f" and {len(dates) - 5:,} more" if len(dates) > 5 else ""
    return ", ".join(f"{date:%Y-%m-%d}" for date in dates[:5]) + more


def _like_splits(closes: Any) -> Any:
    """Moves that are close to a usual ratio, and ten times the size of the usual move."""
    moves = np.abs(np.diff(np.log(closes.to_numpy())))
    near = np.abs(moves[:, None] - np.log(SPLITS)).min(axis=1) < 0.04 + 0.04 * (moves > 0.6)
    return closes.index[1:][near & (moves > 10 * np.median(moves))]


def read_prices(
    source: Any,
    *,
    columns: Mapping[str, str] | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
) -> Any:
    """Read closing prices, as Yahoo, Stooq, FRED, Nasdaq or a spreadsheet saves them.

    - `source`: a path (text, JSON or xlsx) or a DataFrame, of up to 50 MB and 300,000 rows.
    - `columns`: the file's names, if need be, as in `{"date": "Tag", "close": "SPY"}`.
    - `dayfirst`: whether 04/05/2025 is in May. `decimal`: the decimal mark, "." or ",".

    It returns a Series by date, oldest first, that is named after the column read: the adjusted
    closes if there are any. `.attrs["notes"]` says so, and counts the gaps. Repeated dates, prices
    of zero, long gaps and moves that look like an unadjusted split are named in warnings.

    >>> import pandas as pd
    >>> rows = {"Date": ["4 Mar 2025", "3 Mar 2025"], "Close": [52, 51], "Adj Close": [51.5, 50.5]}
    >>> prices = read_prices(pd.DataFrame(rows))
    >>> prices.name, prices.tolist()
    ('Adj Close', [50.5, 51.5])
    """
    hints = Hints(dayfirst, decimal)
    if isinstance(source, pd.DataFrame) and isinstance(source.index, pd.DatetimeIndex):
        source = source.rename_axis(source.index.name or "date")
    needs = {"a date": {"date"}, "a closing price": {"close"}}
    search = HeaderSearch(_roles, needs, columns, ["date", "close"], lambda name: _roles([name])[0])
    sheets, notes = read_sheets(source, search)
    try:
        if len(sheets) > 1:
            raise ValueError(f"{sheets[1].name} holds prices too; keep one series")
        rows, name = _rows(sheets[0], hints)
        dates = pd.DatetimeIndex([date for date, _ in rows], name="date").as_unit("s")
        read = pd.Series([close for _, close in rows], dates, float, name).sort_index()
        closes = read[read > 0]
        if len(closes) < 2:
            raise ValueError(f"it has {len(closes)} prices above zero, and two are the least")
        if len(clash := closes.groupby("date").nunique().loc[lambda prices: prices > 1]):
            raise ValueError(
                f"there are different closes for {_some(clash.index)}; keep one series, with one "
                "price a day"
            )
    except ValueError as error:
        raise ValueError(f"{sheets[0].name}: {error}") from None
    repeated = closes.index.duplicated()
    twice, closes = closes.index[repeated], closes[~repeated]
    waits = np.diff(closes.index) / np.timedelta64(1, "D")
    long_gaps = closes.index[1:][waits > max(7, 2.5 * np.median(waits))]
    doubts = {
        "Repeated rows are read once": twice,
        "Prices of zero or less are left out": read.index[read <= 0],
        "A long gap, which counts as one period, ends": long_gaps,
        "A move looks like a split that was not adjusted for": _like_splits(closes),
    }
    for what, found in doubts.items():
        if len(found):
            notes.append(f"{what} on {_some(found)}.")
            warnings.warn(notes[-1], stacklevel=2)
    adjusted, empty = bool(_find([name], NAMES["adjusted"])), int(read.isna().sum())
    kind = "adjusted closes" if adjusted else "closes, not marked as adjusted for dividends"
    counted = f"{empty:,} dates have no price, and there are {len(long_gaps):,} long gaps."
    closes.attrs = {"adjusted": adjusted, "gaps": empty + len(long_gaps)}
    closes.attrs["notes"] = [f"Read {name!r}: {kind}.", counted, *notes]
    return closes
