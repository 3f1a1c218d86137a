"""`calibrate`: fit a model to quotes by bounded, weighted least squares."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from jhlib.calibration.parameters import Parameters, free_parameters
from jhlib.calibration.quote_prices import QuotePrices
from jhlib.calibration.result import Fit
from jhlib.calibration.search import Problem, search
from jhlib.calibration.volatility_scale import VolatilityScale
from jhlib.checks import Array, Values, choice, count, instance, numbers, one_each
from jhlib.market import Market, check_market
from jhlib.models.base import Model
from jhlib.models.spline_volatility import SplineVolatility
from jhlib.progress import progress
from jhlib.quotes.table import VANILLAS, Quotes

MAX_STARTS = 200


def _weights(weights: Values, quotes: Quotes, scale: VolatilityScale | None) -> Array:
    half = ((quotes.table.ask - quotes.table.bid) / 2).to_numpy(float)
    has_spreads = not np.isnan(half).any() and (half > 0).any()
    if weights is None:
        weights = "spread" if has_spreads and not scale else "equal"
    if not isinstance(weights, str):
        return one_each("weights", numbers("weights", weights, 0), len(quotes), "quotes")
    if choice("weights", weights, ("equal", "spread")) == "equal":
        return np.ones(len(quotes))
    if not has_spreads:
        raise ValueError(
            f"weights='spread' needs a bid and an ask on every quote, and {(~(half > 0)).sum()} "
            f"of {half.size} have no spread; pass weights='equal' or one number for each quote"
        )
    half = np.maximum(half, half[half > 0].min())  # a bid equal to its ask is not certain
    return (half * (scale.smooth(quotes.table.price.to_numpy())[1] if scale else 1)) ** -2


def _with_spline(market: Market, knots: Any) -> Market:
    model: Any = market.model
    sigma = getattr(model, "sigma", None)
    if callable(sigma):
        raise ValueError(f"with knots= the first stage needs a constant sigma, got {sigma!r}")
    # A sigma that is not the diffusion, as in variance gamma, cannot be made local.
    if model.variance is not None or sigma != model.volatility(market.spot, 0.0):
        raise TypeError(
            f"with knots=, the model must be a jump diffusion like jh.Merton, got {model!r}"
        )
    if not (isinstance(knots, Sequence) and len(knots) == 2):
        raise ValueError(f"knots must be (spots, times), as in ([80, 120], [0, 1]), got {knots!r}")
    sigma = SplineVolatility(knots[0], knots[1], model.sigma)
    return replace(market, model=replace(model, sigma=sigma))


@progress("calibrate")
def _best_of(quotes: Quotes, american: bool, problem: Problem, others: list[Array]) -> Fit:
    """The best fit from the problem's own start and the others, with the rest as its rivals."""
    first = search(problem, problem.parameters.start)
    ends, free = [first], problem.parameters
    # American prices are dear, so other starts explore on cheap ones. Only a new end is refined.
    dear = bool(others and problem.prices.early)
    if dear:
        cheap = replace(problem, prices=problem.prices.frozen(free.market(first.x), first.prices))
        seen = [search(cheap, first.x).x]
    for x in others:
        with suppress(ValueError):  # the model refuses this start, or cannot price it
            # A rival need not crawl along its valley for the last digits.
            enough = 1e-5 * min(problem.objective(end.prices) for end in ends)
            if dear:
                x = search(cheap, x, enough).x
                apart = np.abs((np.array(seen) - x) / np.maximum(np.abs(x), free.scale)).max(axis=1)
                ends.append(
                    ends[apart.argmin()] if apart.min() < 0.02 else search(problem, x, enough)
                )
                seen.append(x)
            else:
                ends.append(search(problem, x, enough))
    fits = (Fit(quotes, american, problem, end) for end in ends)
    # Of two fits that are as good, the one that came to rest is the better.
    best, *rivals = sorted(fits, key=lambda fit: fit.objective * (1 if fit.converged else 1.001))
    return replace(best, rivals=tuple(rivals), refused=len(others) - len(rivals))


