"""Tables that read well in the book, in JupyterLab and as plain text."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from html import escape
from numbers import Integral
from typing import Any

import pandas as pd

from jhlib.checks import choice, count, instance
from jhlib.notebook.digits import Format, written
from jhlib.reports import framed, paragraphs

MAX_CELLS = 5_000


@dataclass(frozen=True)
class Cell:
    """`text`, perhaps under a fainter line. A `mark` shades the cell and points to a note."""

    text: str
    above: str = ""
    mark: str = ""
    words: bool = False

    def __str__(self) -> str:
        both = f"{self.above} | {self.text}" if self.above else self.text
        return f"{both} [{self.mark}]" if self.mark else both

    def html(self, tag: str) -> str:
        kinds = {"words": self.words, "prose": len(self.text) > 36, "marked": self.mark}
        classes = " ".join(kind for kind, applies in kinds.items() if applies)
        above = ""
        if self.above:
            # Unseen copies of the lower line's last characters bring the decimal points in line.
            upper, lower = (text.lstrip("+−0123456789,") for text in (self.above, self.text))
            padding = f'<span style="visibility:hidden">{escape(lower[len(upper) :])}</span>'
            above = f'<span class="above">{escape(self.above)}{padding}</span><br>'
        mark = f"<sup>{escape(self.mark)}</sup> " if self.mark else ""
        return f'<{tag} class="{classes}">{above}{mark}{escape(self.text)}</{tag}>'


MISSING = Cell("–")


def _repeats(labels: Sequence[tuple[str, ...]], at: int, level: int) -> bool:
    """Whether an outer label only continues the group before it."""
    outer = level < len(labels[at]) - 1
    return outer and at > 0 and labels[at][: level + 1] == labels[at - 1][: level + 1]


@dataclass(frozen=True, repr=False)
class Table:
    """Text laid out in rows and columns, whose labels have one entry for each level."""

    corner: Sequence[str]
    rows: Sequence[tuple[str, ...]]
    columns: Sequence[tuple[str, ...]]
    cells: Sequence[Sequence[Cell]]
    caption: str = ""
    notes: Sequence[str] = ()

    def __repr__(self) -> str:
        lines = [[*self.corner, *(" ".join(column) for column in self.columns)]]
        lines += [[*row, *map(str, line)] for row, line in zip(self.rows, self.cells, strict=True)]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        specs = [f"{'<' if i < len(self.corner) else '>'}{size}" for i, size in enumerate(widths)]
        grid = ["  ".join(map(format, line, specs)).rstrip() for line in lines]
        return "\n".join(filter(None, [self.caption, *grid, *self.notes]))

    def _heading(self, level: int) -> str:
        last = level == len(self.columns[0]) - 1
        html = "".join(Cell(name if last else "", words=True).html("th") for name in self.corner)
        starts = [i for i in range(len(self.columns)) if not _repeats(self.columns, i, level)]
        for start, end in zip(starts, [*starts[1:], len(self.columns)], strict=True):
            name = self.columns[start][level]
            if last:
                html += Cell(name, words=all(line[start].words for line in self.cells)).html("th")
            else:
                html += f'<th colspan="{end - start}">{escape(name)}</th>'
        return f"<tr>{html}</tr>"

    def _line(self, at: int) -> str:
        labels = [
            Cell("" if _repeats(self.rows, at, level) else name, words=True).html("th")
            for level, name in enumerate(self.rows[at])
        ]
        return f"<tr>{''.join(labels + [cell.html('td') for cell in self.cells[at]])}</tr>"

    def _repr_html_(self) -> str:
        head = "".join(map(self._heading, range(len(self.columns[0]))))
        body = "".join(map(self._line, range(len(self.rows))))
        caption = f"<p><b>{escape(self.caption)}</b></p>" if self.caption else ""
        grid = f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"
        return framed(caption, grid, paragraphs(self.notes))


def _labels(index: pd.Index) -> list[tuple[str, ...]]:
    keys = index if index.nlevels > 1 else [(key,) for key in index]
    return [tuple(written(k, "d" if isinstance(k, Integral) else "g") for k in key) for key in keys]


def _cell(value: Any, format: Format | None) -> Cell:
    if isinstance(value, tuple) and len(value) == 2:
        return Cell(f"{_cell(value[0], format)} ({_cell(value[1], format)})")
    if value is None or value is pd.NA or (isinstance(value, float) and value != value):
        return MISSING
    if format is None:
        format = ",d" if isinstance(value, Integral) else ".4g"
    words = isinstance(value, str) and value[:1].isalpha()
    return Cell(written(value, format), words=words)


def table(
    data: Any,
    formats: Format | Mapping[Any, Format] | None = None,
    *,
    index: str | None = None,
    caption: str = "",
    note: str = "",
) -> Table:
    """A neat table; make it the last line of a cell, or pass it to `display`.

    `data` is a DataFrame, a Series, a dict of columns (lists, or dicts by row), a dict of single
    values, or a list of dicts, one a row. An entry `(value, standard error)` is shown as
    "4.88 (0.05)", and a missing one as a dash. Rows that are merely numbered get no labels.

    `formats` is one format (".2f", ".1%", or a function) or a dict of them by column or by row.
    `index` is the heading over the row labels. `caption` goes above the table, `note` below.
    All text is escaped, so write λ and σ, not TeX.

    >>> table({"price": {"call": 10.4506, "put": 5.5735}, "delta": {"call": 0.637, "put": -0.363}},
    ...       {"price": ".2f", "delta": ".0%"}, index="option")
    option  price  delta
    call    10.45    64%
    put      5.57   −36%
    """
    instance("data", data, pd.DataFrame | pd.Series | Mapping | list, "a DataFrame, dict or list")
    if isinstance(data, Mapping) and all(
        pd.api.types.is_scalar(v) or isinstance(v, tuple) for v in data.values()
    ):
        data = pd.Series(data, dtype=object)
    if isinstance(data, pd.Series):
        data = data.to_frame("value" if data.name is None else data.name)
    frame = pd.DataFrame(data, dtype=object)
    count("the number of cells", frame.size, 1, MAX_CELLS)
    named = formats if isinstance(formats, Mapping) else {}
    default = None if isinstance(formats, Mapping) else formats
    for key in named:
        choice("a key of formats", str(key), map(str, [*frame.columns, *frame.index]))
    cells = [
        [
            _cell(value, named.get(column, named.get(row, default)))
            for column, value in zip(frame.columns, line, strict=True)
        ]
        for row, line in zip(frame.index, frame.to_numpy(), strict=True)
    ]
    for j, column in enumerate(zip(*cells, strict=True)):
        if all(cell.words or cell == MISSING for cell in column):  # a dash aligns with its column
            for line in cells:
                line[j] = replace(line[j], words=True)
    corner = [str(name or "") for name in frame.index.names]
    corner[0] = index or corner[0]
    rows = _labels(frame.index)
    if corner == [""] and frame.index.equals(pd.RangeIndex(len(frame))):
        corner, rows = [], [() for _ in rows]
    return Table(corner, rows, _labels(frame.columns), cells, caption, [note] if note else [])
