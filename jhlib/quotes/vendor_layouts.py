"""Which cell holds what: the sides of a row, contract symbols and title lines."""

import datetime as dt
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

from jhlib.quotes.column_names import LABEL, NAMES, PRICES, Column, HeaderSearch, read_name
from jhlib.quotes.file_formats import Sheet
from jhlib.quotes.numbers_and_dates import is_blank, key, read_dates, read_number

DAYS_A_YEAR = 365
PER_YEAR = {"years": 1, "months": 12, "weeks": DAYS_A_YEAR / 7, "days": DAYS_A_YEAR}
NUMERIC = ("strike", *PRICES, "spot", "spot_bid", "spot_ask", "start", *PER_YEAR)
COUNTS = ("volume", "open_interest")
SIDES = ("call", "put")

_SPOT = re.compile(
    r"(?i)\b(?:last|spot|underlying)(?: price)?\s*[:=\t]\s*([$€£]?\d(?:[.,' ]?\d)*)(?![\d/:-])"
)
_DATE = re.compile(r"(?i)(?:^|\t|# ?)(?:(?:quote )?date|datum|fecha|data|as of)\b\s*:?\s*(.*)")
_STAMP = re.compile(r"\b(?:on|at) (\d+[-/.]\d+[-/.]\d+ \d\d?:\d\d)")
_COUNTDOWN = re.compile(r"(\d\d? [A-Za-z]{3} \d\d) +\((\d{1,4})\)")
_OLD_CBOE = re.compile(
    r"\d\d [A-Z]{3} [\d.,]+ \(([A-Z]+\d?)(\d\d)(\d\d)([A-X])([\d.,]+)(?:-\w+)?\)"
)
_OCC = re.compile(r"(?:O:|[.-])?([A-Z][A-Z0-9.]*?) *(\d{6})([CP])(\d{8})(?:-[A-Z])?")
_BARCHART = re.compile(r"([^|]+)\|(\d{8})\|([\d.,]+)W?([CP])")
_DERIBIT = re.compile(r"([A-Z_]+)-(\d{1,2}[A-Z]{3}\d\d)-([\dD]+)-([CP])")


@dataclass(frozen=True)
class Symbol:
    """What a contract's name says."""

    root: str
    expiry: dt.date
    kind: str
    strike: float
    in_coin: bool = False


@lru_cache(maxsize=4096)
def _day(text: str) -> dt.date | None:
    return next(iter(read_dates(text)), None)


def read_symbol(text: str) -> Symbol | None:
    """Read XYZ250321C00100000, XYZ|20250321|100.00C, BTC-7MAR25-50000-C or Cboe's old form."""
    text, in_coin = text.upper(), False
    if match := _OCC.fullmatch(text):
        root, day, side, digits = match.groups()
        day, strike = "20" + day, int(digits) / 1000
    elif match := _BARCHART.fullmatch(text):
        root, day, digits, side = match.groups()
        strike = read_number(digits, ".") or read_number(digits, ",") or 0
    elif match := _OLD_CBOE.fullmatch(text):
        root, year, day, letter, digits = match.groups()
        is_put, month = divmod(ord(letter) - ord("A"), 12)  # A to L are calls, M to X puts
        day, side = f"20{year}{month + 1:02}{day}", "CP"[is_put]
        strike = read_number(digits.replace(",", "."), ".") or 0
    elif match := _DERIBIT.fullmatch(text):
        root, day, digits, side = match.groups()
        strike, in_coin = read_number(digits.replace("D", "."), ".") or 0, "_" not in root
    else:
        return None
    expiry, kind = _day(day), "call" if side == "C" else "put"
    return Symbol(root, expiry, kind, strike, in_coin) if expiry else None


def _header_roles(cells: list[str]) -> list[str | None]:
    """A bare "Calls" heads prices if something else names the contract, and symbols if not."""
    roles = [found.role if found else None for found in map(read_name, cells)]
    if roles.count(LABEL) == 1 and len(key(cells[roles.index(LABEL)])) < 3:
        roles[roles.index(LABEL)] = None  # a lone C or P could be anything
    label = "price" if {"strike", "symbol"} & set(roles) else "symbol"
    return [label if role == LABEL else role for role in roles]


def _meaning(name: str) -> tuple[str, str | None] | None:
    return (found.role, found.side) if (found := read_name(name)) else None


def chain_header(columns: Mapping[str, str] | None) -> HeaderSearch:
    """The search for a row that names a contract's column and a price's."""
    needs = {
        "a strike or a contract symbol": {"strike", "symbol"},
        "a price or a bid and an ask": set(PRICES),
    }
    sided = [f"{side} {role}" for side in SIDES for role in (*PRICES, "symbol", *COUNTS)]
    allowed = [role for role in NAMES if read_name(role)] + sided
    return HeaderSearch(_header_roles, needs, columns, allowed, _meaning)


