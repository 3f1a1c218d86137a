"""Merton's Poisson series. Without jumps its one term is the Black-Scholes formula."""

import math

from jhlib.checks import Array, affordable
from jhlib.models.base import Model
from jhlib.models.lognormal_mixture import mixture

MAX_WORK = 5_000_000_000  # terms, over all the prices of one call


def series(model: Model, x: Array, expiry: Array, side: int, rows: int) -> Array:
    """The rows that `european` needs, by conditioning on the number of jumps."""
    terms = model.lognormal_terms()
    if terms is None:
        raise ValueError(
            "method='series' needs a constant sigma and lognormal or fixed jumps, "
            f"got {model!r}; leave method= out to get one that applies"
        )
    jumps = expiry.item(expiry.argmax()) * (model.intensity + max(model.compensator, 0))
    terms_each = 1 + min(25 * math.sqrt(jumps), 25) + 20 * math.sqrt(jumps)
    affordable(x.size * terms_each, MAX_WORK, "terms of a series", "ask for fewer prices at once")
    return mixture(x, expiry, side, rows, terms)