def _other_starts(starts: Any, free: Parameters) -> list[Array]:
    if not isinstance(starts, Sequence):
        return list(free.scattered(count("starts", starts, 1, MAX_STARTS) - 1))
    count("the number of starts", len(starts), 0, MAX_STARTS)
    for model in starts:
        instance("a start", model, Model, f"a model like {free.origin.model!r}")
        if missing := [name for name in free.names if not hasattr(model, name)]:
            raise ValueError(f"a start needs the parameter {missing[0]!r}, got {model!r}")
    points = ([getattr(model, name) for name in free.names] for model in starts)
    return [np.clip(point, free.lower, free.upper) for point in points]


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
    errors: str = "price",
    starts: int | Sequence[Model] = 1,
) -> Fit:
    """Fit the model of the market `start` to the quotes (He et al., 2005, section 2).

    It minimises half the sum of weights * error^2 over the parameters in the model's `bounds`.

    - `quotes`: the result of `read_quotes` or `Quotes.from_market`.
    - `start`: a `Market` with one spot, as from `quotes.implied_market(model)`. The search starts
      from its model, and keeps its spot, rate and dividend.
    - `american`: whether the calls and puts can be exercised early; True unless the quotes say
      not. For a model with two factors, such as `Bates`, each quote's premium for that is removed.
    - `errors`: "price" measures each error in money, and "vol" in volatility points (1 is 20%
      against 21%), with no weight on a quote that gives no volatility.
    - `weights`: "spread" (one over the half-spread squared, in the errors' unit), "equal", or one
      number for each quote. By default "spread" for prices that all have one, and else "equal".
    - `starts`: how many starts to try, up to 200, scattered around the given one; or a list of
      further models to start from.
    - `bounds`: a (lower, upper) that replaces the model's, as in `{"jump_std": (0.3, 0.55)}`.
    - `fixed`: the names of parameters that keep their starting values.
    - `knots`: (spots, times), two increasing lists in money and in years. They add a second stage,
      in which sigma is a `SplineVolatility` that is fitted along with the jumps.
    - `max_steps`: the most trial steps from each start.

    The `Fit` has `.market`, `.converged`, `.parameters`, `.on_bounds`, `.table`, `.residuals`,
    `.vol_rms`, `.inside_spread`, `.smile`, `.starts`, `.rivals` and `.alternatives()`.
    `jhlib.notebook.plot_smile` draws it.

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
    spots = quotes.spot, quotes.implied_spot or quotes.spot
    if not any(math.isclose(start.spot, spot, rel_tol=1e-6) for spot in spots):
        raise ValueError(
            f"the starting market's spot must be the quotes', {quotes.spot:.10g}, got "
            f"{start.spot:.10g}; build it with jh.Market(model, quotes.spot, rate, dividend)"
        )
    early = bool(quotes.american is not False if american is None else american)
    in_vol = choice("errors", errors, ("price", "vol")) == "vol"
    if in_vol and (exotic := set(quotes.table.kind) - set(VANILLAS)):
        raise ValueError(f"errors='vol' needs calls and puts alone, got a {exotic.pop()}")
    scale = VolatilityScale(quotes, start, early) if in_vol else None
    target = quotes.table.price.to_numpy()
    weights = _weights(weights, quotes, scale) * (scale.resolved if scale else 1)
    max_steps = count("max_steps", max_steps, 1, 100_000)
    fixed = list(fixed) if isinstance(fixed, Iterable) and not isinstance(fixed, str) else fixed

    def problem(market: Market) -> Problem:
        parameters = free_parameters(market, bounds, fixed)
        if np.count_nonzero(weights) < parameters.start.size:
            raise ValueError(
                f"{parameters.start.size} parameters need at least as many quotes of positive "
                f"weight, got {np.count_nonzero(weights)}; add quotes, or hold some with fixed="
            )
        prices = QuotePrices(quotes, market, early)
        return Problem(prices, parameters, target, weights, max_steps, scale)

    if knots is not None:
        local = _with_spline(start, knots)
        problem(local).prices.quick(local)  # so that an error comes now, not after the first stage
    posed = problem(start)
    first = _best_of(quotes, early, posed, _other_starts(starts, posed.parameters))
    if knots is None:
        return first
    second = _best_of(quotes, early, problem(_with_spline(first.market, knots)), [])
    return replace(second, first_stage=first)
