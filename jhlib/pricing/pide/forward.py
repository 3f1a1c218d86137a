"""The forward equation: today's prices of European options at every strike and expiry.

Read with the strike as the price and expiry as the time left, it is the backward equation of a
put struck at today's spot, with rate and dividend swapped and each jump J turned into 1/J.
"""

from dataclasses import dataclass

import numpy as np

from jhlib.checks import Values, number, numbers, plain
from jhlib.contracts import MAX_EXPIRY, Put
from jhlib.market import Market, check_market
from jhlib.models.jumps import JumpLaw
from jhlib.pricing.pide.backward import solve_equation
from jhlib.pricing.pide.equation import Equation, pricing_equation
from jhlib.pricing.pide.grid import ACCURACY
from jhlib.pricing.pide.surface import Surface


class _Mirrored:
    """The law of 1/J when outcomes are weighted by J, as far as a grid needs it."""

    def __init__(self, law: JumpLaw) -> None:
        self.law, self.smooth_width = law, law.smooth_width
        survival = 1 - float(law.below(0.0)[0])
        self.mean_return = survival / (1 + law.mean_return) - 1

    def below(self, size: Values) -> tuple[Values, Values]:
        chance, mean = self.law.below(1 / np.maximum(size, 1e-100))
        total = 1 + self.law.mean_return
        return 1 - mean / total, (1 - chance) / total


def _mirror(equation: Equation, horizon: float) -> Equation:
    """The forward equation as a backward one, whose time is `horizon` less the expiry."""
    sigma = equation.sigma
    jumps: Values = tuple(
        (intensity * (1 + law.mean_return), _Mirrored(law))
        for intensity, law in equation.jumps
        if law.mean_return > -1
    )
    ruin = sum(intensity * float(law.below(0.0)[0]) for intensity, law in equation.jumps)
    return Equation(
        (lambda strike, time: sigma(strike, horizon - time)) if callable(sigma) else sigma,
        jumps,
        lambda time: equation.growth(horizon - time) - equation.interest(horizon - time),
        lambda time: equation.growth(horizon - time) - ruin * time,
        shortest_change=equation.shortest_change,
    )


@dataclass(frozen=True)
class ForwardPrices:
    """Today's European prices. Strikes and expiries broadcast. `solve_forward` makes one."""

    market: Market
    horizon: float
    _surface: Surface

    def call(self, strike: Values, expiry: Values) -> Values:
        expiry = numbers("expiry", expiry, 0, self.horizon)
        return self._surface.price(self.horizon - expiry, numbers("strike", strike, above=0))

    def put(self, strike: Values, expiry: Values) -> Values:
        call, expiry = self.call(strike, expiry), np.asarray(expiry)
        parity = (strike - np.asarray(self.market.forward(expiry))) * self.market.discount(expiry)
        return plain(np.maximum(call + parity, 0))


def solve_forward(market: Market, horizon: float, *, accuracy: float = ACCURACY) -> ForwardPrices:
    """European prices at all strikes and all expiries up to `horizon` (He et al., 2005, eq. 2.13).

    The result has `.call` and `.put`, each of a strike and an expiry.

    >>> import jhlib as jh
    >>> prices = solve_forward(jh.Market(jh.Merton(lambda s, t: 25 / s, 0.1, -0.92, 0.425)), 1)
    >>> prices.call([90, 110], 0.5).round(2)
    array([16.24,  4.84])
    """
    check_market(market, one_spot=True)
    horizon = number("horizon", horizon, 0, MAX_EXPIRY)
    equation = _mirror(pricing_equation(market), horizon)
    surface = solve_equation(
        Put(market.spot, horizon), equation, accuracy, name="the European options"
    )
    return ForwardPrices(market, horizon, surface)
