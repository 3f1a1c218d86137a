"""The dates of a back-test. They never depend on the strategy, so all share their paths."""

import math
from dataclasses import dataclass, replace

import numpy as np

from jhlib.checks import Array, Values, count, number, numbers
from jhlib.contracts import SAME_TIME, Barrier, Claim
from jhlib.pricing.later_prices import Pricer
from jhlib.pricing.pide import ACCURACY
from jhlib.pricing.portfolio import Sold, legs_of
from jhlib.simulation.blocks import MAX_STEPS

LATE_EXERCISE = 0.005  # what it may cost a holder, as a fraction of the option's price


def longest_wait(contract: Claim, pricer: Pricer, time: float, spot: Array) -> float:
    """How long a holder who buys at these spots may go without being asked to exercise.

    Waiting costs the interest or dividends that exercise would have earned meanwhile. Over a whole
    life those make the premium for early exercise, so its mean rate and its slope give the cost.
    """
    if not contract.exercisable:
        return math.inf
    option, life = replace(contract.option, american=False), contract.expiry - time
    european = replace(contract, contract=option) if isinstance(contract, Barrier) else option
    waiting = ~pricer.exercise(contract, time, spot)
    values, if_kept = (
        np.array([pricer.price(one, t, spot, None) @ waiting for t in (time, time + life / 10)])
        for one in (contract, european)
    )
    early, later = (values - if_kept - ACCURACY * np.sum(contract.strike * waiting)).clip(0)
    cost = max(1.5 * early, 22 * (early - later)) / life  # the factors come from simulations
    return float(LATE_EXERCISE * values[0] / cost) if early else math.inf


def _nearest(times: Array, wanted: Array) -> Array:
    return np.searchsorted(times, wanted - SAME_TIME).clip(max=times.size - 1)


@dataclass(frozen=True)
class Schedule:
    """`times` at which paths are looked at, and among them the trading `dates` and the end."""

    times: Array
    dates: Array
    trades: Array  # for each time, whether the strategy trades
    monitored: Array  # for each time, whether a barrier is looked at

    @classmethod
    def of(
        cls,
        claim: Sold,
        rebalances: Values,
        steps: int | None,
        horizon: float | None,
        stored: Array | None = None,
    ) -> "Schedule":
        """The schedule for these arguments of `backtest`; `stored` are the times of given paths."""
        end = claim.expiry
        if horizon is not None:
            end = number("horizon", horizon, high=end, above=0)
        expiries = np.array([leg.expiry for leg, _ in legs_of(claim)])
        expiries = expiries[expiries < end - SAME_TIME]
        if np.ndim(rebalances) == 0:
            dates = np.linspace(0, end, count("rebalances", rebalances, 1, MAX_STEPS) + 1)
            dates = np.union1d(dates, expiries)  # the hedge of a leg goes when the leg does
        else:
            dates = np.append(numbers("rebalances", rebalances, 0, end), end)
            if dates[0] != 0 or (np.diff(dates) <= SAME_TIME).any() or dates.size > MAX_STEPS + 1:
                raise ValueError(
                    f"rebalances must be a count, or up to {MAX_STEPS:,} increasing times from 0 "
                    f"to before the end at {end:g}, got {rebalances!r}"
                )
        checks = claim.monitoring_dates if isinstance(claim, Barrier) else None
        checks = np.zeros(0) if checks is None else checks[checks < end + SAME_TIME]
        steps = count("steps", 1 if steps is None else steps, 1, MAX_STEPS)
        times = np.sort(np.concatenate([dates, checks, expiries, np.linspace(0, end, steps + 1)]))
        times = times[np.diff(times, prepend=-1) > min(SAME_TIME, end / 2)]
        times[-1] = end
        if stored is not None:
            missing = np.abs(stored[_nearest(stored, times)] - times) > SAME_TIME
            if missing.any():
                raise ValueError(
                    f"the history given has no price at time {times[missing][0]:g}. It needs one "
                    "on each trading date, monitoring date and expiry, to the end of the run"
                )
            times = stored[stored < end + SAME_TIME]
        trades, monitored = np.zeros((2, times.size), bool)
        trades[_nearest(times, dates[:-1])] = True
        monitored[_nearest(times, checks)] = True
        if isinstance(claim, Barrier) and claim.monitoring is None:
            # A simulation watches between the times itself; a history shows only these.
            monitored[: 1 if stored is None else None] = True
        return cls(times, np.append(times[trades], end), trades, monitored)

    def halved_to(self, wait: float) -> "Schedule":
        """With the times added at which a back-test asks a holder who will wait no longer."""
        pieces = 2 ** np.ceil(np.log2(np.maximum(np.diff(self.times) / wait, 1))).astype(int)
        places = np.append(0, pieces.cumsum())
        every = np.arange(places[-1] + 1)
        flags = (np.isin(every, places[chosen]) for chosen in (self.trades, self.monitored))
        return Schedule(np.interp(every, places, self.times), self.dates, *flags)
