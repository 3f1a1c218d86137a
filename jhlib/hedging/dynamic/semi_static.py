"""The hedge with the least squared error over a whole period (He et al., 2005, section 3.2)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from jhlib.backtesting.strategy import State
from jhlib.checks import Array, Values
from jhlib.contracts import SAME_TIME, Barrier, Option, check_lasting
from jhlib.hedging.dynamic.option_resets import OptionHedge, fit_options
from jhlib.hedging.dynamic.period_outcomes import Outcomes, outcomes
from jhlib.numerics.least_squares import triangular


@dataclass(frozen=True)
class SemiStatic(OptionHedge):
    """Hold what best matches the claim's gain until the next reset (He et al., 2005).

    It minimises the mean square of the period's P&L in the hedger's world. A period is `every`
    trading dates long, or ends on the last date that all the options reach, held or sold.
    `options`, `cutoff` and `nodes` are as for `JumpRisk`; the period's return stands for a jump.

    The law of that return is exact for a jump diffusion with constant volatility. A local
    volatility is held at its present value, a stochastic variance is sampled, a barrier is taken
    to be crossed in mid-period, and nothing is expected to be exercised within the period.

    >>> import jhlib as jh
    >>> market = jh.Market(jh.Merton(0.2, 0.1, -0.92, 0.425))
    >>> hedge = SemiStatic([jh.Call(strike, 0.25) for strike in (80, 90, 100, 110, 120)])
    >>> world = market.equilibrium_world(2)
    >>> jh.holdings(hedge, jh.Straddle(100, 1), market, world, rebalances=4).options.round(2)
    array([0.63, 0.46, 0.39, 0.22, 0.13])
    """

    def solve(self, state: State) -> Array:
        getattr((state.world or state.market).model, "jump_variance", None)  # raises if infinite
        options = self.chosen(state)
        end = self._end(state, options)
        after = outcomes(state, end, self.nodes)
        gains, weights = _gains(state, options, end, after.spot, after.variance), after.weights
        if isinstance(state.claim, Barrier):
            gains, weights = _with_crossings(state, options, end, after, gains)
        risk = triangular(gains, weights)
        return fit_options(state, options, risk, self.cutoff * risk[:, 0, 0])

    def chosen(self, state: State) -> list[Option]:
        options = super().chosen(state)
        if state.date == 0:
            check_lasting(options, state.next_time, "the next trading date", "rebalances")
        return [option for option in options if option.expiry > state.next_time - SAME_TIME]

    def _end(self, state: State, options: list[Option]) -> float:
        dates = state.dates[: (state.date // self.every + 1) * self.every + 1]
        if state.next_expiry < state.next_time - SAME_TIME:
            raise ValueError(
                "a semi-static hedge of a portfolio needs a trading date at each expiry, got none "
                f"at {state.next_expiry:g}; add it to the dates"
            )
        expiry = min([state.next_expiry, *(option.expiry for option in options)])
        return float(dates[dates < expiry + SAME_TIME][-1])


def _gains(
    state: State,
    options: list[Option],
    end: float,
    spot: Array,
    variance: Values,
    touch: bool = False,
) -> Array:
    """Exposures to the outcomes: each instrument's gain beyond interest, in this date's money."""
    market, claim, contracts = state.market, state.claim, [*options, state.claim]
    discount = market.discount(end) / market.discount(state.time)
    stock = spot * math.exp(-market.growth(state.time, end)) - state.spot
    values = [state.pricer.price(contract, end, spot, variance) for contract in contracts]
    if isinstance(claim, Barrier) and claim.exercisable and (touch or claim.monitoring):
        values[-1] = np.maximum(values[-1], claim.option.payoff(spot))  # exercised before it dies
    gains = (discount * v - state.price(c) for c, v in zip(contracts, values, strict=True))
    return np.stack([stock, *gains])


def _with_crossings(
    state: State, options: list[Option], end: float, after: Outcomes, gains: Array
) -> tuple[Array, Array]:
    """Add the outcomes in which the barrier ends the claim, and the hedge, before `end`."""
    claim, length = state.claim, end - state.time
    assert isinstance(claim, Barrier)
    middle, looks = state.time + length / 2, claim.monitoring_dates
    if looks is not None:
        looks = looks[(looks > state.time + SAME_TIME) & (looks < end - SAME_TIME)]
        if not looks.size:
            return gains, after.weights
        middle = float(looks[looks.size // 2])
    spread = np.maximum(after.volatility**2 * length, 1e-20)
    landed = np.maximum(after.spot, 1e-300)
    weights, calm = after.weights, _without_jumps(state, after, length)
    beyond = claim.breached(after.spot, middle)
    closed = _gains(state, options, middle, after.spot, after.variance)
    rows, touches = [np.where(beyond, closed, gains)], []
    for level in filter(math.isfinite, claim.levels(middle)):
        # The chance that a Brownian bridge touches the level, which is 1 if it ends beyond.
        distances = np.log(level / state.spot) * np.log(level / landed)
        touched = calm * np.exp(-2 * np.maximum(distances, 0) / spread)
        weights, calm = weights - touched, calm - touched
        at_level = np.full((1, state.spot.size), level)
        rows.append(_gains(state, options, middle, at_level, state.variance, touch=True))
        touches.append(touched.sum(axis=0))
    return np.hstack(rows), np.vstack([np.maximum(weights, 0), *touches])


def _without_jumps(state: State, after: Outcomes, length: float) -> Array:
    """The part of each outcome's weight that comes from paths with no jump."""
    model = (state.world or state.market).model
    sizes, _, rates = model.jump_nodes()
    growth = state.market.growth(state.time, state.time + length, state.world)
    growth -= rates @ (sizes - 1) * length
    width = np.maximum(after.volatility * math.sqrt(length), 1e-10)
    scores = (np.log(np.maximum(after.spot, 1e-300) / state.spot) - growth) / width + width / 2
    below = ndtr((scores[1:] + scores[:-1]) / 2)
    chances = math.exp(-model.intensity * length) * np.diff(below, axis=0, prepend=0, append=1)
    return np.minimum(chances, after.weights)
