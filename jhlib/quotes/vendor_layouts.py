"""Which cell holds what: column names, contract symbols and title lines of the known layouts."""

import datetime as dt
import re
from dataclasses import dataclass
from functools import lru_cache

from jhlib.quotes.file_formats import Sheet
from jhlib.quotes.numbers_and_dates import is_blank, key, read_dates, read_number

# The usual names of each column, the most specific first.
NAMES = {
    "symbol": "contractsymbol contractname optionsymbol instrumentname contract symbol instrument",
    "kind": "kind optiontype cpflag callput putcall callorput type cp pc right optionright option",
    "strike": "strike strikeprice strikes exerciseprice k",
    "expiry": "expiry expiration expirationdate expirydate exdate expdate expiredate maturitydate "
    "expires exp maturity maturities",
    "years": "years yearstoexpiry yearstomaturity expiryyears maturityyears",
    "months": "months monthstoexpiry monthstomaturity expirymonths maturitymonths",
    "weeks": "weeks weekstoexpiry weekstomaturity expiryweeks maturityweeks",
    "days": "dte days daystoexpiry daystoexpiration daystomaturity expirydays maturitydays",
    "term": "t ttm tte tau timetoexpiry timetoexpiration timetomaturity tenor",
    "start": "start",
    "bid": "bid bestbid bidprice bestbidprice bidpx",
    "ask": "ask offer bestoffer bestask askprice bestaskprice offerprice askpx",
    "price": "price mid midprice midpoint mark markprice optionprice marketprice premium value",
    "last": "last lastprice lastsale close settle settlement settlementprice",
    "spot": "spot spotprice indexprice underlyingprice stockprice underlyinglast s s0",
    "date": "quotedate date asof asofdate valuationdate pricingdate datadate tradedate "
    "quotedatetime quotetime timestamp",
    "style": "exercisestyle style exercise",
    "underlying": "secid ticker underlyingsymbol underlying",
}
WANTED = "a strike or a contract symbol, with a price or a bid and an ask"
DAYS_A_YEAR = 365
PER_YEAR = {"years": 1, "months": 12, "weeks": DAYS_A_YEAR / 7, "days": DAYS_A_YEAR}
NUMERIC = ("strike", "bid", "ask", "price", "last", "spot", "start", *PER_YEAR)

_ROLES = {name: (role, rank) for role in NAMES for rank, name in enumerate(NAMES[role].split())}
_SIDED = re.compile(r"(call|put|c|p)s?(bid|ask|price|mid|last)|(bid|ask|price|mid|last)(call|put)")
_SPOT = re.compile(
    r"(?i)\b(?:last|spot|underlying)(?: price)?\s*[:=\t]\s*([$€£]?\d(?:[.,' ]?\d)*)(?![\d/:-])"
)
_DATE = re.compile(r"(?i)(?:^|\t|# ?)(?:(?:quote )?date|datum|fecha|data|as of)\b\s*:?\s*(.*)")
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
    """Read XYZ250321C00100000, XYZ|20250321|100.00C or BTC-7MAR25-50000-C."""
    text, in_coin = text.upper(), False
    if match := _OCC.fullmatch(text):
        root, day, side, digits = match.groups()
        day, strike = "20" + day, int(digits) / 1000
    elif match := _BARCHART.fullmatch(text):
        root, day, digits, side = match.groups()
        strike = read_number(digits, ".") or read_number(digits, ",") or 0
    elif match := _DERIBIT.fullmatch(text):
        root, day, digits, side = match.groups()
        strike, in_coin = read_number(digits.replace("D", "."), ".") or 0, "_" not in root
    else:
        return None
    expiry, kind = _day(day), "call" if side == "C" else "put"
    return Symbol(root, expiry, kind, strike, in_coin) if expiry else None


def _keys(header: list[str]) -> list[str]:
    return [key(re.sub(r"\.\d$", "", name)) for name in header]  # pandas makes a second Bid Bid.1


def _role(name: str) -> tuple[str, int] | None:
    unit = re.search(r"[(\[](?:in )?(day|week|month|year)s?[)\]]", name.lower())
    found = _ROLES.get(_keys([name])[0])
    return (unit[1] + "s", 0) if unit and found and found[0] in ("expiry", "term") else found


def _columns(header: list[str], among: range) -> dict[str, int]:
    ranked = sorted((found[1], i, found[0]) for i in among if (found := _role(header[i])))
    return {role: i for _, i, role in reversed(ranked)}


def sides(header: list[str]) -> dict[str | None, dict[str, int]]:
    """The column of each role: under None, or under each kind if a row holds a call and a put."""
    whole = _columns(header, range(len(header)))
    keys = _keys(header)
    shared = {role: i for role, i in whole.items() if role not in ("bid", "ask", "price", "last")}
    found: dict[str | None, dict[str, int]] = {}
    if keys.count("bid") == 2 and "strike" in whole and {"calls", "puts"} & set(keys):
        # Cboe: a block of columns on each side of the strike, each with its own symbol.
        blocks = [range(whole["strike"]), range(whole["strike"], len(header))]
        if "puts" in keys[: whole["strike"]] or "calls" in keys[whole["strike"] :]:
            blocks.reverse()
        for kind, block in zip(("call", "put"), blocks, strict=True):
            found[kind] = shared | _columns(header, block)
            if kind + "s" in keys:
                found[kind]["symbol"] = keys.index(kind + "s")
    elif "kind" not in whole:
        for i, name in enumerate(keys):
            if match := _SIDED.fullmatch(name):
                kind = "call" if (match[1] or match[4])[0] == "c" else "put"
                found.setdefault(kind, dict(shared))[_ROLES[match[2] or match[3]][0]] = i
    return found or {None: whole}


def is_header(cells: list[str]) -> bool:
    """Whether a row names a contract's column and a price's."""
    roles = next(iter(sides(cells).values())).keys()
    return bool(roles & {"strike", "symbol"} and roles & {"bid", "ask", "price", "last"})


def repeated(header: list[str], columns: dict[str, int]) -> str | None:
    """The name of a needed column that appears twice, so that either could be meant."""
    keys = _keys(header)
    used = (columns[role] for role in ("strike", "bid", "ask", "price") if role in columns)
    return next((header[i] for i in used if keys.count(keys[i]) > 1), None)


def in_thousandths(header: list[str]) -> bool:
    """Whether these are OptionMetrics' names, whose strikes are multiplied by 1,000."""
    keys = set(map(key, header))
    return "strikeprice" in keys and bool(keys & {"cpflag", "exdate", "bestoffer"})


def title_facts(sheet: Sheet) -> tuple[str, str]:
    """The spot and the quote date above the header, as text; empty where there is none."""
    spot = date = ""
    for _, cells in sheet.title:
        cells = [cell for cell in cells if cell]
        line = "\t".join(cells)
        if match := _SPOT.search(line):
            spot = match[1]
        elif len(cells) == 3 and cells[0].endswith(")") and not is_blank(cells[1]):
            spot = cells[1]  # Cboe until 2020: name (description), last, change
        if match := _DATE.search(line):
            date = re.split(r"(?i)\tbid", match[1])[0]
        elif "@" in cells[0] and read_dates(cells[0]):
            date = cells[0]
    return spot, date.replace("\t", " ")
