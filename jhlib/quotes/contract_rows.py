"""From rows of text to one row of values for each contract, before any is judged."""

import datetime as dt
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

from jhlib.quotes import numbers_and_dates as cells
from jhlib.quotes import vendor_layouts as layouts
from jhlib.quotes.file_formats import Sheet
from jhlib.quotes.vendor_layouts import DAYS_A_YEAR

TOTAL = re.compile(r"(?i)(?:grand |sub)?totals?:?$|sum$|average$")
TICKER = re.compile(r"[A-Za-z^$.]{1,8}")
COLUMNS = (
    *("source", "line", "kind", "strike", "expires", "expiry", "start", "bid", "ask", "price"),
    *("spot", "date", "style", "root", "in_coin", "in_thousandths"),
)


@dataclass(frozen=True)
class Hints:
    """The arguments of `read_quotes` that settle how cells are read."""

    kind: str | None
    expiry: dt.date | float | None
    expiry_unit: str | None
    dayfirst: bool | None
    decimal: str | None


def _records(sheet: Sheet) -> list[dict[str, Any]]:
    """The cells of each contract by role, as text."""
    sides, width = layouts.sides(sheet.header), len(sheet.header)
    for columns in sides.values():
        if None in sides and (name := layouts.repeated(sheet.header, columns)):
            raise ValueError(f"two columns are named {name!r}; rename or remove one")
        if not {"bid", "ask"} <= columns.keys():
            if not columns.keys() & {"price", "last"}:
                raise ValueError(f"a price, or both bid and ask, is needed among {sheet.header}")
            # A last trade can be weeks old, so it counts only where nothing else is given.
            columns.setdefault("price", columns.get("last", 0))
            columns.pop("bid", None), columns.pop("ask", None)
        columns.pop("last", None)
    records: list[dict[str, Any]] = []
    for line, row in sheet.rows:
        if row[0].startswith("#") and not cells.is_blank(row[0]):
            continue
        if any(row[width:]):
            raise ValueError(
                f"line {line} has more cells than the header's {width}: {row}; a decimal comma "
                "needs quotes, or semicolons between the cells"
            )
        if TOTAL.match(next(filter(None, row))):
            records.append({"line": line})
            continue
        row = row + [""] * (width - len(row))
        for kind, columns in sides.items():
            record = {role: "" if cells.is_blank(row[i]) else row[i] for role, i in columns.items()}
            own = "strike" if "strike" in columns else "symbol"
            if record[own].lower() == sheet.header[columns[own]].lower():
                break  # files joined end to end repeat their header
            records.append({**record, "line": line, "kind": kind or record.get("kind", "")})
    return records


def _unit(terms: set[float], hints: Hints) -> float:
    """What to divide a column of times to expiry by, to get years."""
    if hints.expiry_unit:
        return DAYS_A_YEAR if hints.expiry_unit == "days" else 1
    longest = max(terms, default=0)
    if longest <= 3 or (longest <= 30 and min(terms) < 1 and any(term % 1 for term in terms)):
        return 1
    raise ValueError(
        f"expiries such as {longest:g} may be in days or in years; pass expiry_unit='days' or "
        "expiry_unit='years'"
    )


