"""The tables that the papers print, read with their digits intact."""

import csv
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import pandas as pd

from jhlib.checks import choice, count
from jhlib.notebook.digits import Digits
from jhlib.notebook.tables import Table, table
from jhlib.resources import DATA


def _label(text: Any) -> Any:
    """A label as a number if it reads as one, "1/12" included."""
    try:
        exact = Fraction(str(text).replace("−", "-"))
    except (ValueError, ZeroDivisionError):
        return text
    return int(exact) if str(text).lstrip("+-−").isdigit() else float(exact)


def fits(pattern: Any, labels: Sequence[str]) -> bool:
    """Whether a label or a tuple of them names `labels`. `...` stands for any one label."""
    parts = pattern if isinstance(pattern, tuple) else (pattern,)
    if len(parts) > len(labels):
        return False
    for part, label in zip(parts, labels, strict=False):
        wanted, found = _label(part), _label(label)
        numeric = isinstance(wanted, int | float) and isinstance(found, int | float)
        if part is not ... and not (math.isclose(wanted, found) if numeric else wanted == found):
            return False
    return True


@dataclass(frozen=True, repr=False)
class Printed:
    """A paper's table: `text[i][j]` is printed in the row `labels[i]` under `columns[j]`."""

    name: str
    source: str
    keys: tuple[str, ...]
    labels: tuple[tuple[str, ...], ...]
    columns: tuple[str, ...]
    text: tuple[tuple[str, ...], ...]

    @property
    def rows(self) -> list[Any]:
        """The row labels to loop over, as numbers where they are; tuples if there are several."""
        rows = [tuple(map(_label, labels)) for labels in self.labels]
        return rows if len(self.keys) > 1 else [row[0] for row in rows]

    @property
    def values(self) -> pd.DataFrame:
        """The printed numbers as floats, indexed by `rows`. A blank is NaN."""
        index = pd.Index(self.rows).set_names(list(self.keys))
        floats = [[Digits.read(t).value if t else math.nan for t in line] for line in self.text]
        return pd.DataFrame(floats, index, list(self.columns))

    def select(
        self, rows: Sequence[Any] | None = None, columns: Sequence[str] | None = None
    ) -> "Printed":
        """Part of the table. Each of `rows` is a label or a tuple of the first few labels."""
        for row in rows or ():
            if not any(fits(row, labels) for labels in self.labels):
                raise ValueError(f"{self.name} has no row {row!r}; its rows are {self.rows}")
        names = tuple(choice("column", name, self.columns) for name in columns or self.columns)
        kept = [i for i, at in enumerate(self.labels) if any(fits(r, at) for r in rows or [...])]
        text = tuple(tuple(self.text[i][self.columns.index(n)] for n in names) for i in kept)
        return replace(self, labels=tuple(self.labels[i] for i in kept), columns=names, text=text)

    def _table(self) -> Table:
        index = pd.MultiIndex.from_tuples(self.labels, names=self.keys)
        shown = table(pd.DataFrame(self.text, index, list(self.columns)), note=self.source)
        return replace(shown, rows=self.labels)

    def __repr__(self) -> str:
        return repr(self._table())

    def _repr_html_(self) -> str:
        return self._table()._repr_html_()


def load_printed(name: str | Path, keys: int = 1) -> Printed:
    """Read the table "paper/table" from jhlib/data/paper/table.csv, or any file given as a Path.

    The file starts with `#` lines. The first names the source, and is shown with the table; any
    others are for the reader of the file. Then come the headings and the rows. The first `keys`
    columns label a row. All the others hold numbers exactly as printed ("0.50", ".1172", "9.07e-5",
    "37.4%"), since their digits set the tolerance, or nothing where the paper has none::

        # Grünewald and Trautmann (1996), Table 1: values of a call.
        K,T,λ = 1,λ = 10
        90,1/12,11.09,11.22

    The result has `.rows` and `.columns` to loop over, `.values`, `.source`, and
    `.select(rows, columns)` for a part of it.

    >>> printed = load_printed("nalholm/table2", keys=2)
    >>> printed.columns, printed.rows[0]
    (('mean', 'deviation'), (0, 'one-sided'))
    """
    path: Any = name
    if not isinstance(path, Path):
        papers = [folder for folder in DATA.iterdir() if folder.is_dir()]
        known = {f"{p.name}/{f.name.removesuffix('.csv')}": f for p in papers for f in p.iterdir()}
        path = known[choice("name", name, sorted(known))]
    lines = [line for line in path.read_text(encoding="utf-8").splitlines() if line.strip()]
    body = csv.reader((line for line in lines if line[0] != "#"), skipinitialspace=True)
    records = [tuple(entry.strip() for entry in record) for record in body]
    if len(records) < 2 or lines[0][0] != "#":
        raise ValueError(f"{name} needs a first line '# its source', then headings and rows")
    head, *rows = records
    keys = count("keys", keys, 1, len(head) - 1)
    for row in rows:
        if len(row) != len(head):
            raise ValueError(f"{name} has {len(head)} headings, but the row {row} has {len(row)}")
        try:
            [Digits.read(text) for text in row[keys:] if text]
        except ValueError as error:
            raise ValueError(f"{name}, row {row[:keys]}: {error}. Is keys={keys} right?") from None
    labels, text = tuple(row[:keys] for row in rows), tuple(row[keys:] for row in rows)
    if len(set(labels)) < len(labels) or len(set(head)) < len(head):
        raise ValueError(f"{name} repeats a heading or a row's labels. Is keys={keys} right?")
    return Printed(str(name), lines[0].lstrip("# "), head[:keys], labels, head[keys:], text)
