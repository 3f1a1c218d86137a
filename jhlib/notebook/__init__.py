"""What the chapters show and check with: figure style, sliders, tables and printed numbers."""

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