class _Reader:
    """Reads the cells of one sheet, once their decimal mark and date order are settled."""

    def __init__(self, sheet: Sheet, records: list[dict[str, Any]], hints: Hints) -> None:
        def texts(*roles: str) -> list[str]:
            return list(dict.fromkeys(r.get(role, "") for role in roles for r in records))

        self.hints = hints
        spot, date = layouts.title_facts(sheet)
        terms = [text for text in texts("expiry", "term") if not cells.read_dates(text)]
        usual = "." if sheet.separator in (",", None) else None
        point = hints.decimal or cells.decimal_mark(texts(*layouts.NUMERIC) + terms, usual)
        self.number = cache(lambda text: cells.read_number(text, point))
        self.unit = _unit({self.number(text) or 0.0 for text in terms if text} - {0.0}, hints)
        self.dayfirst = hints.dayfirst
        if self.dayfirst is None:
            self.dayfirst = cells.day_order(texts("expiry", "term", "date"))
        self.date = cache(lambda text: cells.one_date(text, self.dayfirst))
        # A spreadsheet converts the table's numbers but leaves those inside a title as they were.
        self.spot = self.number(spot) or cells.read_number(spot, "." if point == "," else ",")
        self.title_date = date
        self.in_thousandths = layouts.in_thousandths(sheet.header)

    def cell(self, record: dict[str, Any], role: str, read: Callable[[str], Any], what: str) -> Any:
        text = record.get(role)
        value = read(text) if text else None
        if text and value is None:
            raise ValueError(f"line {record['line']}: the {role} must be {what}, got {text!r}")
        return value

    def when(self, text: str) -> dt.date | float | None:
        if date := self.date(text):
            return date
        term = self.number(text)
        return None if term is None else term / self.unit

    def values(self, record: dict[str, Any]) -> dict[str, Any]:
        symbol = layouts.read_symbol(record.get("symbol", ""))
        kind = cells.KINDS.get(cells.key(record.get("kind", "")))
        row: dict[str, Any] = {"line": record["line"]}
        numbers = (self.number(record.get(role, "")) for role in ("strike", "bid", "ask", "price"))
        if not symbol and all(number is None for number in numbers):
            return row  # a footnote, a row of units or a total
        for role in layouts.NUMERIC:
            row[role] = self.cell(record, role, self.number, "a number")
        if symbol:
            self.check_symbol(record, symbol, kind)
            row |= {"root": symbol.root, "in_coin": symbol.in_coin}
            kind, when = kind or symbol.kind, symbol.expiry
            if row["strike"] is None:
                row["strike"] = symbol.strike
        else:
            self.cell(record, "kind", lambda _: kind, "call or put (or C or P)")
            role = "expiry" if record.get("expiry") else "term"
            when = self.cell(record, role, self.when, "a date or a time to expiry")
            ticker = TICKER.fullmatch(record.get("symbol", ""))
            row["root"] = record.get("underlying") or (ticker and ticker[0])
        row |= {"kind": kind or self.hints.kind, "spot": row["spot"] or self.spot}
        row |= {"style": record.get("style", "")[:1].lower(), "expiry": None}
        for unit, per_year in layouts.PER_YEAR.items():
            if row[unit] is not None:
                row["expiry"] = row[unit] / per_year
        if when is None and row["expiry"] is None:
            when = self.hints.expiry
        row["expires" if isinstance(when, dt.date) else "expiry"] = (
            row["expiry"] if when is None else when
        )
        row["date"] = record.get("date") or self.title_date
        return row

    def check_symbol(
        self, record: dict[str, Any], symbol: layouts.Symbol, kind: str | None
    ) -> None:
        """A symbol also shows whether the day or the month comes first in the other dates."""
        if kind not in (None, symbol.kind):
            raise ValueError(
                f"line {record['line']}: {record['symbol']!r} is a {symbol.kind}, not a {kind}"
            )
        if self.dayfirst is None and len(both := self.readings(record.get("expiry", ""))) == 2:
            self.dayfirst = both[0] == symbol.expiry

    @staticmethod
    @cache
    def readings(text: str) -> list[dt.date]:
        found = (date for order in (True, False) for date in cells.read_dates(text, order))
        return list(dict.fromkeys(found))


def read_chain(sheet: Sheet, hints: Hints, dated: bool) -> Any:
    """A DataFrame of `COLUMNS`. With `dated`, the caller has a quote date of its own."""
    import pandas as pd

    try:
        records = _records(sheet)
        reader = _Reader(sheet, records, hints)
        rows = [reader.values(record) for record in records]
        for row in rows:
            try:
                row["date"] = reader.date(row["date"]) if row.get("date") else None
            except ValueError:
                if not dated or row["date"] != reader.title_date:
                    raise
                row["date"] = None
            if row["date"] is None and row.get("expires") and row.get("days") is not None:
                row["date"] = row["expires"] - dt.timedelta(min(math.floor(row["days"]), 36_500))
    except ValueError as error:
        raise ValueError(f"{sheet.name}: {error}") from None
    frame = pd.DataFrame(rows, columns=COLUMNS)
    numeric = ("strike", "expiry", "start", "bid", "ask", "price", "spot")
    frame = frame.astype(dict.fromkeys(numeric, float))
    frame = frame.assign(source=sheet.name, in_thousandths=reader.in_thousandths)
    for what, absent, example in (
        ("kind", frame.kind.isna(), "'call' or kind='put'"),
        ("expiry", frame.expiry.isna() & frame.expires.isna(), "'2025-03-21', or years"),
    ):
        if frame.strike.notna().any() and absent.all():
            raise ValueError(
                f"{sheet.name} gives no {what} among {sheet.header}; name a column {what!r}, or "
                f"if it is the same on every row pass {what}={example}"
            )
    return frame
