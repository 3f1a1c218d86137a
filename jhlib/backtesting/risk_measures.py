"""Statistics of a simulated P&L, each with its standard error."""

import math
from collections.abc import Sequence

import numpy as np

from jhlib import lazy_pandas as pd
from jhlib.checks import Array, DataFrame, numbers

QUANTILES = (0.01, 0.05, 0.5, 0.95, 0.99)
SHORTFALLS = (0.95, 0.99)


def _error(influence: Array) -> float:
    """The standard error of a statistic that, to first order, is the mean of `influence`."""
    return float(influence.std(ddof=1)) / math.sqrt(influence.size)


def _moments(pnl: Array) -> dict[str, tuple[float, float]]:
    mean, std, rms = pnl.mean(), pnl.std(), math.sqrt(np.mean(pnl**2))
    z = (pnl - mean) / std if std else np.zeros(pnl.size)
    square = z * z
    skew, kurtosis = np.mean(square * z), np.mean(square * square)
    return {
        "mean": (mean, _error(pnl)),
        "standard deviation": (pnl.std(ddof=1), std * _error(square) / 2),
        "root mean square": (rms, _error(pnl**2) / (2 * rms) if rms else 0.0),
        "skewness": (skew, _error(z * (square - 3) - 1.5 * skew * square)),
        "excess kurtosis": (
            kurtosis - 3 if std else 0.0,
            _error(square * (square - 2 * kurtosis) - 4 * skew * z),
        ),
    }


def summary(
    pnl: Array, quantiles: Sequence[float] = QUANTILES, shortfalls: Sequence[float] = SHORTFALLS
) -> DataFrame:
    """A table of statistics of independent draws, with columns "value" and "standard error".

    - `pnl` is a flat array or list of two or more outcomes, in money, with a profit positive.
    - `quantiles` are the fractions, from 0 to 1, at which to read the P&L.
    - `shortfalls` are the levels, from 0 to below 1, of the expected shortfalls.

    The 99% expected shortfall is the mean loss on the worst 1% of paths, so a loss is positive.
    Errors are large-sample ones: for a tail that holds few paths they are rough. A constant
    P&L is given no skewness and no excess kurtosis.

    >>> print(summary(np.arange(-50, 50)).loc["95% expected shortfall", "value"].round(6))
    48.0
    """
    pnl = numbers("pnl", pnl)
    if np.ndim(pnl) != 1 or pnl.size < 2:
        raise ValueError(f"pnl must be a flat array of 2 or more, got shape {np.shape(pnl)}")
    rows, ordered = _moments(pnl), np.sort(pnl)
    for level in np.atleast_1d(numbers("quantiles", quantiles, 0, 1)):
        # The share of draws below a quantile is binomial; go two of its deviations each way.
        reach = 2 * math.sqrt(level * (1 - level) / pnl.size)
        low, value, high = np.quantile(
            ordered, np.clip([level - reach, level, level + reach], 0, 1)
        )
        rows[f"{100 * level:g}% quantile"] = value, (high - low) / 4
    for level in np.atleast_1d(numbers("shortfalls", shortfalls, 0, 0.999999)):
        edge = ordered[min(int((1 - level) * pnl.size), pnl.size - 1)]
        beyond = np.maximum(edge - ordered, 0) / (1 - level)
        rows[f"{100 * level:g}% expected shortfall"] = beyond.mean() - edge, _error(beyond)
    return pd.DataFrame.from_dict(rows, orient="index", columns=["value", "standard error"])
