"""Numbers, dates and option kinds as people spell them. Nothing ambiguous is guessed."""

import datetime as dt
import math
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress

from jhlib.resources import VOCABULARY

BLANKS = set(VOCABULARY["blanks"])
KINDS = {"c": "call", "ce": "call", "p": "put", "pe": "put"}
KINDS |= {
    kind.replace(" ", "").replace("-", "") + ending: kind
    for kind in ("call", "put", "forward-start call", "forward-start put", "one-touch put")
    for ending in ("", "s", "option")
}

_MONTHS = {
    name[:length]: month
    for month, names in enumerate(VOCABULARY["months"], 1)
    for name in names
    for length in (3, 4, len(name))
    if name[:length] != "jui"
}
_CURRENCY = re.compile(r"(?i)us\$|[$€£¥₹]|\b(?:usd|eur|gbp|chf|jpy)\b")
_NUMBER = {
    point: re.compile(
        rf"[+-]?(?:[1-9]\d{{0,2}}(?:[{group} ']\d{{2,3}})*[{group} ']\d{{3}}|\d*)"
        rf"(?:[{point}]\d*)?(?:[eE][+-]?\d+)?"
    )
    for point, group in (".,", ",.")
}
_TIME = re.compile(r"(?:(?<=\d)t|\b)\d{1,2}[:h]\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[+-]\d\d:?\d*)?")
_NUMERIC_DATE = re.compile(r"(?<!\d)(\d{1,4}) ?([-/.年 ]) ?(\d{1,2}) ?[-/.月 ] ?(\d{1,4})(?!\d)")


def key(text: str) -> str:
    """A name without case, punctuation or a unit in brackets."""
    return re.sub(r"\(.*?\)|\[.*?\]|[\W_]", "", text.lower())


def is_blank(text: str) -> bool:
    """Whether a cell is one of the usual ways to write 'no value'."""
    return text.lower() in BLANKS or not text.strip("#")  # a spreadsheet's cell was too narrow


def read_number(text: str, point: str) -> float | None:
    """The number in a cell, given its decimal mark; None if there is none."""
    text = _CURRENCY.sub("", text).strip()
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    if _NUMBER[point].fullmatch(text):
        with suppress(ValueError):
            value = float(re.sub(rf"[^\d{point}eE+-]", "", text).replace(",", "."))
            return value if math.isfinite(value) else None
    return None


def decimal_mark(cells: Iterable[str], separator: str | None) -> str:
    """The mark that the cells settle. 1.234 is in doubt only if they are not set off by commas."""
    proof: dict[str, str] = {}
    doubtful: dict[str, str] = {}
    for text in cells:
        if "," in text or ("." in text and "." not in proof):
            dot, comma = read_number(text, "."), read_number(text, ",")
            if (dot is None) != (comma is None):
                proof.setdefault("," if dot is None else ".", text)
            elif dot != comma:
                doubtful.setdefault("," if "," in text else ".", text)
    if len(proof) == 2:
        raise ValueError(
            f"both decimal marks appear, as in {proof['.']!r} and {proof[',']!r}; mend the file"
        )
    if separator in (",", None):
        doubtful.pop(".", None)
    if doubtful and not proof:
        raise ValueError(
            f"the mark in {next(iter(doubtful.values()))!r} may set off decimals or thousands; "
            "pass decimal='.' or decimal=','"
        )
    return next(iter(proof), ".")


def _date(year: str, month: str | int, day: str) -> set[dt.date]:
    if len(year) in (2, 4):
        century = 0 if len(year) == 4 else 2000 if int(year) < 80 else 1900
        with suppress(ValueError, OverflowError):
            return {dt.date(century + int(year), int(month), int(day))}
    return set()


def _counted_date(text: str) -> set[dt.date]:
    """20250321, a spreadsheet's day count, or seconds (or their thousandths) since 1970."""
    value = read_number(text.replace(",", "."), ".") or 0
    if 19_000_000 < value < 22_000_000:
        digits = str(int(value))
        return _date(digits[:4], digits[4:6], digits[6:])
    if 25_000 < value < 80_000:
        return {dt.date(1899, 12, 30) + dt.timedelta(int(value))}
    for unit in (1, 1e3, 1e6, 1e9):
        if 3e8 < value / unit < 5e9:
            return {dt.datetime.fromtimestamp(value / unit, dt.UTC).date()}
    return set()


def read_dates(text: str, dayfirst: bool | None = None) -> set[dt.date]:
    """Every date that a cell can mean: none, one, or two if day and month can be swapped.

    The time of day is ignored, so a date stays the one that was written.
    """
    if re.fullmatch(r"\d+(?:[.,]\d+)?(?:[eE]\+?\d+)?", text):
        return _counted_date(text)
    if compact := re.match(r"(\d{4})(\d\d)(\d\d)[T ]", text):
        return _date(*compact.groups())
    bare = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text.lower()))
    bare = _TIME.sub(" ", re.sub(r"(?:gmt|utc) ?[+-][\d:]+", "", bare))
    months = [_MONTHS[word] for word in re.findall("[a-z]+", bare) if word in _MONTHS]
    parts = re.findall(r"\d+", bare)
    if months and len(parts) == 2:
        day, year = parts[::-1] if len(parts[0]) == 4 else parts
        return _date(year, months[-1], day)  # the last, as "mar." is also a Tuesday
    if not (match := _NUMERIC_DATE.search(bare)):
        return set()
    first, mark, second, third = match.groups()
    if len(first) == 4:
        return _date(first, second, third)
    day_first, month_first = _date(third, second, first), _date(third, first, second)
    if dayfirst is None:
        # Nobody who writes dates with dots puts the month first.
        return day_first if mark == "." and day_first else day_first | month_first
    return day_first if dayfirst else month_first


def day_order(cells: Iterable[str]) -> bool | None:
    """True if some cell can only be day first, False if only month first, else None."""
    proof: dict[bool, str] = {}
    for text in cells:
        day_first, month_first = read_dates(text, True), read_dates(text, False)
        if bool(day_first) != bool(month_first):
            proof.setdefault(bool(day_first), text)
    if len(proof) == 2:
        raise ValueError(
            f"dates are day first in {proof[True]!r} but month first in {proof[False]!r}, as "
            "when a spreadsheet converts only some of them; mend the file"
        )
    return next(iter(proof), None)


def one_date(text: str, dayfirst: bool | None) -> dt.date | None:
    """The date in a cell; None if there is none, and an error if there are two."""
    dates = sorted(read_dates(text, dayfirst))
    if len(dates) == 2:
        raise ValueError(
            f"{text!r} may be {dates[0]:%d %B %Y} or {dates[1]:%d %B %Y}; pass dayfirst=True if "
            "the day comes before the month, else dayfirst=False"
        )
    return dates[0] if dates else None
