"""The figure of a fit: its smile at each expiry against the bids and asks."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from jhlib.calibration.result import Fit
from jhlib.checks import instance

MAX_PANELS = 9


def plot_smile(fit: Fit, *others: Fit) -> Any:
    """Draw implied volatility against strike for one or more fits, and return the figure.

    Bars run from the first fit's bids to its asks. There is a panel for each expiry, or for nine
    spread over them. A run of bars on one side of a line is the model's fault, not noise.

    >>> import jhlib as jh
    >>> market = jh.Market(jh.Merton(0.2, 1, -0.1, 0.1))
    >>> quotes = jh.Quotes.from_market(market, jh.Put([80, 90, 100], [[0.25], [1]]))
    >>> figure = plot_smile(jh.calibrate(quotes, quotes.market(jh.BlackScholes(0.2))))
    >>> [panel.get_title() for panel in figure.axes]
    ['91 days', '365 days']
    """
    for each in (fit, *others):
        instance("a fit", each, Fit, "the result of jh.calibrate")
    smiles = [each.smile.dropna(subset="quoted").sort_values("strike") for each in (fit, *others)]
    expiries = np.unique(smiles[0].expiry)
    if not expiries.size:
        raise ValueError("no quote in this fit has an implied volatility, so there is no smile")
    shown = np.linspace(0, expiries.size - 1, MAX_PANELS).round().astype(int)
    expiries = np.unique(expiries[shown])
    across = min(expiries.size, 2 if expiries.size == 4 else 3)
    down = -(-expiries.size // across)
    figure = plt.figure(figsize=(7.2, 1 + 2.1 * down), layout="constrained")
    for place, expiry in enumerate(expiries, 1):
        panel = figure.add_subplot(down, across, place, title=f"{365 * expiry:.0f} days")
        parts = [smile[smile.expiry == expiry] for smile in smiles]
        quotes = parts[0]
        if smiles[0].bid.notna().any():
            panel.vlines(quotes.strike, quotes.bid, quotes.ask, color="0.6", label="Bid to ask")
        panel.plot(quotes.strike, quotes.quoted, ".", color="0.3", markersize=2.5, label="Quote")
        for n, (each, part) in enumerate(zip((fit, *others), parts, strict=True)):
            look = f"C{n % 10}" + ("-", "--", "-.", ":")[n % 4]
            name = type(each.market.model).__name__
            panel.plot(part.strike, part.model, look, linewidth=1.3, label=name)
    figure.legend(*panel.get_legend_handles_labels(), loc="outside upper center", ncols=5)
    figure.supxlabel("Strike (in the quotes' currency)", size=10)
    figure.supylabel("Implied volatility (%)", size=10)
    return figure
