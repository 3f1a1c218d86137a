"""A paper's numbers beside ours, each with a verdict that it must keep."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from string import ascii_lowercase
from typing import Any

import numpy as np
import pandas as pd

from jhlib.checks import Array, choice, instance, number, numbers
from jhlib.notebook.digits import Digits
from jhlib.notebook.printed import Printed, fits
from jhlib.notebook.prose_checks import departed
from jhlib.notebook.tables import Cell, Table

MATCHES, DIFFERS, UNKNOWN = "matches", "differs", "differs, cause unknown"
FITTED = "fitted"
MOVED = "moved"  # only in a reader's run: anywhere else such a number raises


@dataclass(frozen=True)
class Differs:
    """Numbers that differ from the print for one `cause` (None if it is unknown).

    `pins` maps cells to our values, from which we may then stray by `within`: a number, a share
    such as "0.5%", or None for the comparison's standard errors. A key that names several cells
    takes a list of values, in the order of the table. See `compare`.

    >>> Differs({(90, "λ = 1"): 22.316}, "last digit; rounded down, we guess", within=1e-4).within
    0.0001
    """

    pins: Mapping[Any, Any]
    cause: str | None = None
    within: float | str | None = None


@dataclass(frozen=True)
class Within:
    """A tolerance on top of rounding and noise, with its `reason`, for some `cells` (or all).

    `within` is a number or a share of the printed value such as "2%". See `compare`.

    >>> Within("2%", "the inputs are printed to four decimals", [(..., "objective")]).within
    '2%'
    """

    within: float | str
    reason: str
    cells: Sequence[Any] = (...,)


@dataclass(frozen=True)
class Fitted:
    """Numbers that we tuned an input to reach, so that their agreement is no evidence.

    `reason` says what was tuned. The `cells` (or all) must still agree. See `compare`.

    >>> Fitted("the paper gives no strike, so we chose the one with this price", ["put"]).cells
    ['put']
    """

    reason: str
    cells: Sequence[Any] = (...,)


@dataclass(frozen=True)
class Verdict:
    """One number. `tolerance` is about `pinned` if it differs, and about the print if not."""

    row: tuple[str, ...]
    column: str
    printed: str
    ours: float
    error: float
    verdict: str
    reason: str
    tolerance: float
    pinned: float | None = None

    def ours_as_text(self) -> str:
        digits = Digits.read(self.printed)
        if not self.error:
            return digits.like(self.ours)
        extra = 0 if self.error >= 4 * digits.rounding else 1
        return f"{digits.like(self.ours, extra)} ({digits.like(self.error, extra)})"


def counted(size: int, verdict: str) -> str:
    """Such as "1 differs" or "3 are fitted"."""
    verbs = {FITTED: ("is fitted", "are fitted"), MOVED: ("has moved", "have moved")}
    return f"{size} {verbs.get(verdict, ('differs', 'differ'))[size != 1]}"


@dataclass(frozen=True, repr=False)
class Comparison:
    """What `compare` found: the table's `name` and `source`, and a verdict for each number."""

    name: str
    source: str
    keys: tuple[str, ...]
    verdicts: tuple[Verdict, ...]
    across: str | None = None

    @property
    def counts(self) -> dict[str, int]:
        """How many numbers have each verdict. "fitted" is listed only if some number is."""
        return {MATCHES: 0, DIFFERS: 0, UNKNOWN: 0, **Counter(v.verdict for v in self.verdicts)}

    def _notes(self) -> tuple[dict[str, str], list[str]]:
        total, marks, notes = len(self.verdicts), dict[str, str](), []
        groups = Counter((v.verdict, v.reason) for v in self.verdicts)
        matched = self.counts[MATCHES]
        for (verdict, reason), size in sorted(groups.items(), key=lambda g: g[0][0] != MATCHES):
            if verdict != MATCHES:
                marks[reason] = ascii_lowercase[len(marks) % 26] * (len(marks) // 26 + 1)
                notes.append(f"({marks[reason]}) {counted(size, verdict)}: {reason}.")
            elif size == matched:
                notes.append(f"{size} of {total} match{'es' * (size == 1)}, within {reason}.")
            else:
                notes.append(f"{size} {'is' if size == 1 else 'are'} within {reason}.")
        if not matched:
            notes.insert(0, f"None of {total} matches.")
        elif sum(verdict == MATCHES for verdict, _ in groups) > 1:
            notes.insert(0, f"{matched} of {total} match.")
        return marks, notes

    def _table(self) -> Table:
        marks, notes = self._notes()
        several = len({v.column for v in self.verdicts}) > 1
        down = [i for i, key in enumerate(self.keys) if key != self.across]
        grid: dict[tuple[str, ...], dict[tuple[str, ...], Cell]] = {}
        for v in self.verdicts:
            line = grid.setdefault(tuple(v.row[i] for i in down), {})
            printed = v.printed.replace("-", "−")
            mark = "" if v.verdict == MATCHES else marks[v.reason]
            if several or self.across:
                spread = [v.row[self.keys.index(self.across)]] if self.across else []
                spread = [at if at[:1].isalpha() else f"{self.across} = {at}" for at in spread]
                line[(*spread, *[v.column] * several)] = Cell(v.ours_as_text(), printed, mark)
            else:
                line["printed",], line["ours",] = Cell(printed), Cell(v.ours_as_text())
                line["verdict",] = Cell(v.verdict, mark=mark, words=True)
        # The fullest row goes first, so that blanks do not disturb the order of the columns.
        fullest = sorted(grid.values(), key=len, reverse=True)
        columns = list(dict.fromkeys(column for line in fullest for column in line))
        cells = [[line.get(column, Cell("")) for column in columns] for line in grid.values()]
        legend = ["Each cell has the printed number, then ours."] * bool(several or self.across)
        legend += ["Brackets hold standard errors."] * any(v.error for v in self.verdicts)
        notes[0] = " ".join([*legend, notes[0]])
        return Table([self.keys[i] for i in down], list(grid), columns, cells, self.source, notes)

    def __repr__(self) -> str:
        return repr(self._table())

    def _repr_mimebundle_(self, **_: Any) -> tuple[dict[str, str], dict[str, Any]]:
        """The verdicts go in the output's metadata, so an executed notebook is its own record."""
        return {"text/html": self._table()._repr_html_()}, {"jhlib_comparison": asdict(self)}


def _grid(name: str, given: Any, printed: Printed) -> Array:
    """`given` in the shape of the printed table."""
    shape = len(printed.labels), len(printed.columns)
    if isinstance(given, pd.Series):
        given = given.to_frame(printed.columns[0])
    if isinstance(given, Mapping | pd.DataFrame):
        frame = pd.DataFrame(given)
        columns = [_position(name, frame.columns, (column,)) for column in printed.columns]
        if not frame.index.equals(pd.RangeIndex(len(frame))):
            frame = frame.iloc[[_position(name, frame.index, row) for row in printed.labels]]
        given = frame.iloc[:, columns]
    grid = np.asarray(given, dtype=float)
    if grid.ndim == 1 and 1 in shape and grid.size == max(shape):
        grid = grid.reshape(shape)
    if grid.shape != shape:
        raise ValueError(f"{name} must have the shape {shape} of {printed.name}, got {grid.shape}")
    return grid


def _position(name: str, index: pd.Index, labels: tuple[str, ...]) -> int:
    found = [i for i, key in enumerate(index) if fits(key, labels)]
    if len(found) != 1:
        raise ValueError(f"{name} must have one entry for {labels}, got {list(index)}")
    return found[0]


def _named(pattern: Any, cells: Sequence[tuple[str, ...]]) -> list[tuple[str, ...]]:
    found = [cell for cell in cells if fits(pattern, cell)]
    if not found:
        raise ValueError(f"no printed number is at {pattern!r}; cells are named like {cells[0]}")
    return found


def _allowance(within: float | str, around: float) -> float:
    if isinstance(within, str) and within.endswith("%"):
        return number("within", Digits.read(within).value, above=0) * abs(around)
    return number("within", within, above=0)


def _pins(
    differs: Sequence[Differs], cells: Sequence[tuple[str, ...]]
) -> dict[tuple[str, ...], tuple[Differs, float]]:
    pins: dict[tuple[str, ...], tuple[Differs, float]] = {}
    for group in differs:
        instance("each of differs", group, Differs, "a Differs(pins, cause, within)")
        for pattern, values in group.pins.items():
            named, pinned = _named(pattern, cells), np.ravel(numbers("a pin", values))
            if len(named) != len(pinned) or any(cell in pins for cell in named):
                raise ValueError(f"each of {named} needs exactly one pin, got {values}")
            pins |= {cell: (group, float(at)) for cell, at in zip(named, pinned, strict=True)}
    return pins


def compare(
    printed: Printed,
    ours: Any,
    *,
    errors: Any = None,
    standard_errors: float = 4,
    differs: Sequence[Differs] = (),
    tolerances: Sequence[Within] = (),
    fitted: Sequence[Fitted] = (),
    across: str | None = None,
) -> Comparison:
    """Set our numbers beside a paper's, and raise AssertionError if one leaves its verdict.

    `ours` is an array with the rows and columns of `printed`, or a DataFrame or a dict of columns,
    which are aligned by label (by position if the rows are merely numbered).

    A number **matches** if it is within the rounding of the printed digits, plus `standard_errors`
    times its entry in `errors`, plus any of `tolerances`. `errors` is laid out like `ours`, with 0
    for an exact number. Give the standard error of the difference: if the paper simulated too,
    combine its noise with ours.

    Any other number must be listed in `differs`, and then **differs** or, with no cause,
    **differs, cause unknown**. It must stay by its pin, and must not match. A number that
    agrees only because we tuned to it is listed in `fitted`, and is **fitted**, not a match.

    Inside `with checks():`, a reader's run prints one line instead of raising, and the table marks
    the numbers that have **moved**.

    A cell is named by its row's labels and then its column, as in `(90, "1/12", "λ = 1")`.
    A label may be given as a number, `...` stands for any one label, and labels left off the end
    stand for all: `"put"` is a whole row and `(..., "delta")` a whole column.

    A table with one column of numbers is shown as printed, ours and verdict. A wider one has ours
    under the print in each cell. `across` names a label column to spread sideways, which folds a
    long table. Make the result the last line of a cell; it has `.verdicts` and `.counts`.

    >>> import pathlib, tempfile
    >>> from jhlib.notebook import load_printed
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "calls.csv")
    ...     _ = file.write_text("# An example.\\nstrike,price\\n90,16.70\\n100,10.54\\n")
    ...     printed = load_printed(file)
    >>> import jhlib as jh
    >>> ours = jh.price(jh.Call(printed.rows, 1), jh.Market(jh.BlackScholes(0.2)))
    >>> compare(printed, ours, differs=[Differs({100: 10.4506}, "digits swapped", within=1e-4)])
    An example.
    strike  printed    ours      verdict
    90        16.70  16.699      matches
    100       10.54  10.451  differs [a]
    1 of 2 matches, within the rounding of the print.
    (a) 1 differs: digits swapped. Ours is pinned to within 0.0001.
    """
    instance("printed", printed, Printed, "a table from load_printed")
    if across is not None:
        choice("across", across, printed.keys)
    width = number("standard_errors", standard_errors, above=0)
    noise = f"{width:g} standard errors"
    values = _grid("ours", ours, printed)
    spreads = np.zeros_like(values) if errors is None else _grid("errors", errors, printed)
    places = {
        (*row, column): (i, j)
        for i, row in enumerate(printed.labels)
        for j, column in enumerate(printed.columns)
        if printed.text[i][j]
    }
    cells = list(places)
    pins = _pins(differs, cells)
    extras = {cell: t for t in tolerances for name in t.cells for cell in _named(name, cells)}
    for each in fitted:
        instance("each of fitted", each, Fitted, "a Fitted(reason, cells)")
    tuned = {cell: f for f in fitted for name in f.cells for cell in _named(name, cells)}

    verdicts, failures = [], list[str]()
    for cell, (i, j) in places.items():
        digits = Digits.read(printed.text[i][j])
        value = number(f"ours at {cell}", values[i, j])
        error = number(f"errors at {cell}", spreads[i, j], 0)
        tolerance = digits.rounding + width * error
        reason = f"{noise} and rounding" if error else "the rounding of the print"
        if extra := extras.get(cell):
            tolerance += _allowance(extra.within, digits.value)
            reason += f", plus {extra.within}: {extra.reason.rstrip('.')}"
        close = abs(value - digits.value) <= tolerance
        found = f"{cell}: printed {digits.text}, ours {value:.7g}"
        verdict, pinned, earlier = MATCHES, None, len(failures)
        if cell in pins:
            group, pinned = pins[cell]
            if close:
                failures.append(f"{found}, is listed as differing but matches ({tolerance:.2g})")
            if group.within is None and not error:
                raise ValueError(f"{cell} has no standard error, so its Differs needs within=")
            tolerance = width * error if group.within is None else _allowance(group.within, pinned)
            if abs(value - pinned) > tolerance:
                failures.append(f"{found}, is more than {tolerance:.2g} from its pin {pinned:g}")
            verdict = DIFFERS if group.cause else UNKNOWN
            cause = (group.cause or "cause unknown").rstrip(".")
            reason = f"{cause}. Ours is pinned to within {group.within or noise}"
        elif not close:
            failures.append(f"{found}, differs by more than {tolerance:.2g}")
        elif cell in tuned:
            verdict, reason = FITTED, tuned[cell].reason.rstrip(".")
        if len(failures) > earlier:
            verdict, reason = MOVED, "your run is not the one that the text describes"
        verdicts.append(
            Verdict(
                cell[:-1], cell[-1], digits.text, value, error, verdict, reason, tolerance, pinned
            )
        )
    if failures:
        moved = [v for v in verdicts if v.verdict == MOVED]
        first, others = moved[0], len(moved) - 1
        ours, theirs = first.ours_as_text(), first.printed.replace("-", "−")
        departed(
            "\n  ".join([f"{printed.name} left its verdicts:", *failures]),
            f"The paper prints {theirs}; your run gives {ours}"
            + f", and {others} more {'has' if others == 1 else 'have'} moved" * bool(others)
            + ".",
        )
    return Comparison(printed.name, printed.source, printed.keys, tuple(verdicts), across)
