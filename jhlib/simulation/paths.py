"""Whole paths, stored."""

from dataclasses import dataclass

import numpy as np

from jhlib.checks import Array, Values, changed, count, number, numbers, store
from jhlib.contracts import MAX_EXPIRY, SAME_TIME
from jhlib.market import Market, World, check_market
from jhlib.simulation.blocks import MAX_PATHS, MAX_STEPS, Block, check_memory, map_blocks
from jhlib.simulation.walk import Walk, check_work


@dataclass(frozen=True)
class Paths:
    """`spot` has a row for each path and a column for each of `times`; so has any `variance`.

    Times are in years, and increase from 0. A spot of 0 is a default, and stays there. Lists and
    data frames will do for arrays, and one path may be given flat.

    >>> import jhlib as jh
    >>> paths = jh.simulate(jh.Market(jh.BlackScholes(0.2)), steps=4, paths=10)
    >>> isinstance(paths, Paths), paths.spot.shape, paths.times.tolist()
    (True, (10, 5), [0.0, 0.25, 0.5, 0.75, 1.0])
    """

    times: Array
    spot: Array
    variance: Array | None = None

    def __post_init__(self) -> None:
        store(self, times=check_times(self.times), spot=self._table("spot", self.spot))
        if self.variance is not None:
            variance = self._table("variance", self.variance)
            if variance.shape != self.spot.shape:
                raise ValueError(
                    f"the paths' variance needs the shape of their spot, {self.spot.shape}, "
                    f"got {variance.shape}"
                )
            store(self, variance=variance)
        defaulted = np.flatnonzero(self.spot.min(axis=1) == 0)
        if (recovers := np.diff(1 * (self.spot[defaulted] > 0)) > 0).any():
            path, column = np.argwhere(recovers)[0]
            raise ValueError(
                f"path {defaulted[path]} is at 0 at time {self.times[column]:g} and then recovers, "
                "but a spot of 0 is a default; fill in a missing price, or leave its time out"
            )

    def _table(self, name: str, given: Values) -> Array:
        """Checked without a copy, as stored paths may fill most of the memory."""
        table = np.atleast_2d(given)
        if table.dtype != float or not table.size or not 0 <= table.min() <= table.max() < np.inf:
            table = numbers(f"the paths' {name}", table, 0)
        if table.ndim != 2 or table.shape[1] != np.size(self.times):
            raise ValueError(
                f"the paths need a column for each of their {np.size(self.times)} times, "
                f"got a {name} of shape {np.shape(given)}"
            )
        return table


def check_times(times: Values) -> Array:
    """The times of a history, as an array."""
    times = np.atleast_1d(numbers("times, in years,", times, 0))
    if times.ndim != 1 or times.size < 2 or times[0] > SAME_TIME:
        raise ValueError(f"times must be a list of two or more that starts at 0, got {times}")
    if (wrong := np.flatnonzero(np.diff(times) <= 0)).size:
        before, after = times[wrong[0] : wrong[0] + 2]
        raise ValueError(f"times must increase, got {after:g} after {before:g}")
    return np.array(times)


def simulate(
    market: Market,
    world: World | None = None,
    horizon: float = 1.0,
    steps: int = 252,
    paths: int = 10_000,
    seed: int = 1,
    *,
    threads: int | None = None,
) -> Paths:
    """Paths from the market's spot, under `world` or, if that is None, under the market's Q.

    - `market` gives the one spot to start from, and the rate and the dividend.
    - `world` gives the model and the drift of the paths.
    - `horizon` is in years, and is cut into `steps` equal steps.
    - `paths` is how many to draw, from the whole number `seed`, on `threads` threads (by default
      one for each processor, up to 8). The number of threads does not change them.

    The result has `times`, of shape (steps + 1,), and `spot`, of shape (paths, steps + 1), as is
    any `variance`. With a constant volatility each step is exact, however long. A back-test with
    the same seed, number of paths and dates sees these same paths.

    >>> import jhlib as jh
    >>> jh.simulate(jh.Market(jh.Merton(0.2, 1, -0.1, 0.1)), steps=12, paths=5).spot.shape
    (5, 13)
    """
    check_market(market, world, one_spot=True)
    horizon = number("horizon", horizon, high=MAX_EXPIRY, above=0)
    steps, paths = count("steps", steps, 1, MAX_STEPS), count("paths", paths, 1, MAX_PATHS)
    factors = 1 if (world or market).model.variance is None else 2
    size, advice = 8 * factors * paths * (steps + 1), "jh.backtest does not store its paths"
    check_memory(f"{paths:,} paths of {steps:,} steps", size, advice)
    times = np.linspace(0, horizon, steps + 1)
    check_work((world or market).model, times, paths)
    stored = np.empty((factors, steps + 1, paths))

    def fill(block: Block) -> None:
        walk = Walk(market, world, block)
        for date, time in enumerate(times.tolist()):
            for table, values in zip(stored, walk.advance(time)[1:], strict=False):
                table[date, block.rows] = values

    list(map_blocks(fill, paths, horizon, seed, threads))
    # A value that is not finite stays so, which spares a check of the dates in between.
    ends = Paths(times[[0, -1]], *stored[:, [0, -1]].mT)
    return changed(ends, times=times, **dict(zip(("spot", "variance"), stored.mT, strict=False)))
