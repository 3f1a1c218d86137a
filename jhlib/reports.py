"""How results show in a notebook. Text from a file stays text, to MathJax as well."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable
from html import escape
from typing import Any, ClassVar

from jhlib.resources import DATA

# A page carries the sheet once for each table, so its comments and indents are left out.
_SHEET = re.sub(r"(?s)/\*.*?\*/|\n\s*", "", (DATA / "tables.css").read_text("utf-8"))


def framed(above: str, table: str, below: str = "") -> str:
    """A table with the book's look, between two pieces of HTML."""
    return (
        f'<div class="jh-table tex2jax_ignore mathjax_ignore"><style>{_SHEET}</style>{above}'
        f'<div tabindex="0">{table}</div>{below}</div>'
    )


def paragraphs(lines: Iterable[str]) -> str:
    return "".join(f"<p>{escape(line)}</p>" for line in lines)


class Report(ABC):
    """Shows as lines above a table."""

    _max_rows: ClassVar[int | None] = None

    @abstractmethod
    def _report(self) -> tuple[list[str], Any]:
        """The lines, and the DataFrame."""

    def __repr__(self) -> str:
        lines, frame = self._report()
        table = frame.to_string(max_rows=self._max_rows, float_format="{:.6g}".format)
        return "\n".join([*lines, table])

    def _repr_html_(self) -> str:
        lines, frame = self._report()
        table = frame.to_html(
            escape=True, border=0, max_rows=self._max_rows, na_rep="", float_format="{:.4g}".format
        )
        return framed(paragraphs(lines), table)
