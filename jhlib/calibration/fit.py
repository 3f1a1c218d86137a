"""`calibrate`: fit a model to quotes by bounded, weighted least squares."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jhlib.calibration.parameters import free_parameters
from jhlib.calibration.quote_prices import QuotePrices
from jhlib.calibration.result import Fit, per_quote
from jhlib.calibration.search import Problem, search
from jhlib.checks import Array, Values, choice, count, instance
from jhlib.market import Market, check_market
from jhlib.models.jump_diffusion import OneFactorModel
from jhlib.models.spline_volatility import SplineVolatility
from jhlib.quotes.table import Quotes


def _weights(weights: Values, quotes: Quotes) -> Array:
    half = ((quotes.table.ask - quotes.table.bid) / 2).to_numpy(float)
    has_spreads = not np.isnan(half).any() and (half > 0).any()
    if weights is None:
        weights = "spread" if has_spreads else "equal"
    if not isinstance(weights, str):
        return per_quote("weights", weights, len(quotes))
    if choice("weights", weights, ("equal", "spread")) == "equal":
        return np.ones(len(quotes))
    if not has_spreads:
        raise ValueError(
            f"weights='spread' needs a bid and an ask on every quote, and {(~(half > 0)).sum()} "
            f"of {half.size} have no spread; pass weights='equal' or one number for each quote"
        )
    return np.maximum(half, half[half > 0].min()) ** -2  # a bid equal to its ask is not certain


def _with_spline(market: Market, knots: Any) -> Market:
    model: Any = market.model
    instance("with knots=, the model", model, OneFactorModel, "a jump diffusion like jh.Merton")
    if not (isinstance(knots, Sequence) and len(knots) == 2):
        raise ValueError(f"knots must be (spots, times), as in ([80, 120], [0, 1]), got {knots!r}")
    if callable(model.sigma):
        raise ValueError(f"with knots= the first stage needs a constant sigma, got {model.sigma!r}")
    sigma = SplineVolatility(knots[0], knots[1], model.sigma)
    return replace(market, model=replace(model, sigma=sigma))


def calibrate(
    quotes: Quotes,
    start: Market,
    american: bool | None = None,
    *,
    weights: Values = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    fixed: str | Iterable[str] = (),
    knots: tuple[Values, Values] | None = None,
    max_steps: int = 500,
) -> Fit:
    """Fit the model of the market `start` to the quotes (He et al., 2005, section 2).

    It minimises half the sum of weights * (model price - quoted price)^2 over the parameters of
    `Merton`, `Kou`, `BlackScholes`, `JumpToZero` or, for European quotes, `Bates`.

    - `american` applies to the calls and puts. By default it is True unless the quotes say not.
    - `weights` is "spread" (one over the half-spread squared: the default if all quotes have
      one), "equal", or a number for each quote.
    - `bounds` replaces some of the wide defaults, as in `{"jump_std": (0.3, 0.55)}`.
    - `fixed` names parameters that keep their starting values.
    - `knots=(spots, times)` adds a second stage, in which sigma is a `SplineVolatility` that is
      fitted along with the jumps. Its European prices come from the forward equation.

    The `Fit` has `.market`, `.converged`, `.residuals`, `.table`, `.parameters`, `.on_bounds`
    and `.alternatives()`.

    >>> import jhlib as jh
    >>> truth = jh.Market(jh.Merton(0.2, 0.1, -0.92, 0.425))
    >>> quotes = jh.Quotes.from_market(truth, jh.Put([60, 80, 100], [[0.5], [1]], american=True))
    >>> fit = calibrate(quotes, quotes.market(jh.Merton(0.3, 0.3, -0.3, 0.3)))
    >>> fit.converged, fit.parameters.value.round(3).tolist()
    (True, [0.2, 0.1, -0.92, 0.425])
    """
    instance("quotes", quotes, Quotes, "the result of jh.read_quotes or jh.Quotes.from_market")
    check_market(start, one_spot=True)
    instance("american", american, bool | np.bool_ | None, "True or False")
    if not math.isclose(start.spot, quotes.spot, rel_tol=1e-6):
        raise ValueError(
            f"the starting market's spot must be the quotes', {quotes.spot:.10g}, got "
            f"{start.spot:.10g}; build it with jh.Market(model, quotes.spot, rate, dividend)"
        )
    early = bool(quotes.american is not False if american is None else american)
    target, weights = quotes.table.price.to_numpy(), _weights(weights, quotes)
    max_steps = count("max_steps", max_steps, 1, 100_000)
    fixed = list(fixed) if isinstance(fixed, Iterable) and not isinstance(fixed, str) else fixed

    def problem(market: Market) -> Problem:
        parameters = free_parameters(market, bounds, fixed)
        if np.count_nonzero(weights) < parameters.start.size:
            raise ValueError(
                f"{parameters.start.size} parameters need at least as many quotes of positive "
                f"weight, got {np.count_nonzero(weights)}; add quotes, or hold some with fixed="
            )
        return Problem(QuotePrices(quotes, market, early), parameters, target, weights, max_steps)

    def stage(market: Market, first: Fit | None = None) -> Fit:
        posed = problem(market)
        return Fit(quotes, early, posed, search(posed, posed.parameters.start), first)

    if knots is None:
        return stage(start)
    local = _with_spline(start, knots)
    problem(local).prices.quick(local)  # so that an error comes now, not after the first stage
    first = stage(start)
    return stage(_with_spline(first.market, knots), first)
