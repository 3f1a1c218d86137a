"""The delta-neutral hedge that a jump disturbs least (He et al., 2005, section 3.1)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from jhlib.backtesting.holding_tables import piecewise
from jhlib.backtesting.strategy import State
from jhlib.checks import Array, Flag, choice, instance, number, store
from jhlib.contracts import Option
from jhlib.hedging.dynamic.exposures import exposures
from jhlib.hedging.dynamic.option_resets import OptionHedge, fit_options
from jhlib.models.base import Model
from jhlib.models.jumps import JumpLaw
from jhlib.numerics.least_squares import triangular

CONSTRAINTS = ("gamma", "vega", "mean", "priced mean")


@dataclass(frozen=True)
class JumpProblem:
    """The choice of option holdings psi, with a first axis over the paths.

    With `claim_delta - deltas . psi` shares, the weighted mean square of the change in a jump is
    `constant - 2 cross . psi + psi . gram . psi`, in dollars squared.
    """

    contracts: Sequence[Option]
    gram: Array
    cross: Array
    constant: Array
    deltas: Array
    claim_delta: Array


@dataclass(frozen=True, kw_only=True)
class JumpRisk(OptionHedge):
    """Stay delta neutral, and hold the options that make a jump matter least (He et al., 2005).

    It minimises the mean square of the hedged position's change in a jump, with jump sizes
    weighted by `weight`: any jump law, by default that of the hedger's world. Where that world
    has no jumps it is the delta hedge.

    - `options` is a list or a rule such as `ListedOptions`. They are chosen afresh on every
      `every`-th date, when one expires, and on any path where one has been exercised.
    - `top_up` restores delta neutrality with the stock on the dates in between.
    - `neutral` lists what else must be zero: "gamma", "vega" (in a stochastic variance), the
      change in a jump of a given size such as 0.5, its "mean" under the weight, or its
      "priced mean" under the market's jumps. Too many are met as nearly as they can be.
    - `cutoff` leaves out any mix of options that moves less than this fraction of what a share
      does in a jump. It keeps duplicate, worthless or nearly dependent options harmless.
    - `nodes` is the number of jump sizes in the integral.

    >>> import jhlib as jh
    >>> market = jh.Market(jh.Merton(0.2, 0.1, -0.92, 0.425))
    >>> hedge = JumpRisk([jh.Call(strike, 0.25) for strike in (80, 90, 100, 110, 120)])
    >>> held = jh.holdings(hedge, jh.Straddle(100, 1), market, market.equilibrium_world(2))
    >>> round(held.stock, 2), held.options.round(2)
    (-0.98, array([ 1.31, -1.04,  2.09, -1.1 ,  0.68]))
    """

    weight: Annotated[JumpLaw | None, "a law such as jh.LognormalJumps(0, 0.3)"] = None
    neutral: Sequence[str | float] = ()
    top_up: Flag = True

    def __post_init__(self) -> None:
        super().__post_init__()
        instance("neutral", self.neutral, list | tuple, "a list such as ['gamma', 0.5]")
        checked = (
            choice("an entry of neutral, if not a jump size,", entry, CONSTRAINTS)
            if isinstance(entry, str)
            else number("a jump size in neutral", entry, 0, 100)
            for entry in self.neutral
        )
        store(self, neutral=tuple(checked))

    def solve(self, state: State) -> Array:
        options, (sizes, changes, weights) = self.chosen(state), self._jumps(state)
        rows = [self._row(entry, state, options) for entry in self.neutral]
        floor = self.cutoff * state.spot * (math.sqrt(weights @ (sizes - 1) ** 2) or 0.1)
        risk = _factor(state, options, sizes, changes, weights)
        return fit_options(state, options, risk, floor, np.stack(rows, axis=1).T if rows else None)

    def shares_between(self, state: State) -> Array:
        if not self.top_up:
            return super().shares_between(state)
        positions = zip(state.held.contracts, state.held.options, strict=True)
        return state.greeks().delta - sum(n * state.greeks(c).delta for c, n in positions)

    def problem(self, state: State) -> JumpProblem:
        """The quadratic form on each path, for a strategy that adds terms of its own.

        It is interpolated, so add a penalty or a ridge before solving. `neutral` plays no part.
        """
        state = self.view(state)
        options = self.chosen(state)
        size = len(options) + 1

        def entries(grid: State) -> Array:
            risk = _factor(grid, self.chosen(grid), *self._jumps(grid))
            products = risk[:, 1:, 1:].mT @ risk[:, 1:, 1:]
            return np.vstack([risk[:, 0, 1:].T, products.reshape(-1, size * size).T])

        rows = piecewise(state, self.options, entries, (self._terms, "problem")).T
        deltas, form = rows[:, :size], rows[:, size:].reshape(-1, size, size)
        gram, cross, constant = form[:, :-1, :-1], form[:, -1, :-1], form[:, -1, -1]
        return JumpProblem(options, gram, cross, constant, deltas[:, :-1], deltas[:, -1])

    def _jumps(self, state: State, model: Model | None = None) -> tuple[Array, Array, Array]:
        """Jump sizes, the changes in variance that come with them, and weights, or a model's."""
        if model is None and self.weight is not None:
            if math.isinf(self.weight.mean_square_return):
                raise ValueError(f"the weight needs a finite E[J^2], got {self.weight}")
            sizes, weights = self.weight.nodes(self.nodes)
            return sizes, np.zeros(sizes.size), weights
        if model is None:
            model = (state.world or state.market).model
            getattr(
                model, "jump_variance", None
            )  # raises if infinite, which finite nodes would hide
        sizes, changes, rates = model.jump_nodes(self.nodes)
        return sizes, changes, rates / (model.intensity or 1)

    def _row(self, entry: str | float, state: State, options: list[Option]) -> Array:
        """What must cancel, in dollars: instruments by paths."""
        if entry == "gamma":  # the gap in a move of 10%, were the gamma constant
            gammas = [0 * state.spot, *(state.greeks(c).gamma for c in [*options, state.claim])]
            return np.asarray(np.array(gammas) * state.spot**2 / 200)
        if entry == "vega":
            if state.market.model.variance is None:
                raise ValueError(
                    f"neutral='vega' needs a market with a stochastic variance, such as jh.Bates, "
                    f"got {state.market.model!r}"
                )
            return 0.04 * exposures(state, options, np.zeros(0), np.zeros(0))[:, 1]
        sizes, changes, weights = np.array([entry]), np.zeros(1), np.ones(1)
        if isinstance(entry, str):
            sizes, changes, weights = self._jumps(
                state, None if entry == "mean" else state.market.model
            )
        return weights @ _gaps(state, options, sizes, changes)[:, 2:]


def _gaps(state: State, options: list[Option], sizes: Array, changes: Array) -> Array:
    """The `exposures`, with each jump's change less what the instrument's delta explains."""
    moves = exposures(state, options, sizes, changes)
    for rows in moves[::-1]:  # the stock last, since the others need it
        rows[2:] -= rows[0] * moves[0, 2:]
    return moves


def _factor(
    state: State, options: list[Option], sizes: Array, changes: Array, weights: Array
) -> Array:
    """Its first row is the deltas, since the stock is exposed to nothing else."""
    return triangular(_gaps(state, options, sizes, changes), np.append([1, 0], weights))
