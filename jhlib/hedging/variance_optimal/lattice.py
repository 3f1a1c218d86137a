"""An even grid in log S, on which a real-world expectation over one step is a convolution."""

import math

import numpy as np
import scipy

from jhlib.checks import Array, Values
from jhlib.contracts import Claim
from jhlib.models.jump_diffusion import OneFactorModel
from jhlib.numerics.cubic_interpolation import lagrange

NODES_PER_STEP, NODES_PER_LIFE = 5, 40  # in one standard deviation of the diffusion
MAX_NODES = 200_000
ESCAPE = 1e-10  # the chance of leaving the grid
MAX_REACH = 30.0  # in log S
# A sum over nodes misses the integral of a kink by a multiple of x^2 - x + 1/6, where x is the
# kink's place in its cell, and that of a step by a multiple of x - 1/2.
KINK_PLACE, STEP_PLACE = (1 - 3**-0.5) / 2, 0.5
JUST_ABOVE_ZERO = 1e-30  # S to this power is 1, except after a default


def _reach(model: OneFactorModel, growth: float, life: float, side: int) -> float:
    """Chernoff's bound on how far log S goes on one side. Upward moves are weighted by S^2."""
    steepness = np.geomspace(0.01, 1e4, 200)
    powers = side * steepness + (2 if side > 0 else 0)
    with np.errstate(over="ignore", invalid="ignore"):
        exponent = np.maximum(model.log_moment(powers, life) + powers * growth, 0)
    return float(np.nanmin((exponent - math.log(ESCAPE)) / steepness, initial=MAX_REACH))


class Lattice:
    """Spots that cover a claim's life. The first is zero, for a stock that has defaulted.

    `growth` is the log of the stock's expected growth over that life.
    """

    def __init__(
        self, claim: Claim, model: OneFactorModel, spot: Values, growth: float, step: float
    ) -> None:
        self.model, self.strike, life = model, claim.strike, claim.expiry
        sigma, today = model.finest_volatility, np.log(spot / claim.strike)
        self.spacing = sigma * min(step**0.5 / NODES_PER_STEP, life**0.5 / NODES_PER_LIFE)
        low = np.min(today) - _reach(model, growth, life, -1)
        high = np.max(today) + _reach(model, growth, life, 1)
        if high - low > MAX_NODES * self.spacing:
            raise ValueError(
                f"sigma={sigma:g} is too small for steps of {step:g} years: the grid would need "
                f"more than the {MAX_NODES:,} nodes allowed. Use fewer dates or more diffusion"
            )
        digital = claim.option.digital
        first = math.floor(low / self.spacing) - (STEP_PLACE if digital else KINK_PLACE)
        size = scipy.fft.next_fast_len(math.ceil((high - low) / self.spacing), real=True)
        self.log_moneyness = self.spacing * (first + np.arange(size))
        self.spots = np.append(0, claim.strike * np.exp(self.log_moneyness))
        self.can_default = bool(model.log_moment(JUST_ABOVE_ZERO, life) < -1e-14)
        self._split = np.searchsorted(self.log_moneyness, 0)
        self._frequencies = 2j * np.pi * np.fft.rfftfreq(size, self.spacing)

    def _convolved(self, rows: Array, power: int, step: float, growth: float) -> Array:
        z = power + JUST_ABOVE_ZERO + self._frequencies
        transform = np.exp(self.model.log_moment(z, step) + z * growth)
        scale = np.exp(power * self.log_moneyness)
        return scale * np.fft.irfft(np.fft.rfft(rows / scale) * transform, scale.size)

    def expect(self, rows: Array, power: int, step: float, growth: float) -> Array:
        """Each row's mean a step later, from each spot. Rows grow no faster than S^power.

        An FFT's rounding error is relative to its largest entry, so the part above the strike
        is transformed apart, with that power divided out.
        """
        low, high = rows[:, 1:].copy(), rows[:, 1:].copy()
        low[:, self._split :], high[:, : self._split] = 0, 0
        mean = self._convolved(low, 0, step, growth) + self._convolved(high, power, step, growth)
        default = -math.expm1(self.model.log_moment(JUST_ABOVE_ZERO, step))
        return np.hstack([rows[:, :1], mean + default * rows[:, :1]])

    def read(self, rows: Array, spot: Array) -> Array:
        """Each row at any spots, by cubics. Beyond the grid it keeps its last value."""
        x = np.log(np.clip(spot, self.spots[2], self.spots[-2]) / self.strike)
        # On an even grid a division finds the cell, far sooner than a search.
        place = (x - self.log_moneyness[0]) / self.spacing
        node = np.clip(place.astype(int), 1, self.log_moneyness.size - 3)
        weights = lagrange(np.arange(-1.0, 3), place - node, 4)[1]
        total: Values = sum(w * rows.take(node + i, axis=-1) for i, w in enumerate(weights.T))
        return total
