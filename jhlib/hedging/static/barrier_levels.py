"""The states in which a barrier is likely to be crossed, as smooth functions of time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.polynomial import Polynomial

from jhlib.checks import Array, Values, count, instance, number
from jhlib.contracts import Barrier, check_claim
from jhlib.simulation.passage import Passages, check_passages

MIN_CROSSINGS = 100
BIN_SIZE, MAX_BINS = 25, 60
QUANTILES = (0.25, 0.75, 0.05, 0.95)  # the variance levels that follow the mean

Curve = Callable[[float], float]


def one_barrier(barrier: Barrier) -> tuple[int, Curve]:
    """+1 for an upper barrier or -1 for a lower one, and its level as a function of time."""
    instance("barrier", barrier, Barrier, "a contract such as jh.KnockOut(jh.Call(110, 1), up=130)")
    check_claim(barrier)
    if barrier.up is not None and barrier.down is not None:
        raise ValueError(f"a static hedge serves one barrier, up or down, got {barrier!r}")
    upper = barrier.up is not None
    return 1 if upper else -1, lambda time: barrier.levels(time)[upper]


def _cubic(time: Array, values: Array, statistic: Callable[[Array], Values]) -> Curve:
    """A cubic in time through the statistic on bins of equal counts; flat beyond the data."""
    bins = np.array_split(np.argsort(time, kind="stable"), min(time.size // BIN_SIZE, MAX_BINS))
    centres = np.array([time[rows].mean() for rows in bins])
    heights = [statistic(values[rows]) for rows in bins]
    degree = min(np.unique(time).size, np.unique(centres.round(9)).size, 4) - 1
    fit = Polynomial.fit(centres, heights, degree, domain=[0, time.max()])
    return lambda t: max(float(fit(np.clip(t, centres[0], centres[-1]))), 0.0)


@dataclass(frozen=True)
class BarrierLevels:
    """Call it with a time to get the spots and the variances (or None) to match then."""

    barrier: Barrier
    overshoots: tuple[Curve, ...]  # distances beyond the barrier, as fractions of it
    variances: tuple[Curve, ...] | None

    def __call__(self, time: float) -> tuple[Array, Array | None]:
        side, level = one_barrier(self.barrier)
        time = number("time", time, 0)
        spots = level(time) * np.maximum([1 + side * curve(time) for curve in self.overshoots], 0)
        if self.variances is None:
            return spots, None
        return spots, np.array([curve(time) for curve in self.variances])


def _enough(passages: Passages, chosen: Array, kind: str) -> Passages:
    if chosen.sum() < MIN_CROSSINGS:
        raise ValueError(
            f"only {chosen.sum()} of {chosen.size:,} paths {kind}, and fitting levels needs "
            f"{MIN_CROSSINGS}; simulate more paths, or ask for no levels of that kind"
        )
    return replace(passages, spot_on={}, variance_on={})[chosen]  # other dates are slow to copy


def barrier_levels(
    barrier: Barrier, passages: Passages, variances: int = 1, overshoots: int = 0
) -> BarrierLevels:
    """The states that Nalholm (2005, section 3.1) matches, from simulated first passages.

    There are `variances` states on the barrier: at the mean variance of the paths that diffused
    across, then at its quartiles, then at its 5% and 95% points. There are `overshoots` states
    beyond it, at the mean variance of the paths that ended there: one is their mean price, and
    more are evenly spaced quantiles. Simulate the passages under P. With a continuous barrier
    and small jumps, states beyond it tend to make the hedge worse: compare on `BarrierScenarios`.

    >>> import jhlib as jh
    >>> market = jh.Market(jh.Bates(0.04, 2, 0.04, 0.5, -0.6))
    >>> barrier = jh.KnockOut(jh.Call(100, 1), up=120)
    >>> levels = barrier_levels(barrier, jh.first_passages(barrier, market, paths=5000), 3)
    >>> spots, (mean, lower_quartile, upper_quartile) = levels(0.5)
    >>> spots, bool(lower_quartile < mean < upper_quartile)
    (array([120., 120., 120.]), True)
    """
    side, level = one_barrier(barrier)
    check_passages(passages, barrier)
    stochastic = passages.variance is not None
    name = "variances" if stochastic else "variances, with no stochastic variance,"
    variances = count(name, variances, 0, len(QUANTILES) + 1 if stochastic else 1)
    overshoots = count("overshoots", overshoots, 0 if variances else 1, 50)
    if (passages.time[passages.crossed] == 0).any():
        raise ValueError(f"the barrier at {level(0):g} was already breached when the paths began")
    distances: list[Curve] = [lambda time: 0.0] * variances
    curves: list[Curve] = []
    if variances and stochastic:
        met = _enough(passages, passages.crossed & ~passages.by_jump, "diffused across the barrier")
        assert met.variance is not None
        statistics: list[Values] = [np.mean, *(partial(np.quantile, q=q) for q in QUANTILES)]
        curves = [_cubic(met.time, met.variance, each) for each in statistics[:variances]]
    if overshoots:
        beyond = passages.crossed if barrier.monitoring else passages.by_jump
        over = _enough(passages, beyond, "ended beyond the barrier")
        ratio = over.spot / np.array([level(time) for time in over.time])
        shares = (np.arange(overshoots) + 0.5) / overshoots
        statistics = [partial(np.quantile, q=q) for q in shares] if overshoots > 1 else [np.mean]
        distances += [_cubic(over.time, side * (ratio - 1), each) for each in statistics]
        if over.variance is not None:
            curves += [_cubic(over.time, over.variance, np.mean)] * overshoots
    return BarrierLevels(barrier, tuple(distances), tuple(curves) if stochastic else None)
