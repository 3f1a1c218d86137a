"""From rows of text to one row of values for each contract, before any is judged."""

import datetime as dt
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any

from jhlib import lazy_pandas as pd
from jhlib.checks import Checked
from jhlib.quotes import numbers_and_dates as cells
from jhlib.quotes import vendor_layouts as layouts
from jhlib.quotes.column_names import read_name, words
from jhlib.quotes.file_formats import Sheet
from jhlib.quotes.vendor_layouts import DAYS_A_YEAR

TICKER = re.compile(r"[A-Za-z^$.]{1,8}")
IDENTITY = ("symbol", "root", *layouts.COUNTS)
COLUMNS = (
    *("source", "line", "kind", "strike", "expires", "expiry", "start", "bid", "ask", "price"),
    *("spot", "date", "style", "in_coin", "in_thousandths", *IDENTITY),
)


@dataclass(frozen=True)
class Hints(Checked):
    """The arguments of `read_quotes` and `read_prices` that settle how cells are read."""

    dayfirst: Annotated[bool | None, "True, False or None"]
    decimal: Annotated[str | None, [".", ","]]
    kind: Annotated[str | None, ["call", "put"]] = None
    expiry_unit: Annotated[str | None, ["years", "days"]] = None
    prices_in: Annotated[str | None, ["coin", "cash"]] = None
    expiry: dt.date | float | None = None


def _choose_prices(sheet: Sheet, layout: layouts.Layout) -> list[str]:
    """Leave each side one source of prices, and return a note if that is the last trade."""
    notes = []
    for columns in layout.sides.values():
        if not {"bid", "ask"} <= columns.keys():
            if not columns.keys() & {"price", "last"}:
                raise ValueError(
                    f"a price, or both bid and ask, is needed among {sheet.written}; name the "
                    "missing column, as in columns={'ask': 'its name'}"
                )
            if "price" not in columns:
                # A last trade can be weeks old, so it counts only where nothing else is given.
                columns["price"], name = columns["last"], sheet.written[columns["last"]]
                unread = [
                    other
                    for other in sheet.header
                    if re.search(r"\b(bid|ask|offer)", words(other))
                    and not (read_name(other) or re.search("size|qty|vol|iv", words(other)))
                ]
                if len(unread) > 1:
                    raise ValueError(
                        f"{unread} may be quotes, which are better than the last trade; pass "
                        f"columns={{'bid': ..., 'ask': ...}}, or columns={{'price': {name!r}}}"
                    )
                notes = [f"Prices are last trades ({name!r}), which can be stale, and not quotes."]
            columns.pop("bid", None), columns.pop("ask", None)
        columns.pop("last", None)
    return notes


def _records(sheet: Sheet, layout: layouts.Layout) -> list[dict[str, Any]]:
    """The cells of each contract by role, as text."""
    names = [name.lower() for name in sheet.written]
    some = next(iter(layout.sides.values()))
    if not some.keys() & {"strike", "symbol"}:
        raise ValueError(f"no column among {sheet.written} holds strikes or contract symbols")
    anchor = names[some.get("strike", some.get("symbol", 0))]
    has_symbols = any(layouts.read_symbol(cell[:80]) for _, row in sheet.rows[:50] for cell in row)
    told = "kind" in some or has_symbols  # the cells themselves say which side is which
    records: list[dict[str, Any]] = []
    for line, row in sheet.table():
        if anchor and anchor in (again := [cell.lower() for cell in row]):
            used = (i for columns in layout.sides.values() for i in columns.values())
            if any(again[i] != names[i] for i in used):
                raise ValueError(f"line {line} is a header unlike the first; split the file there")
            continue  # files joined end to end repeat their header
        for side, columns in layout.sides.items():
            record = {role: row[i] for role, i in columns.items()}
            if side and (layout.named or not told):
                record |= {"kind": side, "guessed": "yes" * (layout.named < 2)}
            records.append({**record, "line": line})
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
        spot, date, self.counted = layouts.title_facts(sheet)
        terms = [text for text in texts("expiry", "term") if not cells.read_dates(text)]
        numeric = texts(*layouts.NUMERIC) + terms
        point = hints.decimal or cells.decimal_mark(numeric, sheet.separator)
        self.number = cache(lambda text: cells.read_number(text, point))
        self.unit = _unit({self.number(text) or 0.0 for text in terms if text} - {0.0}, hints)
        self.dayfirst = hints.dayfirst
        if self.dayfirst is None:
            self.dayfirst = cells.day_order(texts("expiry", "term", "date"))
        for record in records if self.dayfirst is None else ():
            symbol = layouts.read_symbol(record.get("symbol", ""))
            if symbol and len(both := self.readings(record.get("expiry", ""))) == 2:
                self.dayfirst = both[0] == symbol.expiry
                break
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
        for role in layouts.COUNTS:
            row[role] = self.count(record.get(role, ""))
        if row["spot"] is None and row["spot_bid"] and row["spot_ask"]:
            row["spot"] = (row["spot_bid"] + row["spot_ask"]) / 2
        row |= {"expiry": None, "guessed": bool(record.get("guessed"))}
        if symbol:
            if kind not in (None, symbol.kind):
                raise ValueError(
                    f"line {record['line']}: {record['symbol']!r} is a {symbol.kind}, not a {kind}"
                )
            row |= {"symbol": record["symbol"], "root": symbol.root, "in_coin": symbol.in_coin}
            kind, when = kind or symbol.kind, symbol.expiry
            if not self.readings(term := record.get("expiry", "")):
                row["expiry"] = self.when(term)  # serves if there is no quote date
            if row["strike"] is None:
                row["strike"] = symbol.strike
        else:
            self.cell(record, "kind", lambda _: kind, "call or put (or C or P)")
            role = "expiry" if record.get("expiry") else "term"
            when = self.cell(record, role, self.when, "a date or a time to expiry")
            ticker = TICKER.fullmatch(record.get("symbol", ""))
            row["root"] = record.get("underlying") or (ticker and ticker[0])
        row |= {"kind": kind or self.hints.kind, "spot": row["spot"] or self.spot}
        row["style"] = record.get("style", "")[:1].lower()
        for unit, per_year in layouts.PER_YEAR.items():
            if row[unit] is not None:
                row["expiry"] = row[unit] / per_year
        if when is None and row["expiry"] is None:
            when = self.hints.expiry
        if when is not None:
            row["expires" if isinstance(when, dt.date) else "expiry"] = when
        row["date"] = record.get("date") or self.title_date
        return row

    def count(self, text: str) -> float | None:
        """A volume or an open interest, where a mark before three digits sets off thousands."""
        grouped = re.fullmatch(r"[1-9]\d{0,2}(?:[.,]\d{3})+", text) and not text.endswith(".000")
        return self.number(re.sub("[.,]", "", text) if grouped else text)

    def quote_date(self, row: dict[str, Any]) -> dt.date | None:
        """The stated date, or the expiry less the days to run, which also settle a day order."""
        counted = self.counted
        if row.get("expires") and row.get("days") is not None:
            counted = row["expires"] - dt.timedelta(min(max(math.floor(row["days"]), -9), 36_500))
        text = row.get("date") or ""
        if counted and self.dayfirst is None:
            close = [day for day in self.readings(text) if abs((day - counted).days) <= 3]
            if len(close) == 1:
                return close[0]
        return self.date(text) or counted

    @staticmethod
    @cache
    def readings(text: str) -> list[dt.date]:
        found = (date for order in (True, False) for date in cells.read_dates(text, order))
        return list(dict.fromkeys(found))


