"""The hedge with the least variance under the pricing measure, from the stock and any options."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from jhlib.backtesting.holding_tables import piecewise
from jhlib.backtesting.strategy import Believer, Options, State, list_or_rule
from jhlib.checks import Array, Range
from jhlib.contracts import Holdings, Option
from jhlib.hedging.dynamic.exposures import Exposure, exposures
from jhlib.models.base import Model
from jhlib.numerics.least_squares import least_squares
from jhlib.pricing.portfolio import legs_of

MAX_HOLDING = 100.0  # options against each one sold
PRICE_ERROR = 1e-5  # of the spot plus the strike: a smaller exposure is not to be trusted


def risk_factor(state: State, options: list[Option], model: Model) -> Array:
    """A triangular matrix F for each path: holding x leaves a variance of |F (x, -1)|^2 a year.

    Its columns are the stock, the options and the claim. `model` weights the outcomes.
    """
    getattr(model, "jump_variance", None)  # raises if infinite, which finite nodes would hide
    sizes, changes, rates = model.jump_nodes()
    sizes, changes, rates = (nodes[rates > 0] for nodes in (sizes, changes, rates))
    claim, instruments = exposures(state, options, sizes, changes)
    pairs = zip(instruments, claim, strict=True)
    both = Exposure(*(np.append(several, one[..., None], axis=-1) for several, one in pairs))
    of_spot, shared, of_variance = (
        np.broadcast_to(term, state.spot.shape)[:, None]
        for term in model.diffusion_covariance(state.spot, state.time, state.variance)
    )
    # Two independent Brownian motions: the stock's, and the rest of the variance's.
    volatility = np.sqrt(of_spot)
    loading = np.divide(shared, volatility, out=np.zeros(shared.shape), where=volatility > 0)
    first = volatility * state.spot[:, None] * both.delta + loading * both.variance_delta
    second = np.sqrt(np.maximum(of_variance - loading**2, 0)) * both.variance_delta
    jumps = np.sqrt(rates)[:, None] * both.jump
    outcomes = np.concatenate([first[:, None], second[:, None], jumps], axis=1)
    return np.asarray(np.linalg.qr(outcomes, mode="r"))


def _regress(state: State, options: list[Option], factor: Array, ridge: float) -> Array:
    """The holdings, a row for each instrument.

    The exact optimum buys millions of an option that is nearly worthless or nearly a copy of
    others. A penalty in proportion to the risk that the stock leaves keeps holdings within
    MAX_HOLDING. Solving again, with the penalty on the change alone, removes its bias from
    options that are of real use.
    """
    gains, target = factor[..., :-1], factor[..., -1]
    if not options:
        return least_squares(gains, target, ridge=ridge).T
    limit = MAX_HOLDING * sum(abs(units) for _, units in legs_of(state.claim))
    unhedged = np.linalg.norm(target[:, 1:], axis=1)
    penalty = np.zeros((state.spot.size, len(options), 1 + len(options)))
    for i, option in enumerate(options):
        size = np.hypot(unhedged / limit, PRICE_ERROR * (state.spot + option.strike))
        penalty[:, i, 1 + i] = size / option.strike if option.digital else size
        if option.american:  # one that is due for exercise is not there to be held
            gains[state.pricer.exercise(option, state.time, state.spot), :, 1 + i] = 0
    gains, held = np.hstack([gains, penalty]), np.zeros((state.spot.size, 1 + len(options)))
    for _ in range(2):
        anchor = (penalty @ held[..., None])[..., 0]
        held = least_squares(gains, np.hstack([target, anchor]), ridge=ridge)
    return held.T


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
        return _regress(state, options, risk_factor(state, options, state.market.model), self.ridge)
