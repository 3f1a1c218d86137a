"""The hedge with the least variance under the pricing measure, from the stock and any options."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from jhlib.backtesting.holding_tables import piecewise
from jhlib.backtesting.strategy import Believer, Options, State, list_or_rule
from jhlib.checks import Array, Range
from jhlib.contracts import Holdings, Option
from jhlib.hedging.dynamic.exposures import available, exposures, with_shares
from jhlib.models.base import Model
from jhlib.numerics.least_squares import triangular
from jhlib.pricing.portfolio import legs_of

MAX_HOLDING = 100.0  # options against each one sold
PRICE_ERROR = 1e-5  # of the spot plus the strike: a smaller exposure is not to be trusted


def risk_factor(state: State, options: list[Option], model: Model, ridge: float = 0.0) -> Array:
    """The factor of the variance a year, when `model` weights the outcomes."""
    getattr(model, "jump_variance", None)  # raises if infinite, which finite nodes would hide
    sizes, changes, rates = model.jump_nodes()
    moves = exposures(state, options, sizes[rates > 0], changes[rates > 0])
    of_spot, shared, of_variance = model.diffusion_covariance(
        state.spot, state.time, state.variance
    )
    # Two independent Brownian motions: the stock's, and the rest of the variance's.
    volatility = np.sqrt(of_spot)
    loading = shared / np.where(volatility > 0, volatility, np.inf)
    moves[:, 0] = volatility * state.spot * moves[:, 0] + loading * moves[:, 1]
    moves[:, 1] *= np.sqrt(np.maximum(of_variance - loading**2, 0))
    weights = np.append([1, 1], rates[rates > 0])
    if ridge:  # for each holding, an outcome in which it alone moves
        own = np.eye(len(moves), len(moves) - 1)[..., None].repeat(state.spot.size, axis=2)
        moves, weights = np.hstack([moves, own]), np.append(weights, [ridge] * (len(moves) - 1))
    return triangular(moves, weights)


def _regress(state: State, options: list[Option], risk: Array) -> Array:
    """The options to hold on each path, against the risk that the stock leaves.

    The exact optimum buys millions of an option that is nearly worthless or nearly a copy of
    others. A penalty in proportion to that risk keeps holdings within MAX_HOLDING. Solving again,
    for what is still left, removes its bias from options that are of real use.
    """
    target, limit = risk[:, 1:, -1:], MAX_HOLDING * sum(abs(n) for _, n in legs_of(state.claim))
    unhedged = np.linalg.norm(target[..., 0], axis=1)
    units = 1.0 * available(state, options)  # in these, the penalty is a ridge of 1
    for i, option in enumerate(options):
        penalty = np.hypot(unhedged / limit, PRICE_ERROR * (state.spot + option.strike))
        units[:, i] *= (option.strike if option.digital else 1) / penalty
    gains = risk[:, 1:, 1:-1] * units[:, None]
    inverse = np.linalg.solve(gains.mT @ gains + np.eye(len(options)), gains.mT)
    held = inverse @ target
    held += inverse @ (target - gains @ held)
    return np.asarray(units * held[..., 0])


@dataclass(frozen=True)
class MinimumVariance(Believer):
    """Least variance under the pricing measure (Cont, Tankov and Voltchkova, Proposition 4).

    - `options` is a list of options with one strike and one expiry each, or a rule
      (time in years, array of spots) -> list. With none the hedge is shares alone.
    - `ridge` is one number, 0 or more. It adds that much to the variance a year, in money
      squared, for each squared share or option held.
    - `model` or `market` gives the hedger beliefs of their own, as for `Delta`. The world plays
      no part.

    Options that duplicate each other share their holding. Those that add nothing to the stock,
    or are due for exercise, are not held. Those that add almost nothing fade out, so that no
    holding passes 100 for each option sold (for a digital, 100 times its strike).

    Along paths the holdings are interpolated, which adds under 0.1% to the variance. The
    exception is where two strikes of a rule pass each other: the holdings swing too fast there
    for the tables, and a few per cent may be added.

    >>> import jhlib as jh
    >>> market = jh.Market(jh.Merton(0.1, 5, -0.05, 0.1), spot=1, rate=0)
    >>> held = jh.holdings(MinimumVariance([jh.Put(1, 1)]), jh.Put(1.2, 1), market)
    >>> round(held.stock, 5), held.options.round(5)
    (-0.33099, array([0.87194]))
    """

    options: Annotated[Options, list_or_rule] = ()
    ridge: Annotated[float, Range(0)] = 0.0

    def holdings(self, state: State) -> Holdings:
        state = replace(self.view(state), world=None)
        options = state.listed(self.options)
        rows = piecewise(state, self.options, self._solve, self._terms)
        return Holdings(rows[0], rows[1:], options)

    def _solve(self, state: State) -> Array:
        options = state.listed(self.options)
        risk = risk_factor(state, options, state.market.model, self.ridge)
        return with_shares(risk, _regress(state, options, risk))
