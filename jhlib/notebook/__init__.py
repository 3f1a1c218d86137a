"""What the chapters show and check with: figure style, sliders, tables and printed numbers.

- `use_style()`, once in a notebook, and `style(name)` for the look of a strategy or a measure.
- `slider(draw, label, values)`: a widget in a kernel, pre-drawn frames in the built book.
- `plot_smile(fit)`: a calibration's implied volatilities against the bids and asks.
- `table(data, formats)`: a DataFrame or a dict, set neatly.
- `quoted(value, "4.88")`: raises unless the value rounds to the number in the prose.
- `stated(holds, "the put hedges better")`: the same for a claim in words.
- `compare(load_printed("paper/table"), ours)`: a paper's numbers beside ours, each with a verdict.
  `Differs` records a difference, `Fitted` a number that we tuned to, and `Within` a tolerance.
- `with checks():` around any of these: they fail the book's build, and only inform a reader.
"""

from jhlib.notebook.digits import quoted
from jhlib.notebook.figures import style, use_style
from jhlib.notebook.printed import load_printed
from jhlib.notebook.prose_checks import checks, stated
from jhlib.notebook.sliders import slider
from jhlib.notebook.smiles import plot_smile
from jhlib.notebook.tables import table
from jhlib.notebook.verdicts import Differs, Fitted, Within, compare

__all__ = [
    "Differs",
    "Fitted",
    "Within",
    "checks",
    "compare",
    "load_printed",
    "plot_smile",
    "quoted",
    "slider",
    "stated",
    "style",
    "table",
    "use_style",
]
