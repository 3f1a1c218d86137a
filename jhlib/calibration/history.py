"""`estimate`: the real world, by maximum likelihood from a history of prices."""

import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jhlib import lazy_pandas as pd
from jhlib.calibration.likelihood import Likelihood
from jhlib.calibration.parameters import free_parameters
from jhlib.checks import Array, Values, count, instance, number, numbers
from jhlib.market import Market, World
from jhlib.models.base import Model
from jhlib.progress import progress
from jhlib.reports import Report

MIN_RETURNS, MAX_RETURNS = 30, 100_000
WIDER = 50  # a history shows far more, and far smaller, jumps than options are priced for
LAGS = 21


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Report):
    """The result of `estimate`. `starts` has the log-likelihood that each start reached."""

    world: World
    parameters: Any
    log_likelihood: float
    observations: int
    converged: bool
    starts: tuple[float, ...]

    @property
    def on_bounds(self) -> dict[str, str]:
        """The parameters that ended on a bound, each with "lower" or "upper"."""
        return {name: side for name, side in self.parameters["on bound"].items() if side}

    def _report(self) -> tuple[list[str], Any]:
        agree = f"{sum(s > self.log_likelihood - 0.1 for s in self.starts)} of {len(self.starts)}"
        bounds = ", ".join(f"{name} ({side})" for name, side in self.on_bounds.items())
        return [
            f"{type(self.world.model).__name__} estimated from {self.observations:,} returns: "
            f"{'converged' if self.converged else 'NOT converged'}.",
            f"Log-likelihood {self.log_likelihood:.3f}; {agree} starts reach it.",
            *([f"On a bound, and so without a standard error: {bounds}."] if bounds else []),
        ], self.parameters


def _returns(prices: Values, periods: float) -> Array:
    if np.ndim(prices) != 1:
        raise ValueError(f"prices must be one series, got shape {np.shape(prices)}; pick a column")
    series = pd.Series(prices)
    if missing := series.isna().sum():
        warnings.warn(f"{missing:,} missing prices are left out", stacklevel=3)
    series = series.dropna()
    count("the number of returns", series.size - 1, MIN_RETURNS, MAX_RETURNS)
    if isinstance(series.index, pd.DatetimeIndex):
        series = series.sort_index(kind="stable")
        years = (series.index[-1] - series.index[0]) / pd.Timedelta(days=365.25)
        if years and abs(np.log((seen := (series.size - 1) / years) / periods)) > 0.25:
            warnings.warn(
                f"the dates give {seen:.0f} prices a year, but periods={periods:g}", stacklevel=3
            )
    returns = np.diff(np.log(numbers("prices", series.to_numpy(), above=0)))
    if returns.std() < 1e-9:
        raise ValueError(f"the returns do not vary (all are {returns[0]:.3g}), so no model fits")
    return returns


def _some_model(kind: Any) -> Model:
    """Any model of this class. The search finds its own starts."""
    for size in (1, 3, 10, 30):
        for signed in (1, 0):
            with suppress(ValueError, TypeError):
                values = {
                    name: np.clip(size * scale * (signed or lower >= 0), lower, upper).item()
                    for name, (lower, upper, scale) in kind.bounds.items()
                }
                return kind(**values)
    raise ValueError(f"{kind.__name__} needs more than its bounds give; pass a model, not a class")


def _wide_bounds(model: Model) -> dict[str, tuple[float, float]]:
    """The model's bounds, with those on sizes and rates raised wherever it allows that."""
    bounds = {}
    for name, (lower, upper, _) in model.bounds.items():
        if lower >= 0 and upper >= 10:
            with suppress(ValueError, TypeError):
                replace(model, **{name: WIDER * upper})  # type: ignore[type-var]
                bounds[name] = lower, WIDER * upper
    return bounds


def estimate(
    prices: Values,
    model: type[Model] | Model,
    periods: float = 252,
    *,
    starts: int = 6,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    fixed: str | Iterable[str] = (),
) -> Estimate:
    """The world under which a history of prices is most likely, if its returns are independent.

    - `prices`: 31 to 100,001 prices, as from `read_prices`, oldest first unless indexed by date.
      The drift is the total expected return only if they include the dividends.
    - `model`: the class of a one-factor model, such as `jh.Merton`; or a model, as one more start.
    - `periods`: how many prices make a year.
    - `starts`: how many searches to make, up to 100, from the likeliest of many trial points.
    - `bounds`: a (lower, upper) by name. The defaults are the model's, with rates 50 times wider.
    - `fixed`: the names of parameters that keep their values in `model`.

    The result has `.world`, `.log_likelihood`, `.converged`, `.on_bounds`, `.starts` and
    `.parameters`: each value, its standard error from the Hessian, and a robust error (Newey and
    West's, over 21 lags) that allows for a wrong model and for clustered volatility.

    >>> import jhlib as jh
    >>> returns = np.random.default_rng(1).normal(0, 0.2 / 252**0.5, 2000)
    >>> found = estimate(100 * np.exp(returns.cumsum()), jh.BlackScholes)
    >>> found.parameters.loc["sigma", ["value", "standard error"]].astype(float).round(3).tolist()
    [0.201, 0.003]
    """
    periods, starts = number("periods", periods, 1, 1e7), count("starts", starts, 1, 100)
    returns = _returns(prices, periods)
    given = not (isinstance(model, type) and issubclass(model, Model))
    some: Any = model if given else _some_model(model)
    instance("model", some, Model, "a class of model such as jh.Merton, or a model")
    instance("bounds", bounds, Mapping | None, "a dict such as {'intensity': (0, 5)}")
    if some.variance is not None or not some.scale_free:
        raise ValueError(
            f"estimate needs independent returns, which {type(some).__name__} with a random or a "
            "local volatility does not give; use a model such as jh.Merton or jh.Kou"
        )
    if fixed and not given:
        raise ValueError(f"fixed={fixed!r} needs values to hold; pass a model, not a class")
    limits = {**_wide_bounds(some), **(bounds or {})}
    free = free_parameters(Market(some), limits, fixed, start_inside=given)
    exact = Likelihood(free, returns, np.ones(returns.size), 1 / periods, float(returns.std()))
    rough = exact.binned()
    drift = np.clip(periods * np.log(np.exp(returns).mean()), *exact.box[:, -1])
    with progress("estimate"):
        points = rough.promising(starts, drift) + [np.append(free.start, drift)] * given
        ends = [rough.climb(point)[0] for point in points]
        reached = [exact(end) for end in ends]
        x, converged = exact.climb(ends[int(np.argmax(reached))])
        near = np.abs(exact.box - x) < 1e-3 * np.hypot(x, exact.small)
        error, robust = exact.errors(x, ~near.any(axis=0), LAGS)

    logs, doubtful = exact.densities(x)
    if doubtful.any():
        warnings.warn(
            f"{doubtful.sum():,} returns are all but impossible in the best model found, so its "
            "log-likelihood is only an upper bound; widen bounds=, or try another model",
            stacklevel=2,
        )
    columns = {"value": x, "standard error": error, "robust error": robust}
    columns |= {"lower": exact.box[0], "upper": exact.box[1]}
    table = pd.DataFrame(columns, [*free.names, "drift"])
    table["on bound"] = np.select(near, ["lower", "upper"], "")
    world, best = World(free.market(x[:-1]).model, x[-1]), float(logs.sum())
    each = (best, *sorted(reached, reverse=True)[1:])
    return Estimate(world, table, best, returns.size, converged and not doubtful.any(), each)
