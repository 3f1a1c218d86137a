"""From a file or a DataFrame to rows of text, whatever its encoding and separator."""

import codecs
import csv
import io
import os
import re
import unicodedata
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeAlias

from jhlib import lazy_pandas as pd
from jhlib.checks import instance
from jhlib.quotes.column_names import HeaderSearch
from jhlib.quotes.json_records import json_rows
from jhlib.quotes.numbers_and_dates import is_blank

# A full index chain is about 30,000 contracts in 4 MB.
MAX_BYTES = 50_000_000
MAX_ROWS = 300_000
MAX_TITLE_ROWS = 60

Row: TypeAlias = tuple[int, list[str]]  # a line number and its cells
Lines: TypeAlias = Iterable[tuple[int, Iterable[object]]]  # the same, before they are text

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"%PDF": "a PDF",
    b"PAR1": "a Parquet file",
}
_TOTAL = re.compile(r"(?i)(?:grand |sub)?totals?:?$|sum$|average$")
_JSON = re.compile(r'\s*(?:\{\s*["}]|\[\s*[\[\]{])')
_LOOKALIKES = str.maketrans("−–—‐’", "----'", "\ufeff\u200b\u200e\u200f\x00\x1a")


@dataclass(frozen=True)
class Sheet:
    """A table as text. `separator` is None where numbers were stored as numbers.

    `header` has the user's names put in, and `written` is as in the file.
    """

    name: str
    title: list[Row]
    header: list[str]
    rows: list[Row]
    separator: str | None
    written: list[str]

    def table(self) -> Iterator[Row]:
        """The rows, each as wide as the header. A comment or a total is left empty."""
        width = len(self.header)
        for line, row in self.rows:
            comment = row[0].startswith("#") and not is_blank(row[0])
            if any(row[width:]) and not comment:
                raise ValueError(
                    f"line {line} has more cells than the header's {width}: {row}; a decimal comma "
                    "needs quotes, or semicolons between the cells"
                )
            cells = [] if comment or _TOTAL.match(next(filter(None, row))) else row[:width]
            padding = [""] * (width - len(cells))
            yield line, ["" if is_blank(cell) else cell for cell in cells] + padding


def _tidy(cell: object) -> str:
    if cell is None:
        return ""
    text = str(cell)
    if isinstance(cell, float):
        # A fourth decimal keeps a stored 1.234 from being taken for a thousand and more.
        return text + "0" if text[-4:-3] == "." else text.removesuffix(".0")
    if not text.isascii() or not text.isprintable():
        text = unicodedata.normalize("NFKC", text.translate(_LOOKALIKES))
    text = text.strip()
    # Spreadsheets protect text from conversion as ="..." or with an apostrophe.
    return text.lstrip("=").strip("\"' ") if text.startswith(('="', '"', "'")) else text


def _refuse_size(name: str, size: str, limit: str) -> ValueError:
    return ValueError(
        f"{name} has {size}, and the limit is {limit}; keep one underlying on one date"
    )


