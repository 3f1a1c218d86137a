"""What a column's name says, and the search for the row that holds the names."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

from jhlib.checks import choice, instance
from jhlib.resources import VOCABULARY

NAMES = VOCABULARY["chain"]
PRICES = ("bid", "ask", "price", "last")
LABEL = "label"  # the role of a bare "Calls" or "Put": prices, symbols or only a heading

_ROLES = {name: (role, rank) for role in NAMES for rank, name in enumerate(NAMES[role])}
_SIDE = r"(calls?|puts?|ce|pe|c|p)"
_SIDED = (rf"{_SIDE}(?: (.*))?", rf"{_SIDE}((?:bid|ask|price|mid|last).*)")
_TIME_OF_DAY = re.compile(r"\b(?:(?:at )?[012]?\d ?[0-5]\d(?: [ap]m)?|eod|px)\b")
_UNIT = re.compile(r"[(\[](?:in )?(day|week|month|year)s?[)\]]")


@dataclass(frozen=True)
class Column:
    """What a name says. Of two columns with one role, the lower rank is read."""

    role: str
    rank: int
    words: str
    side: str | None = None


def words(name: str) -> str:
    """A name in plain lower-case words, without its unit in brackets."""
    name = re.sub(r"\.\d$", "", name[:200])  # pandas makes a second Bid Bid.1
    name = re.sub(r"(?i)^[(\[]([^(\[]*)[)\]]$|\((calls?|puts?)\)", r" \1\2 ", name)
    name = re.sub(r"\(.*?\)|\[.*?\]|(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W\d_]+|\d+", name.lower()))


def _known(text: str) -> Column | None:
    for penalty, spelling in enumerate((text, _TIME_OF_DAY.sub("", text))):
        if found := _ROLES.get(spelling.replace(" ", "")):
            return Column(found[0], found[1] + 20 * penalty, text.replace(" ", ""))
    return None


def _sided(text: str) -> Column | None:
    last_first = re.sub(r"^(.+?)(?: (c|p|ce|pe)| ?(calls?|puts?))$", r"\2\3 \1", text)
    for match in (re.fullmatch(form, each) for each in (text, last_first) for form in _SIDED):
        if match and (found := _known(match[2]) if match[2] else Column(LABEL, 0, text)):
            return replace(found, side="call" if match[1][0] == "c" else "put")
    return None


def _nested(name: str) -> Column | None:
    """A JSON record's `parent.field`, where the parent says whose field it is."""
    path, _, field = name.rpartition(".")
    parent, found = words(path), _known(words(field))
    if not parent or not found or re.search(r"iv\b|vol|size|greek", parent):
        return None
    if "underlying" in parent or (parent.startswith("outer") and found.role in PRICES):
        found = _known(f"underlying {words(field)}")
    elif found.words in ("price", "value", "close", "last"):
        found = _known("last") if re.search("trade|day|quote", parent) else None
    elif found.role == "date" and parent != "outer" and "quote" not in parent:
        return None
    return found and replace(found, rank=found.rank + 50, words=words(name))


@lru_cache(maxsize=4096)
def read_name(name: str) -> Column | None:
    """The role of a column, whatever side, time of day or brackets its name carries."""
    found = _known(words(name)) or _sided(words(name)) or _nested(name)
    if found and found.role in ("expiry", "term") and (unit := _UNIT.search(name.lower())):
        return replace(found, role=unit[1] + "s", rank=0)
    return found


class HeaderSearch:
    """Tells whether a row is the header, and remembers the nearest miss for the error.

    `roles` gives the role of each name in a row, or None. `needs` describes what a header must
    have, each with the roles that would do. `columns` is the user's {role: name}, with keys among
    `allowed`. It replaces any other name with the same `meaning` as the role.
    """

    def __init__(
        self,
        roles: Callable[[list[str]], list[str | None]],
        needs: dict[str, set[str]],
        columns: Mapping[str, str] | None,
        allowed: list[str],
        meaning: Callable[[str], object],
    ) -> None:
        instance("columns", columns, Mapping | None, "a dict such as {'date': 'Day'}")
        self.roles, self.needs, self.meaning = roles, needs, meaning
        self.columns = {
            choice("a key of columns", role, allowed): str(name).strip()
            for role, name in (columns or {}).items()
        }
        self.nearest: tuple[int, list[str], list[str]] = (0, [], [])

    def renamed(self, cells: list[str]) -> list[str]:
        """The names with the user's put in, and without any that those replace."""
        given = {name.casefold(): role for role, name in self.columns.items()}
        taken = {self.meaning(role) for role in self.columns}
        return [
            given.get(cell.casefold(), "" if self.meaning(cell) in taken else cell)
            for cell in cells
        ]

    def __call__(self, cells: list[str]) -> bool:
        roles = self.roles(self.renamed(cells))
        present = {cell.casefold() for cell in cells}
        absent = [name for name in self.columns.values() if name.casefold() not in present]
        missing = [f"the column {name!r} that columns= names" for name in absent]
        missing += [what for what, any_of in self.needs.items() if not any_of & set(roles)]
        if (known := len(set(roles) - {None})) > self.nearest[0]:
            self.nearest = known, cells, missing
        return not missing

    def failure(self, start: str) -> str:
        """What was found and what is missing, given how the text starts."""
        _, cells, missing = self.nearest
        if not missing:
            begins = f"; it begins {start.strip()[:120]!r}" if start.strip() else ""
            return f"no header row that names {' and '.join(self.needs)}{begins}"
        roles = self.roles(self.renamed(cells))
        found = {role: cell[:40] for cell, role in zip(cells, roles, strict=True) if role}
        others = [cell[:40] for cell, role in zip(cells, roles, strict=True) if cell and not role]
        wanted = [min(self.needs[what]) for what in missing if what in self.needs]
        example = dict.fromkeys(wanted + ["bid"] * ("ask" in wanted), "its name")
        return (
            f"no header row with all that is needed. The nearest has {found}, and lacks "
            f"{' and '.join(missing)}. Its other columns are {others[:30]}"
            + (f"; say which to use, as in columns={example}" if example else "")
        )
