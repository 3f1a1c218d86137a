"""The density of a return from a model's exponent, with its digits intact far into the tails.

A Fourier integral is good to 1e-13, and a crash can be far less likely than that. So a return in
the tail is read from the law tilted by exp(ax), under which it is common, and the tilt is undone.
"""

import numpy as np

from jhlib.checks import Array, Values
from jhlib.models.base import Model
from jhlib.pricing.fourier import invert

SHARED = 8.0  # one tilt serves the returns that lose less than this, in logs, against their own
MAX_TILTS = 24
NOISE = 1e-11  # a tilted density below this is rounding
BLUR = 2.0**12  # ends a transform that never dies, and blurs the density by the unit over this
_RUNGS = 2.0 ** np.arange(-3, 11, 1 / 16)


def _tilts(model: Model, time: float, unit: float) -> tuple[Array, Array]:
    """A ladder of real powers whose moments exist, and their logarithms."""
    powers, logs = [], []
    for ladder in (-np.append(0, _RUNGS) / unit, np.append(0, _RUNGS) / unit):
        level = np.real(model.log_moment(ladder, time))
        # Past the last moment a formula may go on giving numbers, but they are no longer convex.
        convex = np.diff(np.diff(level) / np.abs(np.diff(ladder)), prepend=-np.inf) >= 0
        end = 1 + np.logical_and.accumulate(convex & (np.abs(level[1:]) < 1e6)).sum()
        powers.append(ladder[:end])
        logs.append(level[:end])
    return np.append(powers[0][:0:-1], powers[1]), np.append(logs[0][:0:-1], logs[1])


def _tilted_density(model: Model, x: Array, time: float, unit: float, power: float) -> Array:
    level = model.log_moment(power, time)

    def exponent(z: Array) -> Values:
        return model.log_moment(power + (z - 0.5) / unit, time) - level - (z.imag / BLUR) ** 4

    return invert(exponent, lambda z: np.ones((1, *z.shape)), -x / unit)[0] * np.exp(x / unit / 2)


def log_density(model: Model, x: Array, time: float, unit: float) -> tuple[Array, Array]:
    """The log density of log(S / E[S]) at x after `time`, and where it is only an upper bound.

    `unit` is a typical size of x.
    """
    with np.errstate(all="ignore"):
        powers, logs = _tilts(model, time, unit)
        own = np.searchsorted(np.diff(logs) / np.diff(powers), x)  # the saddle points
        found = logs[own] - powers[own] * x
        least, pending, doubtful = found.copy(), np.ones(x.size, bool), np.ones(x.size, bool)
        for _ in range(MAX_TILTS):
            rung = own[np.where(pending, np.abs(x), np.inf).argmin()]
            undone = logs[rung] - powers[rung] * x
            served = pending & (undone < least + SHARED)
            density = _tilted_density(model, x[served], time, unit, powers[rung])
            found[served] = undone[served] + np.log(np.fmax(density, NOISE))
            doubtful[served], pending[served] = ~(density > NOISE), False
            if not pending.any():
                break
    return found - np.log(unit), doubtful
