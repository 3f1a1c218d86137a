"""Prices read as implied volatilities, for a fit that measures its errors in volatility points."""

import numpy as np

from jhlib.checks import Array
from jhlib.contracts import Call
from jhlib.market import Market
from jhlib.models.jump_diffusion import BlackScholes
from jhlib.pricing.implied import implied_vol
from jhlib.quotes.early_exercise import exercise_premiums
from jhlib.quotes.table import VANILLAS, Quotes

SMALLEST = 1e-9  # a time value, over the spot, that a model's price still resolves
LARGEST = 0.999


class VolatilityScale:
    """Turns prices of the quoted contracts into volatilities in percent, at a market's forwards.

    An American price first loses the premium for early exercise that its quote holds. `resolved`
    marks the quotes that determine a volatility: those in the money need a bid with time value.
    """

    def __init__(self, quotes: Quotes, market: Market, american: bool) -> None:
        table = quotes.table
        strike, expiry = table.strike.to_numpy(), table.expiry.to_numpy()
        forward, discount = market.forward(expiry), market.discount(expiry)
        side = np.where(table.kind == "call", 1, -1)
        intrinsic = discount * np.maximum(side * (forward - strike), 0)
        self.premium = exercise_premiums(table, market) if american else np.zeros(len(table))
        # By parity and symmetry, any time value is that of a call on a forward of one.
        self.base, self.unit = intrinsic + self.premium, discount * np.minimum(forward, strike)
        self.call = Call(np.exp(np.abs(np.log(strike / forward))).clip(max=1e6), expiry)
        quoted = (table.price.to_numpy() - self.base) / self.unit
        no_time_value = (intrinsic > 0) & (table.bid.to_numpy(float) <= self.base)
        self.resolved = (quoted > 10 * SMALLEST) & (quoted < LARGEST) & ~no_time_value
        self.resolved &= table.kind.isin(VANILLAS).to_numpy()
        self.floor = np.clip(quoted / 100, SMALLEST, LARGEST)

    def _invert(self, values: Array) -> Array:
        return implied_vol(values, self.call, Market(BlackScholes(0.0), 1.0, 0.0))

    def exact(self, prices: Array) -> Array:
        """The volatilities: zero for no time value, and NaN without a price or a resolved quote."""
        values = (prices - self.base) / self.unit
        vols = 100 * self._invert(np.nan_to_num(values).clip(SMALLEST, LARGEST)) * (values > 0)
        return np.where(self.resolved & ~np.isnan(values), vols, np.nan)

    def smooth(self, prices: Array) -> tuple[Array, Array]:
        """The volatilities, and their slopes in the prices.

        Below a hundredth of the quote they follow a straight line, which a search can climb.
        """
        values = (prices - self.base) / self.unit
        inside = values.clip(self.floor, LARGEST)
        vols, root = self._invert(inside), np.sqrt(self.call.expiry)
        d1 = vols * root / 2 - np.log(self.call.strike) / (vols * root)
        vega = root * np.exp(-(d1**2) / 2) / np.sqrt(2 * np.pi)
        return 100 * (vols + (values - inside) / vega), 100 / (vega * self.unit)