def _check_sides(frame: Any, sheet: Sheet, layout: layouts.Layout) -> None:
    """Calls get cheaper as the strike rises and puts dearer: that tells two unnamed sides apart."""
    rows = frame.assign(level=frame[["bid", "ask", "price"]].mean(axis=1)).dropna(subset="level")
    rows = rows.sort_values("strike")
    steps = rows.groupby(["kind", "expires", "expiry"], dropna=False)[["strike", "level"]].diff()
    rise = (steps.level.gt(0) * 1 - steps.level.lt(0))[steps.strike > 0].groupby(rows.kind).sum()
    call, put = rise.get("call", 0), rise.get("put", 0)
    if call <= 0 <= put and (call or put or layout.named):
        return
    if layout.named:
        raise ValueError(
            f"only one side is named among {sheet.written}, and the other's prices do not move "
            "with the strike as they should; name them 'call bid', 'put bid' and so on"
        )
    if call <= 0 or put >= 0:
        columns = layout.sides["call"]
        raise ValueError(layouts.repeated(sheet, columns.get("bid", columns.get("price", 0))))
    frame["kind"] = frame.kind.replace({"call": "put", "put": "call"})


def read_chain(sheet: Sheet, hints: Hints, dated: bool) -> tuple[Any, list[str]]:
    """A DataFrame of `COLUMNS`, and notes. With `dated`, the caller has a quote date of its own."""
    try:
        layout = layouts.read_layout(sheet)
        notes = _choose_prices(sheet, layout)
        records = _records(sheet, layout)
        reader = _Reader(sheet, records, hints)
        rows = [reader.values(record) for record in records]
        for row in rows:
            try:
                row["date"] = reader.quote_date(row) if "date" in row else None
            except ValueError:
                if not dated or row["date"] != reader.title_date:
                    raise
                row["date"] = None
        numeric = ("strike", "expiry", "start", "bid", "ask", "price", "spot", *layouts.COUNTS)
        frame = pd.DataFrame(rows, columns=COLUMNS).astype(dict.fromkeys(numeric, float))
        if any(row.get("guessed") for row in rows):
            _check_sides(frame, sheet, layout)
    except ValueError as error:
        raise ValueError(f"{sheet.name}: {error}") from None
    frame = frame[frame.kind.notna() | ~frame.duplicated("line")]  # a footnote has no two sides
    if "volume" not in "".join(sheet.header).lower() and (frame.volume % 1).any():
        frame = frame.assign(volume=math.nan)  # this "vol" is a volatility
    frame = frame.assign(source=sheet.name, in_thousandths=reader.in_thousandths)
    for what, absent, example in (
        ("kind", frame.kind.isna(), "'call' or kind='put'"),
        ("expiry", frame.expiry.isna() & frame.expires.isna(), "'2025-03-21', or years"),
    ):
        if frame.strike.notna().any() and absent.all():
            raise ValueError(
                f"{sheet.name} gives no {what} among {sheet.written}; pass "
                f"columns={{{what!r}: 'its name'}}, or if it is the same on every row pass "
                f"{what}={example}"
            )
    return frame, notes