@dataclass(frozen=True)
class Layout:
    """The column of each role: under None, or under each kind if a row holds a call and a put.

    `named` counts the sides that the header names. The others are guesses, for the prices to check.
    """

    sides: dict[str | None, dict[str, int]]
    named: int = 2


def _columns(sheet: Sheet) -> dict[int, Column]:
    """The known columns, the most specific first. One that holds symbols is known by its cells."""
    found = {i: column for i, name in enumerate(sheet.header) if (column := read_name(name))}
    sample = [row for _, row in sheet.rows[:: len(sheet.rows) // 50 + 1]]
    symbols = {i for row in sample for i, cell in enumerate(row) if read_symbol(cell[:80])}
    has_prices = any(column.role in PRICES for column in found.values())
    for i in range(len(sheet.header)):
        column = found.get(i, Column("", 100, ""))
        if i in symbols:
            found[i] = Column("symbol", column.rank, "symbol", column.side)
        elif column.role == "symbol" and symbols:
            found[i] = Column("underlying", 100, column.words)
        elif column.role == LABEL and not has_prices:
            found[i] = Column("price", 0, "price", column.side)
    return dict(sorted(found.items(), key=lambda item: (item[1].rank, item[1].words, item[0])))


def read_layout(sheet: Sheet) -> Layout:
    """A name that appears twice, or that carries a side, makes a row of a call and a put."""
    columns = _columns(sheet)
    plain: dict[str, list[int]] = {}  # the best columns of each role that have no side
    sided: dict[str | None, dict[str, int]] = {side: {} for side in SIDES}
    for i, column in columns.items():
        if column.side:
            sided[column.side].setdefault(column.role, i)
        elif column.words == columns[plain.setdefault(column.role, [i])[0]].words:
            plain[column.role] = sorted({*plain[column.role], i})
    priced = [side for side in SIDES if sided[side].keys() & set(PRICES)]
    twice = [role for role in PRICES if len(plain.get(role, ())) == 2]
    one_side = len(plain.get("kind", ())) == 1 or not (priced or twice)
    for role in ("strike", "bid", "ask", "price"):
        if len(plain.get(role, ())) > 2 - one_side:
            raise ValueError(repeated(sheet, plain[role][0]))
    if one_side:
        return Layout({None: {role: places[0] for role, places in plain.items()}})

    first = {side: min(sided[side].values()) for side in SIDES if sided[side]}
    puts_first = len(first) == 2 and first["put"] < first["call"]
    own = {*PRICES, *COUNTS, "symbol"}
    sides: dict[str | None, dict[str, int]] = {}
    for side, other in (SIDES, SIDES[::-1]):
        found = {role: i for role, i in sided[other].items() if role not in own}
        for role, places in plain.items():
            if len(places) == 2:
                found[role] = places[(side == "put") != puts_first]
            elif role not in own or (role in sided[other] and side not in priced):
                found[role] = places[0]
        found |= sided[side]
        found.pop(LABEL, None)
        if found.keys() & set(PRICES):
            sides[side] = found
    return Layout(sides, len(priced) if priced else 2 * (len(first) == 2))


def repeated(sheet: Sheet, column: int) -> str:
    """The complaint about a name that appears more often than can be explained."""
    return (
        f"two columns are named {sheet.written[column]!r}, and nothing shows that one is for calls "
        "and one for puts; rename them, as in 'call bid' and 'put bid', or remove one"
    )


def in_thousandths(header: list[str]) -> bool:
    """Whether these are OptionMetrics' names, whose strikes are multiplied by 1,000."""
    keys = set(map(key, header))
    return "strikeprice" in keys and bool(keys & {"cpflag", "exdate", "bestoffer"})


def title_facts(sheet: Sheet) -> tuple[str, str, dt.date | None]:
    """The spot and the quote date above the header, as text; empty where there is none.

    Last, the date implied by an expiry with its days to run, as in `21 MAR 25 (18)`.
    """
    spot, date, counted = "", "", None
    for (_, names), (_, values) in pairwise(sheet.title):  # a small table of its own
        for name, value in zip(names, values, strict=False):
            if key(name) in ("last", "spot") and re.fullmatch(r"\d[\d.,]*", value):
                spot = value
    for _, cells in sheet.title:
        cells = [cell for cell in cells if cell]
        line = "\t".join(cells)
        if match := _SPOT.search(line):
            spot = match[1]
        elif len(cells) == 3 and cells[0].endswith(")") and not is_blank(cells[1]):
            spot = cells[1]  # Cboe until 2020: name (description), last, change
        if match := _DATE.search(line) or _STAMP.search(line):
            date = re.split(r"(?i)\tbid", match[1])[0]
        elif "@" in cells[0] and read_dates(cells[0]):
            date = cells[0]
        if (match := _COUNTDOWN.match(line)) and (expires := _day(match[1])):
            counted = expires - dt.timedelta(int(match[2]))
    return spot, date.replace("\t", " "), counted
