"""One look for every figure, and one for each strategy."""

from importlib.resources import as_file
from typing import Any

import matplotlib.style
from IPython import get_ipython
from matplotlib_inline.backend_inline import set_matplotlib_formats

from jhlib.checks import choice
from jhlib.resources import DATA

# Colours from the colour-blind safe palettes of Okabe and Ito and of Paul Tol. No palette keeps
# fifteen apart, so strategies of a similar hue differ in their dashes.
BLUE, VERMILLION, GREEN, PINK = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY, BLACK, GREY = "#E69F00", "#56B4E9", "#000000", "#888888"
LONG_DASH, DASH_DOT_DOT = (0, (7, 2)), (0, (5, 1.5, 1, 1.5, 1, 1.5))
LOOKS = {
    "no hedge": (GREY, ":"),
    "delta": (VERMILLION, "-"),
    "diffusion delta": (ORANGE, ":"),
    "total delta": ("#882255", "-."),
    "equilibrium delta": (PINK, LONG_DASH),
    "local risk": (BLUE, "-"),
    "local variance": (SKY, "--"),
    "mean-variance": ("#332288", "-."),
    "minimum variance": (GREEN, "--"),
    "jump risk": ("#AA4499", DASH_DOT_DOT),
    "semi-static": ("#999933", LONG_DASH),
    "static": ("#117733", "-."),
    "variance optimal": (BLACK, "-"),
    "scenario fit": ("#44AA99", ":"),
    "your own": ("#EE3377", "--"),
    "P": (BLUE, "-"),
    "Q": (VERMILLION, "--"),
    "reference": (GREY, "--"),
}


def use_style() -> None:
    """Give all later figures the book's look. Call it once, in a notebook's first cell.

    Figures are 7.2 by 3.6 inches, the width of a page: change the height, not the width.
    Their layout is constrained, so do not call `tight_layout`.

    >>> import matplotlib as mpl
    >>> with mpl.rc_context():
    ...     use_style()
    ...     mpl.rcParams["figure.figsize"]
    [7.2, 3.6]
    """
    with as_file(DATA / "figures.mplstyle") as path:
        matplotlib.style.use(path)
    if get_ipython() is not None:
        set_matplotlib_formats("retina")


def style(name: str, **changes: Any) -> dict[str, Any]:
    """The colour and line style of a strategy: `ax.plot(x, y, label="LRM", **style("local risk"))`.

    - Deltas: "delta" (the model's own), "diffusion delta" and "total delta" (Black-Scholes at the
      diffusion and at the total volatility), "equilibrium delta" (Bates').
    - Other hedges: "no hedge", "local risk", "local variance", "mean-variance",
      "minimum variance", "jump risk", "semi-static", "static", "variance optimal",
      "scenario fit", "your own".
    - The measures "P" and "Q", and "reference" for a benchmark or a guide line.

    `changes` add or replace keywords, as for two variants of one strategy. For bars and dots
    take `style(name)["color"]`.

    >>> style("delta", linestyle=":")
    {'color': '#D55E00', 'linestyle': ':'}
    """
    colour, dashes = LOOKS[choice("name", name, LOOKS)]
    return {"color": colour, "linestyle": dashes, **changes}