def _split(name: str, lines: Lines, is_header: HeaderSearch, sep: str | None = None) -> Sheet:
    """Find the header among the first rows. It is empty if there is none."""
    tidied = ((line, [_tidy(cell) for cell in cells]) for line, cells in lines)
    filled = (row for row in tidied if any(row[1]))
    title: list[Row] = []
    for row in islice(filled, MAX_TITLE_ROWS):
        if is_header(row[1]):
            rows = list(islice(filled, MAX_ROWS + 1))
            if len(rows) > MAX_ROWS:
                raise _refuse_size(name, "too many rows", f"{MAX_ROWS:,}")
            return Sheet(name, title, is_header.renamed(row[1]), rows, sep, row[1])
        title.append(row)
    return Sheet(name, title, [], [], sep, [])


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 4:
        return data.decode("utf-16-le" if odd > even else "utf-16-be", errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Digits, signs and separators are the same in every Windows code page.
        return data.decode("cp1252", errors="replace")


def _text_sheet(name: str, text: str, is_header: HeaderSearch) -> Sheet:
    if _JSON.match(text):
        return _split(name, enumerate(json_rows(name, text, is_header)), is_header)
    text = re.sub(r"\r*\n|\r", "\n", text)
    if text.count("\n") > 2 * MAX_ROWS:
        raise _refuse_size(name, f"{text.count(chr(10)):,} lines", f"{MAX_ROWS:,} rows")
    for separator in ",;\t| ":
        spaced = re.sub(r"[ \t]+", " ", text) if separator == " " else text
        reader = csv.reader(io.StringIO(spaced), delimiter=separator, skipinitialspace=True)
        try:
            sheet = _split(name, ((reader.line_num, r) for r in reader), is_header, separator)
        except csv.Error as error:
            raise ValueError(f"{name}, line {reader.line_num}, is not a table: {error}") from None
        if sheet.header:
            break
    return sheet


def _workbook_sheets(name: str, data: bytes, is_header: HeaderSearch) -> list[Sheet]:
    import openpyxl

    try:
        size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
        small = size <= 2 * MAX_BYTES
        book = small and openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError):
        raise ValueError(f"{name} is an archive but no xlsx workbook; unpack it") from None
    if not book:
        raise _refuse_size(name, f"{size:,} bytes unpacked", f"{2 * MAX_BYTES:,}")
    sheets = []
    for page in book.worksheets:
        page.reset_dimensions()  # the stored ones are often wrong
        lines = enumerate(page.iter_rows(values_only=True), 1)
        if page.sheet_state == "visible":
            sheets.append(_split(f"{name} [{page.title}]", lines, is_header))
    return sheets


def _frame_sheet(frame: Any, is_header: HeaderSearch) -> Sheet:
    if len(frame) > MAX_ROWS:
        raise _refuse_size("the DataFrame", f"{len(frame):,} rows", f"{MAX_ROWS:,}")
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return _split("the DataFrame", enumerate([list(frame.columns), *cells]), is_header)


def read_sheets(source: Any, is_header: HeaderSearch) -> tuple[list[Sheet], list[str]]:
    """The tables in a source, and a note for each sheet of a workbook that has none."""
    instance("source", source, str | os.PathLike | pd.DataFrame, "a path or a DataFrame")
    if isinstance(source, pd.DataFrame):
        sheets, name = [_frame_sheet(source, is_header)], "the DataFrame"
        start = ", ".join(map(str, source.columns))
    else:
        path, name = os.path.expanduser(source), os.path.basename(source)
        with open(path, "rb") as file:
            size = os.path.getsize(path)
            data = b"" if size > MAX_BYTES else file.read(MAX_BYTES + 1)
        if max(size, len(data)) > MAX_BYTES:
            raise _refuse_size(name, f"{max(size, len(data)):,} bytes", f"{MAX_BYTES // 10**6} MB")
        for mark, what in _OTHER_FORMATS.items():
            if data.startswith(mark):
                raise ValueError(f"{name} is {what}; save it as csv or xlsx, or pass a DataFrame")
        if data.startswith(b"PK\x03\x04"):
            sheets, start = _workbook_sheets(name, data, is_header), ""
        else:
            start = _decode(data).strip("\x00")
            if _JSON.match(bare := re.sub(r"(?m)^(?:```|//).*", "", start)):
                start = bare  # pasted with a code fence or a comment
            sheets = [_text_sheet(name, start, is_header)]
    tables = [sheet for sheet in sheets if sheet.header]
    if not tables:
        form = " is JSON, and" if _JSON.match(start) else ""
        raise ValueError(f"{name}{form} has {is_header.failure(start)}")
    skipped = [sheet.name for sheet in sheets if not sheet.header]
    return tables, [f"{page} has no header, and was not read." for page in skipped]
